"""Fitted results side by side, each with a design-based and a cluster-robust column."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from clusterate._analyses.compare import layout
from clusterate._analyses.compare.compute import ComparedResult
from clusterate._errors import ClusterateError, check_alpha, check_choice
from clusterate._estimation import CLUSTER_ROBUST
from clusterate._messages import Voice, in_python, merge_notes, worded
from clusterate._plots import Axes
from clusterate._reporting import Document, Report, Table
from clusterate._results import Analysis, Results, notes_for


def compare(results: Sequence[Results] | Mapping[str, Results], *, crse: str = "CR1") -> "Comparison":
    """Set fitted results side by side, in the manner of table 2 of Schochet et al. (2021).

    Results for one outcome get two columns each. If the outcomes differ, each gets a row, each method two columns,
    and each set of covariates a panel.

    Parameters
    ----------
    results : list or dict of Results
        A dict's keys name the results; a list's are numbered.
    crse : {"CR1", "CR2", "CR3", "CR0"}
        The cluster-robust variance to show beside each design-based one, for results that were not fitted with one.
    """
    check_choice("crse", crse, CLUSTER_ROBUST)
    named: dict[str, Any] = {}
    if isinstance(results, Mapping):
        named = {str(name): result for name, result in results.items()}
    elif isinstance(results, Sequence):
        named = {f"({number})": result for number, result in enumerate(results, start=1)}
    if not named or not all(isinstance(result, Results) for result in named.values()):
        raise ClusterateError("compare() takes a list or dict of fitted results, as in [cl.ate(...), model.fit()].")
    return Comparison({name: result._analysis for name, result in named.items()}, crse, isinstance(results, Mapping))


class Comparison(Report):
    """Results side by side. It prints and exports like a summary."""

    def __init__(self, analyses: dict[str, Analysis], crse: str, are_named: bool) -> None:
        self._analyses, self._crse, self._are_named = analyses, crse, are_named

    def _compared(self, alpha: float) -> list[ComparedResult]:
        return [ComparedResult.of(name, analysis, self._crse, alpha) for name, analysis in self._analyses.items()]

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Two rows for each effect: model, estimator, outcome, cov_type, then the columns of `Results.tidy`."""
        results = self._compared(check_alpha(alpha))
        return pd.DataFrame([row for result in results for rows in result.effects.values() for row in rows])

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the results."""
        return worded(merge_notes((name, notes_for(analysis)) for name, analysis in self._analyses.items()))

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Draw each result's two intervals. Differing outcomes are put in control-group standard deviations."""
        return layout.plot(ax, self._compared(check_alpha(alpha)), alpha, self._are_named)

    def _paper_table(self, alpha: float, digits: int | None) -> Table:
        return layout.paper_table(self._compared(alpha), alpha, digits, self._are_named)

    def _describe(self, alpha: float, voice: Voice = in_python) -> Document:
        results = self._compared(alpha)
        if len({result.outcome for result in results}) == 1:
            return layout.side_by_side(results, alpha, self.notes)
        return layout.by_outcome(results, alpha, self._are_named)
