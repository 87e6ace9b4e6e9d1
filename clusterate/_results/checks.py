"""Further figures that the summary shows beside the effect, each only where it applies."""

from contextlib import suppress
from typing import Any

import numpy as np

from clusterate._design import Trial
from clusterate._errors import ClusterateError, message_of
from clusterate._estimation.comparators import Comparator, UsualRegression
from clusterate._inference import RandomizationTest, wald_row
from clusterate._messages import Message
from clusterate._results.analysis import Analysis, prepare_trial
from clusterate._results.hypotheses import joint_test_of, no_effect
from clusterate._results.notes import VARIED_SIZES, rare_outcome_notes, weight_cv

_ENOUGH_CLUSTERS, _ENOUGH_IN_ARM = 24, 6  # for slopes on size
_SEED = 0
_MOST_PRODUCTS, _FEWEST_DRAWS = 300_000_000, 199  # a summary should not keep its reader waiting


def risk_ratios(analysis: Analysis) -> list[Analysis | Message]:
    """For each effect on a 0/1 outcome, its ratio or why there is none."""
    if not (_is_plain(analysis) and analysis.estimator.has_arm_means and analysis.trial.is_zero_one):
        return []
    found: list[Analysis | Message] = []
    for position in range(len(analysis.fits)):
        try:
            found.append(analysis.only(position).on_scale("ratio"))
        except ClusterateError as error:
            found.append(message_of(error))
    return found


def size_adjusted(analysis: Analysis) -> Analysis | None:
    """Where cluster sizes vary widely, the same fit with a slope on size for each arm."""
    trial, estimator, options = analysis.trial, analysis.estimator, analysis.trial.request.options
    applies = analysis.receipt is None and estimator.has_arm_means and trial.is_clustered and not options.adjust_size
    is_large = trial.n_clusters >= _ENOUGH_CLUSTERS and trial.occupancy.sum(axis=0).min() >= _ENOUGH_IN_ARM
    if not (applies and is_large and weight_cv(trial) > VARIED_SIZES):
        return None
    arms = [analysis.arm(term) for term in analysis.terms]
    try:
        prepared = prepare_trial(trial.with_options(adjust_size=True), estimator, arms)
        return prepared.analyse(analysis.cov_type, analysis.scale)
    except ClusterateError:
        return None


def affordable_draws(trial: Trial, n_tests: int) -> int:
    """For randomization tests that nobody asked for by name. Zero if too few would be left."""
    n_draws = min(9999, _MOST_PRODUCTS // (len(trial.block) * n_tests * (12 + (len(trial.covariates) + 2) ** 2)))
    return n_draws if n_draws >= _FEWEST_DRAWS else 0


def rare_outcome_tests(analysis: Analysis) -> list[RandomizationTest]:
    """Where an arm has so few events that the t test can mislead: randomization tests of no effect."""
    trial = analysis.trial
    n_draws = affordable_draws(trial, len(analysis.fits))
    with suppress(ClusterateError):
        if not analysis.is_ratio and n_draws and any(rare_outcome_notes(trial)):
            return [
                analysis.randomization_test(i, 0.0, n_draws, "two-sided", _SEED) for i in range(len(analysis.terms))
            ]
    return []


def any_effect_test(analysis: Analysis) -> dict[str, float] | None:
    with suppress(ClusterateError):
        return joint_test_of(analysis, no_effect(analysis)) if len(analysis.terms) > 1 else None
    return None


def usual_rows(analysis: Analysis, alpha: float) -> list[dict[str, Any]]:
    """For a blocked trial: each effect in the regression with block dummies, under CR1 and CR2."""
    if not _is_plain(analysis) or analysis.trial.n_blocks == 1 or is_usual(analysis):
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
                if variance.df > 0 and variance.value > analysis.fits[0].negligible ** 2:
                    row = wald_row(fit.effect, np.sqrt(variance.value), variance.df, alpha)
                    rows.append({"term": term, "cov_type": cov_type, **row})
    return rows


def is_usual(analysis: Analysis) -> bool:
    """Whether the fit's own regression is the one that most analysts would run."""
    return len(analysis.terms) == 1 and _is_plain(analysis) and analysis.estimator.is_usual(analysis.fits[0].sample)


def _is_plain(analysis: Analysis) -> bool:
    return analysis.receipt is None and not analysis.is_ratio
