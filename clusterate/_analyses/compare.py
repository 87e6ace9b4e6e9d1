"""Fitted results side by side, each with a design-based and a cluster-robust column."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterate._analyses.compare_tables import Compared, by_outcome, side_by_side
from clusterate._analyses.entries import merge_notes
from clusterate._errors import ClusterateError, check_choice
from clusterate._estimation.estimator import CLUSTER_ROBUST
from clusterate._inference.wald import wald_columns
from clusterate._plots.intervals import plot_intervals
from clusterate._reporting import numbers
from clusterate._reporting.document import Document
from clusterate._reporting.summary import Report
from clusterate._results import describe, plots
from clusterate._results.analysis import Analysis
from clusterate._results.notes import notes_for
from clusterate._results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compare(results: Sequence[Results] | Mapping[str, Results], *, crse: str = "CR1") -> "Comparison":
    """Set fitted results side by side, in the manner of table 2 of Schochet et al. (2021).

    Results for one outcome get two columns each. If the outcomes differ, each gets a row, each method two columns,
    and each set of covariates a panel.

    Parameters
    ----------
    results : list or dict of Results
        A dict's keys name the results; a list's are numbered.
    crse : {"CR1", "CR2", "CR0"}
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

    def _cov_types(self, analysis: Analysis) -> tuple[str, str]:
        own = analysis.cov_type
        return (own, self._crse) if own.startswith("design") else ("design", own)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Two rows for each effect: model, estimator, outcome, cov_type, then the columns of `Results.tidy`."""
        rows = []
        for name, analysis in self._analyses.items():
            for position, term in enumerate(analysis.terms):
                for cov_type in self._cov_types(analysis):
                    variance = analysis.variance(position, cov_type)
                    value, df = (np.nan, np.nan) if variance is None else (variance.value, variance.df)
                    wald = wald_columns(analysis.estimates[position], np.sqrt(value), np.array(df), alpha)
                    labels = {"model": name, "estimator": analysis.estimator.name, "outcome": _outcome(analysis)}
                    rows.append(
                        {**labels, "cov_type": cov_type, "term": term, **{k: float(v) for k, v in wald.items()}}
                    )
        return pd.DataFrame(rows)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the results."""
        return tuple(merge_notes((name, notes_for(analysis)) for name, analysis in self._analyses.items()))

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw each result's two intervals. Differing outcomes are put in control-group standard deviations."""
        analyses, intervals = self._analyses, []
        first = next(iter(analyses.values()))
        is_mixed = len({_outcome(analysis) for analysis in analyses.values()}) > 1
        for row in self.tidy(alpha).to_dict("records"):
            analysis = analyses[row["model"]]
            heading = row["model"]
            if is_mixed and row["outcome"] not in heading:
                heading += f" {row['outcome']}"
            if re.fullmatch(r"\(\d+\)", row["model"]):  # a number alone says nothing in a figure
                heading += f" {row['estimator']}{', adjusted' if analysis.trial.covariates else ''}"
            headings = (heading, *plots.arm_heading(analysis.trial, row["term"]))
            unit = describe.spread(describe.arm_statistics(analysis.trial, 0)) if is_mixed else 1.0
            is_design = row["cov_type"].startswith("design")
            intervals.append(plots.interval_of(row, row["cov_type"], is_design, headings, unit))
        subject = "in control-group SDs" if is_mixed else f"on {describe.outcome_label(first.trial)}"
        axis = f"Effect {subject}, with {numbers.interval_heading(alpha)}"
        return plot_intervals(ax, intervals, "Design-based and cluster-robust intervals", axis)

    def _describe(self, alpha: float) -> Document:
        effects: dict[str, dict[str, list[Any]]] = {name: {} for name in self._analyses}
        for row in self.tidy(alpha).to_dict("records"):
            effects[row["model"]].setdefault(row["term"], []).append(row)
        results = [Compared(name, a, self._cov_types(a), effects[name]) for name, a in self._analyses.items()]
        if len({result.outcome for result in results}) == 1:
            return side_by_side(results, alpha, self.notes)
        return by_outcome(results, alpha, self._are_named)


def _outcome(analysis: Analysis) -> str:
    return analysis.trial.request.outcomes[0].name
