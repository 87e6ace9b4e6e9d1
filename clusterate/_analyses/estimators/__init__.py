"""Every estimator that suits a design, on the same data."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from clusterate._analyses.estimators import layout
from clusterate._analyses.estimators.compute import Candidates, fit_all
from clusterate._design import Estimand, IncompleteBlocks, Missing, Options
from clusterate._errors import check_alpha, check_choice, warning_once
from clusterate._estimation import VARIANCES
from clusterate._messages import Voice, in_python, worded
from clusterate._plots import Axes
from clusterate._reporting import Document, Report, Table
from clusterate._results import Results, wording
from clusterate._rows.source import read_trial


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
    options = Options.of(locals())
    check_choice("cov_type", cov_type, VARIANCES)
    with warning_once() as notes:
        return EstimatorComparison(fit_all(read_trial(formula, data, options, notes), cov_type, notes))


class EstimatorComparison(Report):
    """The estimators that suit one trial. It prints and exports like a summary."""

    def __init__(self, found: Candidates) -> None:
        self._found = found

    @property
    def results(self) -> dict[str, Results]:
        """Each fit, by the name of its class."""
        return dict(self._found.results)

    @property
    def excluded(self) -> dict[str, str]:
        """The reason for each estimator that was left out."""
        return {name: str(reason) for name, reason in self._found.excluded.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the fits."""
        return worded(self._found.notes)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each estimator and arm: estimator, the columns of `Results.tidy`, cov_type and estimand."""
        check_alpha(alpha)
        return pd.DataFrame(
            {"estimator": name, "term": term, **row, "cov_type": a.cov_type, "estimand": wording.estimand_of(a)}
            for name, a in self._found.analyses.items()
            for term, row in zip(a.terms, a.rows(alpha), strict=True)
        )

    def compare_crse(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every estimate under every variance: estimator, then the columns of `Results.compare_crse`."""
        check_alpha(alpha)
        analyses = self._found.analyses.items()
        return pd.DataFrame({"estimator": name, **row} for name, a in analyses for row in a.comparison(alpha))

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Draw each estimator's interval, with the recommended estimator marked."""
        return layout.plot(ax, self._found, check_alpha(alpha))

    def _paper_table(self, alpha: float, digits: int | None) -> Table:
        return layout.paper_table(self._found, alpha, digits)

    def _describe(self, alpha: float, voice: Voice = in_python) -> Document:
        return layout.document(self._found, alpha, voice)
