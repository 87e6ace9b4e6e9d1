"""Stage 3: regressions and variances on cluster moments, shared by every estimator."""
