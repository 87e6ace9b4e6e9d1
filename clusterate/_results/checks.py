"""Further figures that the summary shows beside the effect, each only where it applies."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from clusterate._design import Trial
from clusterate._errors import ClusterateError, message_of
from clusterate._estimation import VARIANCES, fit_effect, on_scale, prepare_sample
from clusterate._estimation.usual import usual_solution
from clusterate._inference import RandomizationTest, wald_row
from clusterate._messages import Message
from clusterate._results.analysis import Analysis
from clusterate._results.events import is_zero_one
from clusterate._results.hypotheses import joint_test_of, no_effect
from clusterate._results.notes import VARIED_SIZES, rare_outcome_notes, weight_cv

_ENOUGH_CLUSTERS, _ENOUGH_IN_ARM = 24, 6  # for slopes on size
_SEED = 0
_MOST_PRODUCTS, _FEWEST_DRAWS = 300_000_000, 199  # a summary should not keep its reader waiting


def risk_ratios(analysis: Analysis) -> list[Analysis | Message]:
    """For each effect on a 0/1 outcome, its ratio or why there is none."""
    if not (_is_plain(analysis) and analysis.estimator.has_arm_means and is_zero_one(analysis.trial)):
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
    trial = replace(trial, request=replace(trial.request, options=replace(options, adjust_size=True)))
    try:
        samples = (prepare_sample(estimator, trial, analysis.arm(term), []) for term in analysis.terms)
        fits = tuple(on_scale(fit_effect(estimator, sample), analysis.scale) for sample in samples)
        return replace(analysis, trial=trial, fits=fits, variances=tuple(f.variance(analysis.cov_type) for f in fits))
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
    trial, rows = analysis.trial, []
    if not _is_plain(analysis) or trial.n_blocks == 1 or is_usual(analysis):
        return []
    for term in analysis.terms:
        with suppress(ClusterateError):
            solution = usual_solution(trial, analysis.arm(term))
            for cov_type in ("CR1", "CR2"):
                variance = VARIANCES[cov_type].compute(analysis.estimator, solution)
                if variance.df > 0 and variance.value > analysis.fits[0].negligible ** 2:
                    row = wald_row(float(solution.regression.effect[0]), np.sqrt(variance.value), variance.df, alpha)
                    rows.append({"term": term, "cov_type": cov_type, **row})
    return rows


def is_usual(analysis: Analysis) -> bool:
    """Whether the fit's own regression is the one that most analysts would run."""
    return len(analysis.terms) == 1 and _is_plain(analysis) and analysis.estimator.is_usual(analysis.fits[0].sample)


def _is_plain(analysis: Analysis) -> bool:
    return analysis.receipt is None and not analysis.is_ratio
