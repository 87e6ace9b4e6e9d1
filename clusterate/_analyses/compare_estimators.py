"""Every estimator that suits a design, on the same data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from clusterate._analyses.choice import recommend
from clusterate._analyses.entries import merge_notes, other_std_err
from clusterate._errors import ClusterateError, DesignError, check_choice
from clusterate._estimation.variances import VARIANCES
from clusterate._models import MODELS
from clusterate._models.matched_pairs import MatchedPairsATE, matching_columns
from clusterate._models.model import read_trial
from clusterate._plots.intervals import plot_intervals
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options
from clusterate._reporting import numbers
from clusterate._reporting.document import Document, Facts, Table
from clusterate._reporting.summary import Report
from clusterate._results import describe, plots, summary
from clusterate._results.analysis import Analysis
from clusterate._results.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def compare_estimators(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    aggregate: bool = False,
    control: object = None,
    missing: Missing = "drop",
    incomplete_blocks: IncompleteBlocks = "raise",
    order_by: str | Sequence[str] | None = None,
    cov_type: str = "design",
) -> "EstimatorComparison":
    """Fit every estimator that suits the design, with its default options, and say why the others do not.

    This is a sensitivity check: choose the estimator to report before seeing it. The parameters are those of `ate`,
    `order_by` of `MatchedPairsATE`, and:

    Parameters
    ----------
    cov_type : str
        The variance for all of them. An estimator that lacks it is left out.
    """
    check_choice("cov_type", cov_type, VARIANCES)
    columns = matching_columns(order_by)
    options = Options(weights, estimand, cluster_size, aggregate, control, missing, incomplete_blocks, columns)
    trial = read_trial(formula, data, options)
    fitted, errors = {}, {}
    for model_class in MODELS.values():
        try:
            fitted[model_class.__name__] = model_class._of_trial(trial).fit(cov_type)
        except ClusterateError as error:
            errors[model_class.__name__] = error
    recommended, reason = recommend(trial)
    if not fitted:
        raise errors[recommended.__name__]
    if columns and MatchedPairsATE.__name__ in errors:
        raise DesignError(
            f"order_by= is for MatchedPairsATE alone, so leave it out. {errors[MatchedPairsATE.__name__]}"
        )
    excluded = {name: str(error) for name, error in errors.items()}
    return EstimatorComparison(fitted, excluded, recommended.__name__, reason)


class EstimatorComparison(Report):
    """The estimators that suit one trial. It prints and exports like a summary."""

    def __init__(
        self, results: dict[str, Results], excluded: dict[str, str], recommended: str, reason: str | None
    ) -> None:
        self._results, self._excluded = results, excluded
        self._recommended, self._reason = recommended, reason

    @property
    def results(self) -> dict[str, Results]:
        """Each fit, by the name of its class."""
        return dict(self._results)

    @property
    def excluded(self) -> dict[str, str]:
        """The reason for each estimator that was left out."""
        return dict(self._excluded)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the fits."""
        return tuple(merge_notes((name, result.notes) for name, result in self._results.items()))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each estimator and arm: estimator, the columns of `Results.tidy`, cov_type and estimand."""
        frames = [
            pd.DataFrame({"estimator": name, **result.tidy(alpha)}).assign(
                cov_type=result.cov_type, estimand=summary.estimand_of(result._analysis)
            )
            for name, result in self._results.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def compare_crse(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every estimate under every variance: estimator, then the columns of `Results.compare_crse`."""
        frames = [
            pd.DataFrame({"estimator": name, **r._analysis.comparison(alpha)}) for name, r in self._results.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw each estimator's interval, with the recommended estimator marked."""
        first = next(iter(self._results.values()))._analysis
        frame, intervals = self.tidy(alpha), []
        for position, term in enumerate(first.terms):
            heading = plots.arm_heading(first.trial, term)
            if (default := self._as_by_ate(position)) is not None:
                wald = {name: values[0] for name, values in default.wald(alpha).items()}
                intervals.append(
                    plots.interval_of(wald, f"Recommended ({self._recommended}, design_bm)", True, heading)
                )
            for row in frame[frame["term"] == term].to_dict("records"):
                is_recommended = default is None and row["estimator"] == self._recommended
                label = row["estimator"] + " (recommended)" * is_recommended
                intervals.append(plots.interval_of(row, label, is_recommended, heading))
        title = f"Intervals by estimator ({first.cov_type} errors)"
        return plot_intervals(ax, intervals, title, plots.effect_axis(first, alpha))

    def _as_by_ate(self, position: int) -> Analysis | None:
        """One arm's recommended analysis, unless it is among the fits already or cannot be had."""
        results = self._results.get(self._recommended)
        if results is None or results.cov_type == "design_bm":
            return None
        variance = results._analysis.variance(position, "design_bm")
        if variance is None:
            return None
        return replace(results._analysis.only(position), cov_type="design_bm", variances=(variance,))

    def _describe(self, alpha: float) -> Document:
        analyses = {name: result._analysis for name, result in self._results.items()}
        first = next(iter(analyses.values()))
        trial, scale = (
            first.trial,
            numbers.Scale(error for analysis in analyses.values() for error in analysis.std_errs),
        )
        facts = [
            ("Outcome", describe.outcome_in_words(trial)),
            ("Contrast", describe.contrast_in_words(trial)),
            ("Design", describe.design_in_words(trial)),
            ("Covariates", summary.covariates_in_words(first)),
            ("Std. error", summary.variance_in_words(first.cov_type)),
            ("Recommended", f"{self._recommended} with design_bm, as in ate(), because {self._reason}"),
        ]
        parts: list[Facts | Table] = [Facts(facts)]
        header = ["", "Effect", "Std. err.", "df", "p", numbers.interval_heading(alpha), "CR2 err."]
        for position, term in enumerate(first.terms):
            rows = [_row(name, analysis, position, alpha, scale) for name, analysis in analyses.items()]
            if (default := self._as_by_ate(position)) is not None:
                rows.insert(0, _row("Recommended", default, 0, alpha, scale))
            parts.append(Table(header, rows, "lrrrrrr", f"Effect of {describe.term_label(trial, term)}"))
        estimands: dict[str, list[str]] = {}
        for name, analysis in analyses.items():
            estimands.setdefault(summary.estimand_of(analysis), []).append(name)
        parts.append(Facts([("Estimand", f"{', '.join(names)}: {words}") for words, names in estimands.items()]))
        if self._excluded:
            parts.append(Facts([("Left out", _naming(name, reason)) for name, reason in self._excluded.items()]))
        return Document(f"Estimators of the effect on {describe.outcome_name(trial)}", parts, self.notes)


def _row(name: str, analysis: Analysis, position: int, alpha: float, scale: numbers.Scale) -> list[str]:
    wald = analysis.wald(alpha)
    estimates = (scale(wald[column][position]) for column in ("estimate", "std_err"))
    robust = scale(other_std_err(analysis, "CR2", position))
    return [name, *estimates, *summary.inference_cells(wald, position, scale), robust]


def _naming(estimator: str, reason: str) -> str:
    return reason if reason.startswith(estimator) else f"{estimator}. {reason}"
