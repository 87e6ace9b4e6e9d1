"""What balance() returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterate._analyses.entries import Entry, crse_frame
from clusterate._analyses.samples_table import sample_cells, samples_table
from clusterate._estimation.estimator import Estimator
from clusterate._plots.intervals import plot_intervals
from clusterate._reduction.groups import Floats
from clusterate._reduction.trial import Trial
from clusterate._reporting import numbers
from clusterate._reporting.document import Document, Facts, Figure, Nested, Table
from clusterate._reporting.summary import Report
from clusterate._results import describe, plots, summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Attrition:
    column: str
    trial: Trial
    lost: Floats  # rows of each cluster that lack the column
    entries: tuple[Entry, ...]  # each arm's difference from control; none if no row is lost

    def rows(self) -> Iterator[dict[str, Any]]:
        trial = self.trial
        for arm in range(len(trial.arms.labels)):
            size, lost = trial.moments.count[trial.arm == arm], self.lost[trial.arm == arm]
            wald = self.entries[arm - 1].wald(0.05) if arm and self.entries else {}
            yield {
                "outcome": self.column,
                "arm": trial.arms.labels[arm],
                "nobs": int(size.sum()),
                "n_missing": int(lost.sum()),
                "rate": float(lost.sum() / size.sum()),
                "n_clusters": len(size),
                "n_clusters_lost": int(np.count_nonzero(lost == size)),
                **{name: wald.get(name, np.nan) for name in ("estimate", "std_err", "pvalue")},
            }


class Balance(Report):
    """Baseline differences and attrition. It prints and exports like a summary."""

    def __init__(
        self,
        trial: Trial,
        estimator: Estimator,
        cov_type: str,
        entries: tuple[Entry, ...],
        tests: tuple[dict[str, Any], ...],
        attrition: tuple[Attrition, ...],
        notes: Sequence[str],
    ) -> None:
        self._trial, self._estimator, self._cov_type = trial, estimator, cov_type
        self._entries, self._tests, self._attrition, self._notes = entries, tests, attrition, tuple(notes)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each baseline variable and arm.

        The columns are variable, those of `Results.tidy` for the difference from control, control_mean and
        treated_mean (weighted, ignoring blocks), std_diff and std_diff_se (the difference and its standard error over
        the two arms' pooled standard deviation), nobs_treated, nobs_control, and note, which says why a row has no
        estimate.
        """
        return pd.DataFrame([_row(entry, alpha) for entry in self._entries])

    def compare_crse(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every difference under every variance: variable, then the columns of `Results.compare_crse`."""
        return crse_frame(self._entries, alpha)

    def joint_test(self) -> pd.DataFrame:
        """For each arm against control, a randomization test of all the baseline differences at once.

        The columns are term, statistic (their squared Mahalanobis length), n_columns, pvalue, exact and n_assignments.
        """
        return pd.DataFrame(list(self._tests))

    def attrition(self) -> pd.DataFrame:
        """A row for each outcome and arm.

        The columns are outcome, arm, nobs, n_missing, rate, n_clusters, n_clusters_lost (wholly), and the estimate,
        std_err and pvalue of the arm's weighted difference from control in the share missing.
        """
        return pd.DataFrame([row for attrition in self._attrition for row in attrition.rows()])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or could not be estimated."""
        trial = self._trial
        notes = [f"For the joint test: {note}" if note.startswith("Imputed") else note for note in trial.notes]
        notes += self._notes
        notes += [f"{e.labels['variable']!r} has no estimate. {e.reason}" for e in self._entries if e.analysis is None]
        if any(2 * test["n_columns"] > trial.n_clusters - trial.n_blocks for test in self._tests):
            notes.append("There are many baseline columns for so few clusters, so the joint test has little power.")
        return tuple(dict.fromkeys(notes))

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw each standardized difference from control, with its interval."""
        trial, intervals = self._trial, []
        for term in trial.arms.terms:
            heading = plots.arm_heading(trial, term)
            for entry in (entry for entry in self._entries if entry.labels["term"] == term):
                name = trial.variable_labels.get(entry.labels["variable"]) or entry.labels["variable"]
                intervals.append(plots.interval_of(entry.wald(alpha), name, False, heading, _pooled_sd(entry)))
        axis = f"Standardized difference from control, with {numbers.interval_heading(alpha)}"
        return plot_intervals(ax, intervals, "Baseline balance", axis)

    def _describe(self, alpha: float) -> Document:
        trial = self._trial
        facts = [
            ("Contrast", describe.contrast_in_words(trial)),
            ("Design", describe.design_in_words(trial)),
            ("Weights", f"as for the {describe.estimand_in_words(trial)}"),
            ("Differences", f"by {self._estimator.name}; standardized by the arms' pooled standard deviation"),
            ("Std. error", summary.variance_in_words(self._cov_type)),
        ]
        tests = [("Joint test", _test_in_words(test, len(self._tests) > 1)) for test in self._tests]
        tables = [table for term in trial.arms.terms for table in self._tables(term, alpha)]
        parts: list[Facts | Table] = [Facts(facts), *tables[::2], Facts(tests), *tables[1::2], self._attrition_part()]
        return Document("Baseline balance", parts, self.notes)

    def _tables(self, term: str, alpha: float) -> tuple[Table, Table]:
        differences: list[Sequence[str]] = []
        samples: list[Sequence[str]] = []
        for label, entry in self._labelled([entry for entry in self._entries if entry.labels["term"] == term]):
            if entry is None:
                differences.append([label])
                samples.append([label])
                continue
            row, unit = _row(entry, alpha), _pooled_sd(entry)
            scale = numbers.Scale([unit if entry.analysis is None else row["std_err"]])
            interval = f"[{numbers.fixed(row['ci_lower'] / unit)}, {numbers.fixed(row['ci_upper'] / unit)}]"
            differences.append(
                [
                    label,
                    *map(scale, (row["control_mean"], row["treated_mean"], row["estimate"], row["std_err"])),
                    numbers.probability(row["pvalue"]),
                    numbers.fixed(row["std_diff"]),
                    numbers.ABSENT if np.isnan(row["std_diff_se"]) else Figure(interval),
                ]
            )
            samples.append([label, *sample_cells(entry, scale)])
        header = ["", "Control", "Treated", "Diff.", "Std. err.", "p", "Diff.", numbers.interval_heading(alpha)]
        spans = [("Mean", 2), ("", 3), ("Standardized", 2)]
        subject = "" if len(self._trial.arms.terms) == 1 else f" for {describe.term_label(self._trial, term)}"
        table = Table(header, differences, "lrrrrrrr", f"Differences from control{subject}", spans)
        return table, samples_table(samples, subject)

    def _labelled(self, entries: Sequence[Entry]) -> Iterator[tuple[str, Entry | None]]:
        """The levels of a categorical variable, named "column = level", go under one heading, which has no entry."""
        labels = self._trial.variable_labels
        for column, run in groupby(entries, lambda entry: entry.labels["variable"].partition(" = ")[0]):
            members = [(entry.labels["variable"], entry) for entry in run]
            if len(members) > 1 and all(name != column for name, _ in members):
                yield labels.get(column) or column, None
                yield from ((Nested(name.partition(" = ")[2]), entry) for name, entry in members)
            else:
                yield from ((labels.get(name) or name, entry) for name, entry in members)

    def _attrition_part(self) -> Facts | Table:
        if not any(attrition.lost.any() for attrition in self._attrition):
            columns = " or ".join(attrition.column for attrition in self._attrition)
            return Facts([("Attrition", f"none; no row lacks {columns}")])
        rows: list[Sequence[str]] = []
        for attrition in self._attrition:
            rows.append([describe.labelled(self._trial, attrition.column)])
            for arm, row in enumerate(attrition.rows()):
                scale = numbers.Scale([row["std_err"]])
                test = [scale(row["estimate"]), scale(row["std_err"]), numbers.probability(row["pvalue"])]
                rows.append(
                    [
                        Nested(describe.arm_label(attrition.trial, arm)),
                        *map(numbers.count, (row["nobs"], row["n_missing"])),
                        Figure(f"{row['rate']:.1%}"),
                        numbers.count(row["n_clusters_lost"]),
                        *(test if arm else [""] * len(test)),
                    ]
                )
        header = ["", "Rows", "Missing", "Rate", "Clusters lost", "Diff.", "Std. err.", "p"]
        return Table(header, rows, "lrrrrrrr", "Attrition by arm (the difference is in the share missing)")


def _pooled_sd(entry: Entry) -> float:
    return float(np.sqrt((entry.control.sd**2 + entry.treated.sd**2) / 2)) or np.nan


def _row(entry: Entry, alpha: float) -> dict[str, Any]:
    wald, unit = entry.wald(alpha), 1 / _pooled_sd(entry)
    return {
        **entry.labels,
        **wald,
        "control_mean": entry.control.mean,
        "treated_mean": entry.treated.mean,
        "std_diff": wald["estimate"] * unit,
        "std_diff_se": wald["std_err"] * unit,
        "nobs_treated": entry.treated.nobs,
        "nobs_control": entry.control.nobs,
        "note": entry.reason,
    }


def _test_in_words(test: dict[str, Any], name_arm: bool) -> str:
    pvalue = numbers.p_equals(test["pvalue"])
    draws = numbers.assignments(test["n_assignments"], test["exact"])
    return f"{pvalue}{' for ' + test['term'] if name_arm else ''}, from {draws} assignments"
