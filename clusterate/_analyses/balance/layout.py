"""The printed table and the plot of balance()."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from clusterate._analyses.balance.compute import Baseline, difference_row, pooled_sd
from clusterate._analyses.entries import EffectRow
from clusterate._analyses.samples_table import sample_cells, samples_table
from clusterate._messages import Voice, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Nested, NumberCell, Table, numbers
from clusterate._results import describe, paper, plots, wording


def plot(ax: Axes | None, found: Baseline, alpha: float) -> Axes:
    trial, intervals = found.trial, []
    for term in describe.shown_terms(trial):
        heading = plots.arm_heading(trial, term)
        for entry in (entry for members in _runs(found, term) for entry in members):
            name = describe.label_of(trial, entry.labels["variable"])
            intervals.append(plots.interval_of(difference_row(entry, alpha), name, False, heading, pooled_sd(entry)))
    axis = f"Standardized difference from control, with {numbers.interval_heading(alpha)}"
    return plot_intervals(ax, intervals, "Baseline balance", axis)


def document(found: Baseline, alpha: float, voice: Voice) -> Document:
    trial = found.trial
    facts = [
        ("Contrast", describe.contrast_in_words(trial)),
        ("Design", describe.design_in_words(trial)),
        ("Weights", f"as for the {describe.estimand_in_words(trial)}"),
        ("Differences", f"by {found.estimator.name}; standardized by the arms' pooled standard deviation"),
        ("Std. error", wording.variance_in_words(found.cov_type)),
    ]
    tests = [("Joint test", _test_in_words(test, len(found.tests) > 1)) for test in found.tests]
    tables = [table for term in describe.shown_terms(trial) for table in _tables(found, term, alpha)]
    parts: list[Facts | Table] = [Facts(facts), *tables[::2], Facts(tests), *tables[1::2], _attrition_part(found)]
    return Document("Baseline balance", parts, worded(found.notes, voice))


def _tables(found: Baseline, term: str, alpha: float) -> tuple[Table, Table]:
    differences: list[Sequence[str]] = []
    samples: list[Sequence[str]] = []
    for label, entry in _labelled(found, term):
        if entry is None:
            differences.append([label])
            samples.append([label])
            continue
        row, unit = difference_row(entry, alpha), pooled_sd(entry)
        scale = numbers.Scale([unit if entry.analysis is None else row["std_err"]])
        limits = f"[{numbers.fixed(row['ci_lower'] / unit)}, {numbers.fixed(row['ci_upper'] / unit)}]"
        raw = map(scale, (row["control_mean"], row["treated_mean"], row["estimate"], row["std_err"]))
        standard = [
            numbers.fixed(row["std_diff"]),
            numbers.ABSENT if np.isnan(row["std_diff_se"]) else NumberCell(limits),
        ]
        differences.append([label, *raw, numbers.probability(row["pvalue"]), *standard])
        samples.append([label, *sample_cells(entry, scale)])
    header = ["", "Control", "Treated", "Diff.", "Std. err.", "p", "Diff.", numbers.interval_heading(alpha)]
    spans = [("Mean", 2), ("", 3), ("Standardized", 2)]
    subject = "" if len(found.trial.arms.terms) == 1 else f" for {describe.term_label(found.trial, term)}"
    table = Table(header, differences, "lrrrrrrr", f"Differences from control{subject}", spans)
    return table, samples_table(samples, subject, found.trial.is_clustered)


def paper_table(found: Baseline, alpha: float, digits: int | None) -> Table:
    """It has no tests: in a randomized trial, any difference at baseline is chance."""
    trial, terms = found.trial, describe.shown_terms(found.trial)
    arms = describe.shown_arms(trial)
    clusters = trial.weighted.clusters[arms]
    totals = trial.weighted.rows[arms]
    blank = [""] * len(terms)
    rows: list[Sequence[str]] = [["Clusters", *map(numbers.count, clusters), *blank]] * trial.is_clustered
    rows.append(
        [
            "Individuals" if trial.nobs > trial.n_clusters or not trial.is_clustered else "Rows",
            *map(numbers.count, totals),
            *blank,
        ]
    )
    absent = "Missing or left out" if any(note.kind == "dropped_blocks" for note in found.notes) else "Missing"
    for runs in zip(*(_by_variable(found, term) for term in terms), strict=True):
        column = runs[0][0].category and runs[0][0].category[0]
        rows += [[describe.label_of(trial, column)]] if column else []
        for entries in zip(*runs, strict=True):
            first, sides = entries[0], [entries[0].control, *(entry.treated for entry in entries)]
            is_share = first.control.n_ones is not None
            rounding = numbers.Rounding(
                [first.control.sd / 10], 1 if is_share and digits is None else digits, 100 if is_share else 1
            )
            label = (
                Nested(first.title) if column else describe.row_label(trial, first.labels["variable"], first.control)
            )
            gaps = (numbers.fixed(difference_row(entry, alpha)["std_diff"]) for entry in entries)
            rows.append([label, *(paper.arm_cell(side, rounding) for side in sides), *gaps])
        if (lacking := totals - [side.nobs for side in sides]).any() and all(side.nobs for side in sides):
            rows.append([Nested(absent), *map(numbers.count, lacking), *blank])
    names = [describe.arm_name(trial, arm) for arm in arms]
    header = ["", *names, *(names[1:] if len(terms) > 1 else ["Standardized difference"])]
    spans = [("", 1)] * len(arms) + [("Standardized difference", len(terms))] if len(terms) > 1 else []
    weighted = " Means and percentages are weighted as in the analysis." * describe.is_weighted(trial)
    footnote = (
        f"Figures are mean (SD) or n (%).{weighted} The standardized difference is the difference from control"
        f"{', allowing for blocks,' * (trial.n_blocks > 1)} over the two arms' pooled SD."
    )
    return Table(header, rows, "l" + "r" * (len(header) - 1), "Baseline characteristics", spans, footnote=footnote)


def _by_variable(found: Baseline, term: str) -> Iterator[list[EffectRow]]:
    for run in _runs(found, term):
        yield from [run] if run[0].category else ([entry] for entry in run)


def _runs(found: Baseline, term: str) -> Iterator[list[EffectRow]]:
    """A category's levels together, in their declared order."""
    entries = (entry for entry in found.entries if entry.labels["term"] == term)
    for _, run in groupby(entries, lambda entry: entry.category and entry.category[0]):
        yield sorted(run, key=lambda entry: entry.rank)


def _labelled(found: Baseline, term: str) -> Iterator[tuple[str, EffectRow | None]]:
    """The levels of a category go under one heading, which has no entry."""
    trial = found.trial
    for members in _runs(found, term):
        column = members[0].category and members[0].category[0]
        if column and len(members) > 1:
            yield describe.label_of(trial, column), None
            yield from ((Nested(entry.category[1]), entry) for entry in members if entry.category)
        else:
            yield from ((describe.label_of(trial, e.labels["variable"]), e) for e in members)


def _attrition_part(found: Baseline) -> Facts | Table:
    if not any(attrition.lost.any() for attrition in found.attrition):
        columns = " or ".join(attrition.column for attrition in found.attrition)
        return Facts([("Attrition", f"none; no row lacks {columns}")])
    rows: list[Sequence[str]] = []
    for attrition in found.attrition:
        rows.append([describe.labelled(found.trial, attrition.column)])
        by_arm = list(attrition.rows())
        for arm, row in ((arm, by_arm[arm]) for arm in describe.shown_arms(attrition.trial)):
            scale = numbers.Scale([row["std_err"]])
            test = [scale(row["estimate"]), scale(row["std_err"]), numbers.probability(row["pvalue"])]
            nobs, missing, lost = (numbers.count(row[name]) for name in ("nobs", "n_missing", "n_clusters_lost"))
            label = Nested(describe.arm_label(attrition.trial, arm))
            rows.append([label, nobs, missing, NumberCell(f"{row['rate']:.1%}"), lost, *(test if arm else [""] * 3)])
    header = ["", "Rows", "Missing", "Rate", "Clusters lost", "Diff.", "Std. err.", "p"]
    if not found.trial.is_clustered:
        header, rows = header[:4] + header[5:], [[*row[:4], *row[5:]] for row in rows]
    return Table(
        header, rows, "l" + "r" * (len(header) - 1), "Attrition by arm (the difference is in the share missing)"
    )


def _test_in_words(test: dict[str, Any], name_arm: bool) -> str:
    pvalue = numbers.p_equals(test["pvalue"])
    seed = "" if test["seed"] is None else f" (seed {test['seed']})"
    draws = numbers.assignments(test["n_assignments"], test["exact"])
    return f"{pvalue}{' for ' + test['term'] if name_arm else ''}, from {draws} assignments{seed}"
