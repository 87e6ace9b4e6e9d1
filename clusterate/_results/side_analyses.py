"""The further analyses that a summary or report sets beside the effect, each only where it applies."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from clusterate._design import Trial
from clusterate._errors import ClusterateError, message_of
from clusterate._estimation.comparators import Comparator, UsualRegression
from clusterate._inference import RandomizationTest, wald_row
from clusterate._messages import Message
from clusterate._results.analysis import Analysis, prepare_trial
from clusterate._results.notes import VARIED_SIZES
from clusterate._results.trial_statistics import clusters_by_arm, weight_cv

# Slopes on size need so many clusters, in all and in each arm.
_ENOUGH_CLUSTERS = 24
_ENOUGH_IN_ARM = 6
_SEED = 0
_MOST_PRODUCTS = 300_000_000  # multiplications in all the draws: a summary should not keep its reader waiting
_MOST_DRAWS = 9999
_FEWEST_DRAWS = 199


def has_risk_ratio(analysis: Analysis) -> bool:
    """Whether the effects are differences in a 0/1 outcome, beside which a reader expects the risk ratio."""
    return analysis.is_plain and analysis.trial.is_zero_one


def attempt_risk_ratio(analysis: Analysis, position: int = 0) -> Analysis | Message:
    """One effect as a ratio, or why there is none."""
    try:
        return analysis.only(position).on_scale("ratio")
    except ClusterateError as error:
        return message_of(error)


def size_adjusted(analysis: Analysis) -> Analysis | None:
    """The same fit with a slope on size for each arm. None unless cluster sizes vary widely and it can be fitted."""
    trial = analysis.trial
    if analysis.receipt is not None or not analysis.estimator.has_arm_means:
        return None
    if not trial.is_clustered or trial.request.options.adjust_size:
        return None
    arm_sizes = clusters_by_arm(trial)
    if sum(arm_sizes) < _ENOUGH_CLUSTERS or min(arm_sizes) < _ENOUGH_IN_ARM or weight_cv(trial) <= VARIED_SIZES:
        return None
    arms = [analysis.arm(term) for term in analysis.terms]
    try:
        prepared = prepare_trial(trial.with_options(adjust_size=True), analysis.estimator, arms)
        return prepared.analyse(analysis.cov_type, analysis.scale)
    except ClusterateError:
        return None


def affordable_draws(trial: Trial, n_tests: int) -> int:
    """The number of draws for each of `n_tests` randomization tests that run unasked, or zero if it is too few."""
    products_per_cluster = 12 + (len(trial.covariates) + 2) ** 2
    products_per_draw = trial.design.n_clusters * n_tests * products_per_cluster
    n_draws = min(_MOST_DRAWS, _MOST_PRODUCTS // products_per_draw)
    return n_draws if n_draws >= _FEWEST_DRAWS else 0


def rare_outcome_tests(analysis: Analysis, notes: Iterable[Message]) -> dict[str, RandomizationTest]:
    """Randomization tests of no effect, by term, if `notes` say that so few events can make the t test mislead."""
    if analysis.is_ratio or not any(note.kind == "rare_outcome" for note in notes):
        return {}
    n_draws = affordable_draws(analysis.trial, len(analysis.fits))
    if n_draws == 0:
        return {}
    try:
        return {
            term: analysis.randomization_test(position, 0.0, n_draws, "two-sided", _SEED)
            for position, term in enumerate(analysis.terms)
        }
    except ClusterateError:
        return {}


def is_usual(analysis: Analysis) -> bool:
    """Whether the fit's own regression is the one that most analysts would run."""
    return len(analysis.terms) == 1 and analysis.is_plain and analysis.estimator.is_usual(analysis.fits[0].sample)


def usual_rows(analysis: Analysis, alpha: float) -> list[dict[str, Any]]:
    """For a blocked trial: each effect in the regression with block dummies, under CR1 and CR2."""
    if not analysis.is_plain or analysis.trial.n_blocks == 1 or is_usual(analysis):
        return []
    return comparator_rows(UsualRegression(), analysis, alpha)


def comparator_rows(comparator: Comparator, analysis: Analysis, alpha: float) -> list[dict[str, Any]]:
    """Rows of tidy() for the analysis's effects by a comparator, under each of its errors that can be had."""
    rows = []
    for term in analysis.terms:
        with suppress(ClusterateError):
            fit = comparator.fit(analysis.trial, analysis.arm(term))
            for cov_type in comparator.cov_types:
                variance = fit.variance(cov_type)
                if variance.df > 0 and variance.value > analysis.fits[0].negligible_std_err ** 2:
                    row = wald_row(fit.effect, np.sqrt(variance.value), variance.df, alpha)
                    rows.append({"term": term, "cov_type": cov_type, **row})
    return rows
