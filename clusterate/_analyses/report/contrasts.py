"""A report's contrasts of arms, for each outcome, with titles in words."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from clusterate._analyses.impact.compute import Outcome
from clusterate._design import Floats, Trial
from clusterate._errors import DataError, DesignError, message_of
from clusterate._estimation.contrasts import variance_of_sum
from clusterate._inference import wald_row
from clusterate._inference.hypotheses import Hypotheses
from clusterate._messages import Message
from clusterate._results import Analysis, describe

_TIMES = "\N{MULTIPLICATION SIGN}"


class Contrast(NamedTuple):
    """One weighted sum of an outcome's effects: the numbers of tidy(), or why there are none."""

    title: str
    definition: str  # in terms of the arms; the same as `title`, unless the user named it
    is_comparison: bool  # whether it sets one mean against another, and so is of the same kind as an effect
    null: float  # the value tested, on the scale that is reported
    figures: Mapping[str, Any] | Message


def of_outcome(outcome: Outcome, main: Analysis, hypotheses: Hypotheses, alpha: float) -> Iterator[Contrast]:
    """Each contrast. `main` is any of the outcome's analyses, and the hypotheses are on all the design's effects."""
    unnamed = Hypotheses.of(hypotheses.matrix, hypotheses.values, outcome.terms).names
    for weights, null, name, written in zip(
        hypotheses.matrix, hypotheses.values, hypotheses.names, unnamed, strict=True
    ):
        of_arm = np.append(-weights.sum(), weights)  # each effect is its arm less the control
        comparison = _as_comparison(main.trial, of_arm, main.is_ratio)
        definition = comparison or _term_by_term(main.trial, of_arm, main.is_ratio)
        title = name
        if name == written:
            title = definition
        shown_null = np.exp(null) if main.is_ratio else null
        figures = _figures(outcome, main, weights, null, alpha)
        yield Contrast(title, definition, comparison is not None, float(shown_null), figures)


def _figures(
    outcome: Outcome, main: Analysis, weights: Floats, null: float, alpha: float
) -> Mapping[str, Any] | Message:
    """The contrast's row of tidy(), or the reason of an arm that it needs."""
    trial = main.trial
    fits = []
    kept_weights = []
    for row, weight in zip(outcome.full, weights, strict=True):
        if row.reason is not None and weight != 0:
            return row.reason
        if row.term in trial.arms.terms:
            fits.append((row.analysis or main).fits[0])  # any fit can hold the place of an arm with no weight
            kept_weights.append(weight)
    try:
        variance = variance_of_sum(trial, fits, np.array(kept_weights), main.cov_type)
    except (DataError, DesignError) as error:
        return message_of(error)
    estimate = np.dot(kept_weights, [fit.effect for fit in fits])
    return wald_row(estimate, np.sqrt(variance.value), variance.df, alpha, main.is_ratio, null)


def _sides(trial: Trial, of_arm: Floats) -> tuple[list[int], list[int]]:
    """The arms that a contrast adds, and those that it subtracts, given each arm's weight."""
    arms = [arm for arm in describe.shown_arms(trial) if abs(of_arm[arm]) > 1e-9 * np.abs(of_arm).max()]
    return [arm for arm in arms if of_arm[arm] > 0], [arm for arm in arms if of_arm[arm] < 0]


def _as_comparison(trial: Trial, of_arm: Floats, is_ratio: bool) -> str | None:
    """Such as "Books against Tutor" or "the mean of A and B against C". None if it is not one mean against another."""
    added, subtracted = _sides(trial, of_arm)
    if not all(np.allclose(np.abs(of_arm[side]), 1 / len(side)) for side in (added, subtracted)):
        return None
    return f"{_mean_of(trial, added, is_ratio)} against {_mean_of(trial, subtracted, is_ratio)}"


def _term_by_term(trial: Trial, of_arm: Floats, is_ratio: bool) -> str:
    """Such as "(Control + Both) - (A + B)" or, for ratios, the product of the first two over that of the others."""
    sides = []
    for side in _sides(trial, of_arm):
        terms = []
        for arm in side:
            name = describe.arm_name(trial, arm)
            size = abs(of_arm[arm])
            if np.isclose(size, 1):
                terms.append(name)
            elif is_ratio:
                terms.append(f"{name} to the power {size:.4g}")
            else:
                terms.append(f"{size:.4g} {_TIMES} {name}")
        words = f" {_TIMES if is_ratio else '+'} ".join(terms)
        sides.append(f"({words})" if len(terms) > 1 else words)
    return f" {'/' if is_ratio else '-'} ".join(sides)


def _mean_of(trial: Trial, arms: list[int], is_ratio: bool) -> str:
    names = describe.listed(describe.arm_name(trial, arm) for arm in arms)
    if len(arms) == 1:
        return names
    return f"the {'geometric mean' if is_ratio else 'mean'} of {names}"
