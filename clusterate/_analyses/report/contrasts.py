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


class Contrast(NamedTuple):
    """One weighted sum of an outcome's effects: the numbers of tidy(), or why there are none."""

    title: str
    definition: str  # in terms of the arms; the same as `title`, unless the user named it
    null: float  # the value tested, on the scale that is reported
    figures: Mapping[str, Any] | Message


def of_outcome(outcome: Outcome, hypotheses: Hypotheses, alpha: float) -> Iterator[Contrast]:
    """Each contrast, if the outcome has any estimate. The hypotheses have a column for each of the design's effects."""
    main = outcome.analysis
    if main is None:
        return
    unnamed = Hypotheses.of(hypotheses.matrix, hypotheses.values, outcome.terms).names
    for weights, null, name, written in zip(
        hypotheses.matrix, hypotheses.values, hypotheses.names, unnamed, strict=True
    ):
        definition = _in_words(main.trial, weights, main.is_ratio)
        title = name
        if name == written:
            title = definition
        shown_null = np.exp(null) if main.is_ratio else null
        yield Contrast(title, definition, float(shown_null), _figures(outcome, main, weights, null, alpha))


def _figures(
    outcome: Outcome, main: Analysis, weights: Floats, null: float, alpha: float
) -> Mapping[str, Any] | Message:
    """The contrast's row of tidy(), or the reason of an arm that it needs. `main` is any of the outcome's analyses."""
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


def _in_words(trial: Trial, weights: Floats, is_ratio: bool) -> str:
    """A sum of effects as one of arms: "Books against Tutor", "the mean of A and B against C", or its terms in turn."""
    of_arm = np.append(-weights.sum(), weights)  # each effect is its arm less the control
    arms = [arm for arm in describe.shown_arms(trial) if abs(of_arm[arm]) > 1e-9 * np.abs(of_arm).max()]
    added = [arm for arm in arms if of_arm[arm] > 0]
    subtracted = [arm for arm in arms if of_arm[arm] < 0]
    if all(np.allclose(np.abs(of_arm[side]), 1 / len(side)) for side in (added, subtracted)):
        return f"{_mean_of(trial, added, is_ratio)} against {_mean_of(trial, subtracted, is_ratio)}"

    terms = []
    for arm in (*added, *subtracted):
        sign = "+" if of_arm[arm] > 0 else "-"
        size = abs(of_arm[arm])
        factor = "" if np.isclose(size, 1) else f"{size:.4g} \N{MULTIPLICATION SIGN} "
        terms.append(f"{sign} {factor}{describe.arm_name(trial, arm)}")
    words = " ".join(terms).removeprefix("+ ")
    if is_ratio:
        words += ", on the log scale"
    return words


def _mean_of(trial: Trial, arms: list[int], is_ratio: bool) -> str:
    names = describe.listed(describe.arm_name(trial, arm) for arm in arms)
    if len(arms) == 1:
        return names
    return f"the {'geometric mean' if is_ratio else 'mean'} of {names}"
