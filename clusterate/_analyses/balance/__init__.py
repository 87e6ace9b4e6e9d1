"""Baseline differences between arms, and attrition."""

from typing import Any

import pandas as pd

from clusterate._analyses.balance import layout
from clusterate._analyses.balance.compute import Baseline, check_balance
from clusterate._analyses.entries import crse_frame
from clusterate._design import Estimand, IncompleteBlocks, Options
from clusterate._errors import check_alpha, warning_once
from clusterate._messages import Voice, in_python, worded
from clusterate._plots import Axes
from clusterate._reporting import Document, Report, Table


def balance(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    control: object = None,
    incomplete_blocks: IncompleteBlocks = "raise",
    cov_type: str = "design_bm",
    n_resamples: int = 9999,
    rng: Any = None,
) -> "Balance":
    """Compare the arms at baseline, among all the rows that were randomized, and count who was lost.

    Give the analysis's own formula, ``"y ~ treat + x1 + x2 | block / cluster"``: its covariates are compared, and a
    row without the outcome counts as attrition. Before there is an outcome, write the baseline columns on the left:
    ``"x1 + x2 ~ treat | block / cluster"``. Differences use the estimator that `ate` would choose, and each column's
    own observed rows. The parameters are those of `ate`, and:

    Parameters
    ----------
    cov_type : {"design_bm", "design", "CR0", "CR1", "CR2"}
    n_resamples : int
        Random assignments for the joint test. If the design has no more than this, all are used.
    rng : int or numpy.random.Generator, optional
        A seed for the joint test. Without one, a new seed is drawn and reported.
    """
    options = Options.of(locals())
    with warning_once() as notes:
        return Balance(check_balance(formula, data, options, cov_type, n_resamples, rng, notes))


class Balance(Report):
    """Baseline differences and attrition. It prints and exports like a summary."""

    def __init__(self, found: Baseline) -> None:
        self._found = found

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each baseline variable and arm.

        The columns are variable, those of `Results.tidy` for the difference from control, control_mean and
        treated_mean (weighted, ignoring blocks), std_diff and std_diff_se (the difference and its standard error over
        the two arms' pooled standard deviation), nobs_treated, nobs_control, and note, which says why a row has no
        estimate or no standard error.
        """
        return self._found.frame(check_alpha(alpha))

    def compare_crse(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every difference under every variance: variable, then the columns of `Results.compare_crse`."""
        return crse_frame(self._found.entries, check_alpha(alpha))

    def joint_test(self) -> pd.DataFrame:
        """For each arm against control, a randomization test of all the baseline differences at once.

        The columns are term, statistic (their squared Mahalanobis length), n_columns, pvalue, exact, n_assignments
        and seed, which is the `rng` that repeats the test.
        """
        return pd.DataFrame(list(self._found.tests))

    def attrition(self) -> pd.DataFrame:
        """A row for each outcome and arm.

        The columns are outcome, arm, nobs, n_missing, rate, n_clusters, n_clusters_lost (wholly), and the estimate,
        std_err and pvalue of the arm's weighted difference from control in the share missing.
        """
        return pd.DataFrame([row for attrition in self._found.attrition for row in attrition.rows()])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or could not be estimated."""
        return worded(self._found.notes)

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Draw each standardized difference from control, with its interval."""
        return layout.plot(ax, self._found, check_alpha(alpha))

    def _paper_table(self, alpha: float, digits: int | None) -> Table:
        return layout.paper_table(self._found, alpha, digits)

    def _describe(self, alpha: float, voice: Voice = in_python) -> Document:
        return layout.document(self._found, alpha, voice)
