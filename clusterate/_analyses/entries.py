"""Rows of a report table: effects that may or may not be estimable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from clusterate._design import Trial
from clusterate._design.rules import empty_arm
from clusterate._errors import ClusterateError, DataError, DesignError, headed, message_of
from clusterate._estimation import EffectScale, Estimator, check_cov_type
from clusterate._inference import wald_row
from clusterate._messages import Message, Voice
from clusterate._results import Analysis, prepare_trial
from clusterate._results.describe import EMPTY_ARM, ArmStatistics, arm_statistics


@dataclass(frozen=True, eq=False)
class EffectRow:
    """One arm against control. `analysis` is None if the effect cannot be estimated, and `error` then says why."""

    labels: Mapping[str, str]  # the columns that identify the row, ending with "term"
    control: ArmStatistics = EMPTY_ARM
    treated: ArmStatistics = EMPTY_ARM
    analysis: Analysis | None = None
    error: ClusterateError | None = None
    difference: float = np.nan  # the estimated difference, which can exist without a standard error
    category: tuple[str, str] | None = None  # the column and level, if the row is one of a category's shares
    by: str = ""  # the grouping that its subgroup belongs to
    title: str = ""  # its subgroup or level, under the data's labels
    rank: int = 0  # of its subgroup or level, in the order that reports show them

    @property
    def reason(self) -> Message | None:
        return None if self.error is None else message_of(self.error)

    def why_not(self, voice: Voice) -> str:
        return "" if self.reason is None else self.reason.worded(voice)

    def wald(self, alpha: float) -> dict[str, float]:
        return wald_row(np.nan, np.nan, np.nan, alpha) if self.analysis is None else self.analysis.rows(alpha)[0]


def fit_entries(
    trial: Trial, estimator: Estimator, cov_type: str, labels: Mapping[str, str], scale: EffectScale = "difference"
) -> list[EffectRow]:
    """One for each arm of the design."""
    check_cov_type(estimator, cov_type)
    if not trial.nobs:
        return failed_entries(trial, labels, DataError("It has no complete row to analyse.", kind="nothing_left"))
    arms, control, entries = trial.arms, arm_statistics(trial, 0), []
    for label, term in zip(arms.whole.labels[1:], arms.whole.terms, strict=True):
        entry = EffectRow({**labels, "term": term}, control)
        if term in arms.terms:
            entries.append(_fitted(entry, trial, arms.terms.index(term) + 1, estimator, cov_type, scale))
        else:
            entries.append(replace(entry, error=DesignError(empty_arm([label], arms, trial.tally))))
    return entries


def _fitted(
    entry: EffectRow, trial: Trial, arm: int, estimator: Estimator, cov_type: str, scale: EffectScale
) -> EffectRow:
    entry = replace(entry, treated=arm_statistics(trial, arm))
    try:
        prepared = prepare_trial(trial, estimator, [arm])
        entry = replace(entry, difference=prepared.fits[0].effect)
        return replace(entry, analysis=prepared.analyse(cov_type, scale))
    except (DesignError, DataError) as error:
        is_constant = message_of(error).kind == "constant_outcome"
        # A copy, without the frames that the traceback would keep alive.
        return replace(entry, error=headed(error, ""), difference=0.0 if is_constant else entry.difference)


def failed_entries(trial: Trial, labels: Mapping[str, str], error: ClusterateError) -> list[EffectRow]:
    return [EffectRow({**labels, "term": term}, error=error) for term in trial.arms.whole.terms]


def crse_frame(entries: Sequence[EffectRow], alpha: float) -> pd.DataFrame:
    rows = [{**e.labels, **row} for e in entries if e.analysis is not None for row in e.analysis.comparison(alpha)]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(entries[0].labels))
