"""Rows of a report table: effects that may or may not be estimable."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clusterate._design import Trial, make_sample
from clusterate._errors import DataError, DesignError, message_of
from clusterate._estimation import Estimator, check_cov_type, fit_effect, prepare_sample
from clusterate._inference import wald_row
from clusterate._messages import Message, Voice
from clusterate._results import Analysis
from clusterate._results.describe import EMPTY_ARM, ArmStatistics, arm_statistics


@dataclass(frozen=True, eq=False)
class Entry:
    """One arm against control. `analysis` is None if the effect cannot be estimated, and `reason` then says why."""

    labels: Mapping[str, str]  # the columns that identify the row, ending with "term"
    control: ArmStatistics
    treated: ArmStatistics
    analysis: Analysis | None
    reason: Message | None = None
    category: tuple[str, str] | None = None  # the column and level, if the row is one of a category's shares

    def why_not(self, voice: Voice) -> str:
        return "" if self.reason is None else self.reason.worded(voice)

    def no_estimate(self, heading: str) -> list[Message]:
        return [] if self.reason is None else [self.reason.headed(heading)]

    def wald(self, alpha: float) -> dict[str, float]:
        return wald_row(np.nan, np.nan, np.nan, alpha) if self.analysis is None else self.analysis.rows(alpha)[0]


def fit_entries(trial: Trial, estimator: Estimator, cov_type: str, labels: Mapping[str, str]) -> Iterator[Entry]:
    check_cov_type(estimator, cov_type)
    if not trial.nobs:
        yield from empty_entries(trial, labels, Message("no_rows", "It has no complete row to analyse."))
        return
    control = arm_statistics(trial, 0)
    for arm, term in enumerate(trial.arms.terms, start=1):
        notes: list[Message] = []
        analysis, reason = None, None
        try:
            fit = fit_effect(estimator, prepare_sample(estimator, make_sample(trial, arm), notes))
            analysis = Analysis(trial, (term,), (fit,), cov_type, (fit.variance(cov_type),), tuple(notes))
        except (DesignError, DataError) as error:
            reason = message_of(error)
        yield Entry({**labels, "term": term}, control, arm_statistics(trial, arm), analysis, reason)


def empty_entries(trial: Trial, labels: Mapping[str, str], reason: Message) -> list[Entry]:
    return [Entry({**labels, "term": term}, EMPTY_ARM, EMPTY_ARM, None, reason) for term in trial.arms.terms]


def crse_frame(entries: Sequence[Entry], alpha: float) -> pd.DataFrame:
    rows = [{**e.labels, **row} for e in entries if e.analysis is not None for row in e.analysis.comparison(alpha)]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(entries[0].labels))
