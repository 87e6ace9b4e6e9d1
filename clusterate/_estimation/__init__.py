"""Regressions and variances on cluster moments, shared by every estimator."""

from clusterate._estimation.comparators import Comparator, UsualRegression
from clusterate._estimation.contrasts import covariance_of_effects, joint_covariance, variance_of_sum
from clusterate._estimation.estimator import (
    BOTH_ARMS,
    CLUSTER_ROBUST,
    DIFFERENCE,
    BlockEffects,
    Estimator,
    Solution,
    Variance,
)
from clusterate._estimation.fit import Fit, check_cov_type, fit_effect, no_degrees_of_freedom, prepare_sample
from clusterate._estimation.regression import Regression, by_draw, combine_columns, invert
from clusterate._estimation.relative import EffectScale, adjusted_means, check_arm_means, on_scale
from clusterate._estimation.screening import check_identified, independent_columns, screen
from clusterate._estimation.stand_in_rows import StandInRows
from clusterate._estimation.structured import Structured
from clusterate._estimation.variances import VARIANCES
from clusterate._estimation.variances.design_based import corrected_scores
