"""Fitted results side by side, each with a design-based and a cluster-robust column."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterate._analyses.entries import merge_notes
from clusterate._errors import ClusterateError, check_choice
from clusterate._estimation.estimator import CLUSTER_ROBUST
from clusterate._inference.wald import wald_columns
from clusterate._plots.intervals import plot_intervals
from clusterate._reporting import numbers
from clusterate._reporting.document import Document, Facts, Figure, Table
from clusterate._reporting.summary import Report
from clusterate._results import describe, plots, summary
from clusterate._results.analysis import Analysis
from clusterate._results.notes import notes_for
from clusterate._results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compare(results: Sequence[Results] | Mapping[str, Results], *, crse: str = "CR1") -> "Comparison":
    """Set fitted results side by side, in the manner of table 2 of Schochet et al. (2021).

    Parameters
    ----------
    results : list or dict of Results
        A dict's keys head the columns; a list's are numbered.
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
    return Comparison({name: result._analysis for name, result in named.items()}, crse)


class Comparison(Report):
    """Results side by side. It prints and exports like a summary."""

    def __init__(self, analyses: dict[str, Analysis], crse: str) -> None:
        self._analyses, self._crse = analyses, crse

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
            if len(analysis.terms) > 1:
                heading += f": {describe.term_label(analysis.trial, row['term'])}"
            unit = describe.spread(describe.arm_statistics(analysis.trial, 0)) if is_mixed else 1.0
            is_design = row["cov_type"].startswith("design")
            intervals.append(plots.interval_of(row, row["cov_type"], is_design, heading, unit))
        subject = "in control-group standard deviations" if is_mixed else f"on {describe.outcome_label(first.trial)}"
        axis = f"Effect {subject}, with {numbers.interval_heading(alpha)}"
        return plot_intervals(ax, intervals, "Design-based and cluster-robust intervals", axis)

    def _describe(self, alpha: float) -> Document:
        analyses = self._analyses
        header = ["", *(cov_type for analysis in analyses.values() for cov_type in self._cov_types(analysis))]
        rows = [*self._effect_rows(alpha)]
        for label, attribute in (("Rows", "nobs"), ("Clusters", "n_clusters"), ("Blocks", "n_blocks")):
            rows.append([label, *(numbers.count(getattr(a.trial, attribute)) for a in analyses.values() for _ in "12")])
        table = Table(header, rows, "l" + "r" * (len(header) - 1), spans=[(name, 2) for name in analyses])
        models = Facts([(name, _model_in_words(analysis)) for name, analysis in analyses.items()])
        return Document(
            "Treatment effects, with design-based and cluster-robust standard errors", [table, models], self.notes
        )

    def _effect_rows(self, alpha: float) -> Iterator[list[str]]:
        frame = self.tidy(alpha)
        scales = {outcome: numbers.Scale(errors) for outcome, errors in frame.groupby("outcome")["std_err"]}
        lines: dict[str, Callable[[Any, numbers.Scale], str]] = {
            "": lambda row, scale: scale(row["estimate"]),
            "  Std. err.": lambda row, scale: Figure(f"({scale(row['std_err'])})"),
            f"  Lower {100 * (1 - alpha):.10g}%": lambda row, scale: scale(row["ci_lower"]),
            f"  Upper {100 * (1 - alpha):.10g}%": lambda row, scale: scale(row["ci_upper"]),
            "  df": lambda row, scale: numbers.degrees(row["df"]),
            "  p": lambda row, scale: numbers.probability(row["pvalue"]),
        }
        if len(scales) > 1:
            yield ["Outcome", *(_outcome(analysis) for analysis in self._analyses.values() for _ in "12")]
        for term, rows in frame.groupby("term", sort=False):
            found = {(row["model"], row["cov_type"]): row for row in rows.to_dict("records")}
            columns = [found.get((name, cov)) for name, a in self._analyses.items() for cov in self._cov_types(a)]
            for label, cell in lines.items():
                yield [
                    label or str(term),
                    *("" if row is None else cell(row, scales[row["outcome"]]) for row in columns),
                ]


def _outcome(analysis: Analysis) -> str:
    return analysis.trial.request.outcomes[0].name


def _model_in_words(analysis: Analysis) -> str:
    return (
        f"{analysis.estimator.name} of {_outcome(analysis)}: {summary.estimand_of(analysis)}. "
        f"Covariates: {summary.covariates_in_words(analysis)}."
    )
