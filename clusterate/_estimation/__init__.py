"""Regressions and variances on cluster moments, shared by every estimator.

The words and symbols of this package, and of the models:

    comparison  one treated arm and the control: a `TwoArmSample`
    slot        a cluster's place in a comparison's design; a redrawn assignment puts another cluster in it
    scores      terms, usually one for each slot, whose squares add up to a variance
    empty       of a cluster: still in the design, but with no row to analyse. The others are occupied
    m, v, q     the numbers of clusters, of covariate columns, and of regressors besides the absorbed intercepts
    Z, u, c     the rows' regressors with those intercepts, their weights, and the contrast that gives the effect
    w_j, e_j    cluster j's weight, and its weighted mean residual; in CR2 and CR3, e_j has its rows' residuals
"""

from clusterate._estimation.comparators import UsualRegression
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
from clusterate._estimation.relative import EffectScale, on_scale
from clusterate._estimation.screening import check_identified, screen
from clusterate._estimation.structured import Structured
from clusterate._estimation.variances import VARIANCES
from clusterate._estimation.variances.design_based import corrected_scores
