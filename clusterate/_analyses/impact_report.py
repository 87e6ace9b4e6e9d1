"""What impact_table() returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusterate._analyses.entries import Entry, crse_frame, merge_notes
from clusterate._analyses.samples_table import sample_cells, samples_table
from clusterate._errors import ClusterateError, DesignError
from clusterate._inference.equality import equal_effects_test
from clusterate._plots.intervals import plot_intervals
from clusterate._reporting import numbers
from clusterate._reporting.document import Document, Facts, Nested, Table
from clusterate._reporting.summary import Report
from clusterate._results import describe, plots, summary
from clusterate._results.analysis import Analysis
from clusterate._results.notes import notes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EVERYONE = "All"
# Our name, statsmodels' name, and the name in words.
ADJUSTMENTS = {"bh": ("fdr_bh", "Benjamini-Hochberg"), "holm": ("holm", "Holm")}


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    overall: Analysis
    entries: tuple[Entry, ...]  # the full sample's, then each subgroup's

    @property
    def subgroup_entries(self) -> tuple[Entry, ...]:
        return self.entries[len(self.overall.terms) :]


class ImpactTable(Report):
    """Effects by outcome, subgroup and arm. It prints and exports like a summary."""

    def __init__(self, outcomes: tuple[Outcome, ...], adjust: str | None) -> None:
        self._outcomes, self._adjust = outcomes, adjust
        self._entries = tuple(entry for outcome in outcomes for entry in outcome.entries)
        self._by = outcomes[0].overall.trial.request.options.by

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each outcome, subgroup ("All" is the full sample) and arm.

        The columns are outcome, subgroup, those of `Results.tidy`, pvalue_adjusted if `adjust` was given,
        control_mean, effect_size (in standard deviations of the outcome's whole control group), the counts of rows
        and clusters in each arm, and note, which says why a row has no estimate.
        """
        frame = pd.DataFrame([row for outcome in self._outcomes for row in _rows(outcome, alpha)])
        if self._adjust is not None:
            from statsmodels.stats.multitest import multipletests

            adjusted, is_estimated = np.full(len(frame), np.nan), frame["pvalue"].notna().to_numpy()
            method, _ = ADJUSTMENTS[self._adjust]
            adjusted[is_estimated] = multipletests(frame["pvalue"][is_estimated], method=method)[1]
            frame.insert(list(frame.columns).index("ci_upper") + 1, "pvalue_adjusted", adjusted)
        return frame

    def compare_crse(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every estimate under every variance: outcome and subgroup, then the columns of `Results.compare_crse`."""
        return crse_frame(self._entries, alpha)

    def subgroup_tests(self) -> pd.DataFrame:
        """For each outcome and arm, an F test that the estimable subgroups have equal effects.

        The columns are outcome, term, statistic, df_num, df_denom, pvalue (not adjusted) and note.
        """
        if self._by is None:
            raise ClusterateError("The table has no subgroups. Make it with by=, as in by='sex'.")
        return pd.DataFrame([_test(outcome, term) for outcome in self._outcomes for term in outcome.overall.terms])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or could not be estimated, and the cautions that apply."""
        notes = merge_notes((outcome.name, _notes(outcome)) for outcome in self._outcomes)
        if self._by is not None:
            tests = self.subgroup_tests()
            pairs = zip(tests["outcome"], tests["note"], strict=True)
            notes += merge_notes((outcome, [f"Test of equal effects: {note}"] * bool(note)) for outcome, note in pairs)
        return tuple(notes)

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw every effect and its interval, which is not adjusted for multiple tests.

        Several outcomes are put in standard deviations of their control groups. One outcome keeps its own unit.
        """
        first, is_mixed = self._outcomes[0].overall, len(self._outcomes) > 1
        intervals = []
        for outcome in self._outcomes:
            trial, terms = outcome.overall.trial, outcome.overall.terms
            name = describe.outcome_label(trial)
            unit = describe.spread(outcome.entries[0].control) if is_mixed else 1.0
            for entry in sorted(outcome.entries, key=lambda entry: terms.index(entry.labels["term"])):
                subgroup, arm = entry.labels["subgroup"], describe.term_label(trial, entry.labels["term"])
                path = [name, *[arm] * (len(terms) > 1), *[subgroup] * (self._by is not None)]
                heading = tuple(path[0 if is_mixed else 1 : -1])
                intervals.append(plots.interval_of(entry.wald(alpha), path[-1], subgroup == EVERYONE, heading, unit))
        axis = f"Effect in control-group SDs, with {numbers.interval_heading(alpha)}"
        title = "Impacts" if self._by is None else f"Impacts by {first.trial.variable_labels.get(self._by) or self._by}"
        return plot_intervals(ax, intervals, title, axis if is_mixed else plots.effect_axis(first, alpha))

    def _describe(self, alpha: float) -> Document:
        frame, trial = self.tidy(alpha), self._outcomes[0].overall.trial
        parts: list[Facts | Table] = [Facts(list(self._facts(frame)))]
        for term, rows in frame.groupby("term", sort=False):
            parts += self._tables(
                rows, alpha, "" if len(rows) == len(frame) else f" of {describe.term_label(trial, str(term))}"
            )
        if self._by is not None:
            parts.append(self._tests_table())
        return Document("Impact table", parts, self.notes)

    def _facts(self, frame: pd.DataFrame) -> Iterator[tuple[str, str]]:
        overall = [outcome.overall for outcome in self._outcomes]
        largest = max(overall, key=lambda analysis: analysis.trial.n_clusters)
        for outcome in self._outcomes:
            if (words := describe.outcome_in_words(outcome.overall.trial)) != outcome.name:
                yield "Outcome", words
        yield "Contrast", describe.contrast_in_words(largest.trial)
        yield "Estimand", summary.estimand_of(largest)
        yield "Design", describe.design_in_words(largest.trial)
        for words in merge_notes((o.name, [summary.estimator_in_words(o.overall)]) for o in self._outcomes):
            yield "Estimator", words
        if self._by is not None:
            used = {e.analysis.estimator.name for o in self._outcomes for e in o.subgroup_entries if e.analysis}
            fitted = f", each fitted by {' or '.join(sorted(used))}" if used else ""
            yield "Subgroups", f"by {describe.labelled(largest.trial, self._by)}{fitted}"
        yield "Covariates", summary.covariates_in_words(largest)
        yield "Std. error", summary.variance_in_words(largest.cov_type)
        if self._adjust is not None:
            yield "Adjusted p", f"{ADJUSTMENTS[self._adjust][1]}, over the table's {frame['pvalue'].count()} effects"

    def _tables(self, rows: pd.DataFrame, alpha: float, of_term: str) -> list[Table]:
        scales = {name: numbers.Scale(errors) for name, errors in rows.groupby("outcome")["std_err"]}
        effects, counts = [], []
        for position, row in rows.to_dict("index").items():
            entry, scale = self._entries[int(str(position))], scales[row["outcome"]]
            stub = row["outcome"] if row["subgroup"] == EVERYONE else Nested(row["subgroup"])
            interval = "not estimable" if row["note"] else scale.interval(row["ci_lower"], row["ci_upper"])
            adjusted = [] if self._adjust is None else [numbers.probability(row["pvalue_adjusted"])]
            estimates = map(scale, (row["control_mean"], row["estimate"], row["std_err"]))
            effects.append(
                [
                    stub,
                    *estimates,
                    interval,
                    numbers.probability(row["pvalue"]),
                    *adjusted,
                    numbers.fixed(row["effect_size"]),
                ]
            )
            counts.append([stub, *sample_cells(entry, scale)])
        header = ["", "Control mean", "Effect", "Std. err.", numbers.interval_heading(alpha), "p"]
        header += [*["Adj. p"] * (self._adjust is not None), "Effect size"]
        return [
            Table(header, effects, "l" + "r" * (len(header) - 1), f"Effects{of_term}"),
            samples_table(counts, of_term),
        ]

    def _tests_table(self) -> Table:
        rows: list[Sequence[str]] = []
        for outcome in self._outcomes:
            terms = outcome.overall.terms
            rows += [[outcome.name]] * (len(terms) > 1)
            for term in terms:
                test = _test(outcome, term)
                rows.append(
                    [
                        Nested(term) if len(terms) > 1 else outcome.name,
                        numbers.fixed(test["statistic"]),
                        numbers.count(test["df_num"]),
                        numbers.degrees(test["df_denom"]),
                        numbers.probability(test["pvalue"]),
                    ]
                )
        return Table(["", "F", "df 1", "df 2", "p"], rows, "lrrrr", f"Tests of equal effects by {self._by}")


def _rows(outcome: Outcome, alpha: float) -> Iterator[dict[str, Any]]:
    for entry in outcome.entries:
        wald = entry.wald(alpha)
        yield {
            **entry.labels,
            **wald,
            "control_mean": entry.control.mean,
            "effect_size": describe.standardized(wald["estimate"], outcome.entries[0].control),
            "nobs_treated": entry.treated.nobs,
            "nobs_control": entry.control.nobs,
            "n_clusters_treated": entry.treated.n_clusters,
            "n_clusters_control": entry.control.n_clusters,
            "note": entry.reason,
        }


def _test(outcome: Outcome, term: str) -> dict[str, Any]:
    entries = [entry for entry in outcome.subgroup_entries if entry.labels["term"] == term]
    analyses = [entry.analysis for entry in entries if entry.analysis is not None]
    note = "" if len(analyses) == len(entries) else "Subgroups without an estimate are left out."
    try:
        fits, variances = [a.fits[0] for a in analyses], [a.variances[0] for a in analyses]
        test = equal_effects_test(fits, variances, outcome.overall.trial.n_clusters)
    except DesignError as error:
        test, note = dict.fromkeys(("statistic", "df_num", "df_denom", "pvalue"), np.nan), str(error)
    return {"outcome": outcome.name, "term": term, **test, "note": note}


def _notes(outcome: Outcome) -> Iterator[str]:
    overall = notes_for(outcome.overall)
    yield from overall
    for entry in outcome.subgroup_entries:
        subgroup = entry.labels["subgroup"]
        if entry.analysis is None:
            yield f"Subgroup {subgroup!r} has no estimate for {entry.labels['term']}. {entry.reason}"
        else:
            yield from (f"Subgroup {subgroup!r}: {note}" for note in notes_for(entry.analysis) if note not in overall)
