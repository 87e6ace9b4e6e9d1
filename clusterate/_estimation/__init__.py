"""Regressions and variances on cluster moments, shared by every estimator."""

from clusterate._estimation.estimator import CLUSTER_ROBUST, Estimator, Solution, Variance
from clusterate._estimation.fit import Fit, check_cov_type, fit_effect
from clusterate._estimation.prepare import prepare_sample
from clusterate._estimation.regression import Regression
from clusterate._estimation.relative import EffectScale, on_scale
from clusterate._estimation.screening import screen
from clusterate._estimation.structured import Structured
from clusterate._estimation.variances import VARIANCES
