"""Rows of a report table: effects that may or may not be estimable."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clusterate._errors import ClusterateWarning, DataError, DesignError, first_few
from clusterate._estimation.estimator import Estimator
from clusterate._estimation.fit import check_cov_type, fit_effect, prepare_sample
from clusterate._inference.wald import wald_columns
from clusterate._reduction.sample import make_sample
from clusterate._reduction.trial import Trial
from clusterate._results.analysis import Analysis
from clusterate._results.describe import EMPTY_ARM, ArmStatistics, arm_statistics


@dataclass(frozen=True, eq=False)
class Entry:
    """One arm against control. `analysis` is None if the effect cannot be estimated, and `reason` then says why."""

    labels: Mapping[str, str]  # the columns that identify the row, ending with "term"
    control: ArmStatistics
    treated: ArmStatistics
    analysis: Analysis | None
    reason: str = ""

    def wald(self, alpha: float) -> dict[str, float]:
        unknown = np.array([np.nan])
        columns = wald_columns(unknown, unknown, unknown, alpha) if self.analysis is None else self.analysis.wald(alpha)
        return {name: float(values[0]) for name, values in columns.items()}


def fit_entries(trial: Trial, estimator: Estimator, cov_type: str, labels: Mapping[str, str]) -> Iterator[Entry]:
    check_cov_type(estimator, cov_type)
    if not trial.nobs:
        yield from empty_entries(trial, labels, "It has no complete row to analyse.")
        return
    control = arm_statistics(trial, 0)
    for arm, term in enumerate(trial.arms.terms, start=1):
        notes: list[str] = []
        analysis, reason = None, ""
        try:
            fit = fit_effect(estimator, prepare_sample(estimator, make_sample(trial, arm), notes))
            analysis = Analysis(trial, (term,), (fit,), cov_type, (fit.variance(cov_type),), tuple(notes))
        except (DesignError, DataError) as error:
            reason = str(error)
        yield Entry({**labels, "term": term}, control, arm_statistics(trial, arm), analysis, reason)


def empty_entries(trial: Trial, labels: Mapping[str, str], reason: str) -> list[Entry]:
    return [Entry({**labels, "term": term}, EMPTY_ARM, EMPTY_ARM, None, reason) for term in trial.arms.terms]


def already_warned() -> AbstractContextManager[None]:
    """For further passes over the same rows, whose warnings about the design would repeat the first pass's."""
    return warnings.catch_warnings(action="ignore", category=ClusterateWarning)


def crse_frame(entries: Sequence[Entry], alpha: float) -> pd.DataFrame:
    frames = [pd.DataFrame({**e.labels, **e.analysis.comparison(alpha)}) for e in entries if e.analysis is not None]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(entries[0].labels))


def other_std_err(analysis: Analysis | None, cov_type: str, position: int = 0) -> float:
    variance = None if analysis is None else analysis.variance(position, cov_type)
    return np.nan if variance is None else float(np.sqrt(variance.value))


def merge_notes(notes: Iterable[tuple[str, Iterable[Any]]]) -> list[str]:
    """Each note once, headed by the names it applies to unless that is all of them."""
    owners: dict[str, dict[str, None]] = {}
    everyone = set()
    for name, texts in notes:
        everyone.add(name)
        for text in texts:
            owners.setdefault(str(text), {})[name] = None
    return [text if set(names) == everyone else f"For {first_few(names)}: {text}" for text, names in owners.items()]
