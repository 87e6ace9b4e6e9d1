"""What t_test(), pairwise() and wald_test() return."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clusterate._errors import check_alpha
from clusterate._inference import wald_row
from clusterate._inference.hypotheses import Hypotheses
from clusterate._inference.wald import ADJUSTMENTS, with_adjusted_pvalues
from clusterate._messages import Voice, in_python, worded
from clusterate._reporting import Document, Facts, Report, Table, numbers
from clusterate._results import describe, paper
from clusterate._results.analysis import Analysis
from clusterate._results.hypotheses import contrast_variances, fitted_effects, joint_test_of
from clusterate._results.notes import notes_for
from clusterate._results.wording import F_HEADER, f_test_cells, facts_of, inference_cells


def _document(title: str, analysis: Analysis, table: Table, voice: Voice) -> Document:
    facts = [fact for fact in facts_of(analysis).items() if fact[0] not in ("Outcome", "Chosen")]
    return Document(
        f"{title} on {analysis.trial.outcome_name}", [Facts(facts), table], worded(notes_for(analysis), voice)
    )


class Contrasts(Report):
    """Weighted sums of the effects, each with its own t test. It prints and exports like a summary."""

    def __init__(self, analysis: Analysis, hypotheses: Hypotheses, adjust: str | None = None) -> None:
        self._analysis, self._hypotheses, self._adjust = analysis, hypotheses, adjust
        self._variances = contrast_variances(analysis, hypotheses.matrix)

    def _frame(self, alpha: float) -> pd.DataFrame:
        (matrix, nulls, names, _), is_ratio = self._hypotheses, self._analysis.is_ratio
        found = zip(names, matrix @ fitted_effects(self._analysis), self._variances, nulls, strict=True)
        rows = [{"term": n, **wald_row(e, np.sqrt(v.value), v.df, alpha, is_ratio, null)} for n, e, v, null in found]
        return with_adjusted_pvalues(pd.DataFrame(rows), self._adjust).assign(null=np.exp(nulls) if is_ratio else nulls)

    @property
    def pvalue(self) -> Any:
        """Not adjusted: a number for one contrast, and an array for several."""
        pvalues = self._frame(0.05)["pvalue"].to_numpy()
        return float(pvalues[0]) if len(pvalues) == 1 else pvalues

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each contrast: the columns of `Results.tidy`, pvalue_adjusted if asked for, and the null tested."""
        return self._frame(check_alpha(alpha))

    def _table(self, alpha: float, caption: str = "") -> Table:
        frame, has_nulls = self._frame(alpha), bool(self._hypotheses.values.any())
        scale, rows = numbers.Scale(frame["std_err"]), []
        for row in frame.to_dict("records"):
            cells = [scale(row["estimate"]), scale(row["std_err"]), *inference_cells(row, scale)]
            cells += [numbers.probability(row["pvalue_adjusted"])] if self._adjust else []
            rows.append([row["term"], *cells, *[scale(row["null"])] * has_nulls])
        header = ["", "Ratio" if self._analysis.is_ratio else "Estimate", "Std. err.", "df", "p"]
        header += [numbers.interval_heading(alpha), *["Adj. p"] * bool(self._adjust), *["Null"] * has_nulls]
        if self._adjust:
            caption = f"{caption or 'Contrasts'} (adjusted p by {ADJUSTMENTS[self._adjust][1]}; intervals not adjusted)"
        elif self._analysis.is_ratio:
            caption = f"{caption or 'Contrasts'} (of the logs, shown as ratios)"
        return Table(header, rows, "l" + "r" * (len(header) - 1), caption)

    def _paper_table(self, alpha: float, digits: int | None) -> Table:
        records: list[Any] = self._frame(alpha).to_dict("records")
        found, trial = (
            list(zip(self._hypotheses.titles or self._hypotheses.names, records, strict=True)),
            self._analysis.trial,
        )
        table = paper.estimates_table(found, self._analysis, alpha, digits)
        remarks = [
            f" The p-value of {name} is against {row['null']:.4g}."
            for (name, row), null in zip(found, self._hypotheses.values, strict=True)
            if null
        ]
        if self._adjust:
            rows = [
                [*cells, numbers.probability(row["pvalue_adjusted"])]
                for cells, (_, row) in zip(table.rows, found, strict=True)
            ]
            table = replace(table, header=[*table.header, "Adj. p"], rows=rows, align=table.align + "r")
            remarks.append(f" Adjusted p-values are by {ADJUSTMENTS[self._adjust][1]}.")
        return replace(
            table, caption=f"Contrasts for {describe.outcome_label(trial)}", footnote=table.footnote + "".join(remarks)
        )

    def _describe(self, alpha: float, voice: Voice = in_python) -> Document:
        return _document("Contrasts of effects", self._analysis, self._table(alpha), voice)


class WaldTest(Report):
    """An F test of several hypotheses at once. It prints and exports like a summary."""

    def __init__(self, analysis: Analysis, hypotheses: Hypotheses) -> None:
        self._analysis, self._test = analysis, joint_test_of(analysis, hypotheses)
        self._words = ", ".join(f"{n} = {v:g}" for n, v in zip(hypotheses.names, hypotheses.values + 0, strict=True))
        self._words += " (in logs)" * analysis.is_ratio

    @property
    def statistic(self) -> float:
        """The F statistic."""
        return self._test["statistic"]

    @property
    def pvalue(self) -> float:
        """From the F distribution."""
        return self._test["pvalue"]

    def tidy(self) -> pd.DataFrame:
        """One row: hypothesis, statistic, df_num, df_denom and pvalue."""
        return pd.DataFrame([{"hypothesis": self._words, **self._test}])

    def _table(self, caption: str = "") -> Table:
        return Table(["", *F_HEADER], [[self._words, *f_test_cells(self._test)]], "lrrrr", caption)

    def _paper_table(self, alpha: float, digits: int | None) -> Table:
        table = self._table(f"Joint test for {describe.outcome_label(self._analysis.trial)}")
        return replace(table, footnote=f"The covariance is {paper.errors_in_words(self._analysis)}.")

    def _describe(self, alpha: float, voice: Voice = in_python) -> Document:
        return _document("Joint test of effects", self._analysis, self._table(), voice)
