# Prints the estimate, its CR2 standard error, and the seconds that the fit took.
library(estimatr)
arguments <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(arguments[1])
seconds <- system.time(
  fit <- lm_robust(as.formula(arguments[2]), trial, fixed_effects = ~block, clusters = cluster, se_type = "CR2")
)[["elapsed"]]
cat(sprintf("%.15g", c(fit$coefficients[["treat"]], fit$std.error[["treat"]], seconds)))
