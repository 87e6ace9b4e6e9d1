"""The plot of balance(), its printed tables, and its table for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from clusterate._analyses.balance.compute import Baseline, difference_row, pooled_sd
from clusterate._analyses.entries import sample_cells, samples_table
from clusterate._design import Ints, Trial
from clusterate._messages import Voice, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Nested, NumberCell, Table, numbers
from clusterate._results import EffectRow, describe, paper, plots, wording
from clusterate._results.row_kinds import is_table_of_frequencies
from clusterate._results.trial_statistics import ArmStatistics

_Levels = Sequence[Sequence[EffectRow]]  # of one variable, each with an entry for every term


def _category_column(entry: EffectRow) -> str | None:
    """The categorical column that the entry is a level of, or None if it is a variable by itself."""
    return None if entry.category is None else entry.category[0]


def _variables(baseline: Baseline, term: str) -> Iterator[list[EffectRow]]:
    """One arm's entries, a variable at a time: a category's levels in their declared order, or else one entry."""
    entries = [entry for entry in baseline.entries if entry.term == term]
    for column, run in groupby(entries, key=_category_column):
        if column is None:
            yield from ([entry] for entry in run)
        else:
            yield sorted(run, key=lambda entry: entry.rank)


def plot(ax: Axes | None, baseline: Baseline, alpha: float) -> Axes:
    """Draw each difference from control in pooled standard deviations, with its interval."""
    trial = baseline.trial
    intervals = []
    for term in describe.shown_terms(trial):
        headings = plots.headings_of_term(trial, term)
        for entries in _variables(baseline, term):
            for entry in entries:
                label = describe.label_of(trial, entry.labels["variable"])
                row = difference_row(entry, alpha)
                intervals.append(plots.interval_of(row, label, False, headings, unit=pooled_sd(entry)))
    axis = f"Standardized difference from control, with {numbers.interval_heading(alpha)}"
    return plot_intervals(ax, intervals, "Baseline balance", axis)


def document(baseline: Baseline, alpha: float, voice: Voice) -> Document:
    """The method, each arm's differences, the joint tests, each arm's samples, and the attrition."""
    trial = baseline.trial
    facts = [
        ("Contrast", describe.contrast_in_words(trial)),
        ("Design", describe.design_in_words(trial)),
        ("Weights", f"as for the {describe.estimand_in_words(trial)}"),
        ("Differences", f"by {baseline.estimator.name}; standardized by the arms' pooled standard deviation"),
        ("Std. error", wording.variance_in_words(baseline.cov_type)),
    ]
    difference_tables = []
    sample_tables = []
    for term in describe.shown_terms(trial):
        differences, samples = _tables_of_term(baseline, term, alpha)
        difference_tables.append(differences)
        sample_tables.append(samples)
    names_term = len(baseline.tests) > 1
    tests = [("Joint test", _joint_test_in_words(test, names_term)) for test in baseline.tests]
    parts = [Facts(facts), *difference_tables, Facts(tests), *sample_tables, _attrition_part(baseline)]
    return Document("Baseline balance", parts, worded(baseline.notes, voice))


def _tables_of_term(baseline: Baseline, term: str, alpha: float) -> tuple[Table, Table]:
    """One arm's table of differences from control, and its table of samples."""
    trial = baseline.trial
    differences: list[Sequence[str]] = []
    samples: list[Sequence[str]] = []
    for label, entry in _labelled_entries(baseline, term):
        if entry is None:
            differences.append([label])
            samples.append([label])
            continue
        row = difference_row(entry, alpha)
        sd = pooled_sd(entry)
        precision = sd if entry.analysis is None else row["std_err"]
        scale = numbers.Scale([precision])
        differences.append([label, *_difference_cells(row, sd, scale)])
        samples.append([label, *sample_cells(entry, scale, trial.is_clustered)])
    header = ["", "Control", "Treated", "Diff.", "Std. err.", "p", "Diff.", numbers.interval_heading(alpha)]
    spans = [("Mean", 2), ("", 3), ("Standardized", 2)]
    subject = ""
    if len(trial.arms.terms) > 1:
        subject = f" for {describe.term_label(trial, term)}"
    table = Table(header, differences, "lrrrrrrr", f"Differences from control{subject}", spans)
    return table, samples_table(samples, subject, trial.is_clustered)


def _labelled_entries(baseline: Baseline, term: str) -> Iterator[tuple[str, EffectRow | None]]:
    """One arm's entries with their labels. The levels of a category go under one heading, which has no entry."""
    trial = baseline.trial
    for entries in _variables(baseline, term):
        column = _category_column(entries[0])
        if column is None or len(entries) == 1:
            yield describe.label_of(trial, entries[0].labels["variable"]), entries[0]
            continue
        yield describe.label_of(trial, column), None
        for entry in entries:
            if entry.category is not None:
                _, level = entry.category
                yield Nested(level), entry


def _difference_cells(row: Mapping[str, Any], sd: float, scale: numbers.Scale) -> list[str]:
    """The two means, their difference with its error and p-value, and the same over `sd` with its interval."""
    cells: list[str] = [scale(row[name]) for name in ("control_mean", "treated_mean", "estimate", "std_err")]
    cells += [numbers.probability(row["pvalue"]), numbers.fixed(row["std_diff"])]
    if np.isnan(row["std_diff_se"]):
        return [*cells, numbers.ABSENT]
    lower = numbers.fixed(row["ci_lower"] / sd)
    upper = numbers.fixed(row["ci_upper"] / sd)
    return [*cells, NumberCell(f"[{lower}, {upper}]")]


def _joint_test_in_words(test: Mapping[str, Any], names_term: bool) -> str:
    for_term = f" for {test['term']}" if names_term else ""
    return wording.randomization_in_words(test["pvalue"], for_term, test["n_assignments"], test["exact"], test["seed"])


def _attrition_part(baseline: Baseline) -> Facts | Table:
    """A table of the rows that each arm lost of each outcome, or a line to say that none was lost."""
    if not any(attrition.lost.any() for attrition in baseline.attrition):
        columns = " or ".join(attrition.column for attrition in baseline.attrition)
        return Facts([("Attrition", f"none; no row lacks {columns}")])
    is_clustered = baseline.trial.is_clustered
    rows: list[Sequence[str]] = []
    for attrition in baseline.attrition:
        rows.append([describe.name_and_label(baseline.trial, attrition.column)])
        by_arm = list(attrition.rows())
        for arm in describe.shown_arms(attrition.trial):
            label = Nested(describe.arm_label(attrition.trial, arm))
            rows.append([label, *_attrition_cells(by_arm[arm], is_clustered, is_control=arm == 0)])
    header = ["", "Rows", "Missing", "Rate"]
    if is_clustered:
        header.append("Clusters lost")
    header += ["Diff.", "Std. err.", "p"]
    caption = "Attrition by arm (the difference is in the share missing)"
    return Table(header, rows, wording.figures_right(header), caption)


def _attrition_cells(row: Mapping[str, Any], is_clustered: bool, is_control: bool) -> list[str]:
    cells = [numbers.count(row["nobs"]), numbers.count(row["n_missing"]), NumberCell(f"{row['rate']:.1%}")]
    if is_clustered:
        cells.append(numbers.count(row["n_clusters_lost"]))
    if is_control:
        return [*cells, "", "", ""]
    scale = numbers.Scale([row["std_err"]])
    return [*cells, scale(row["estimate"]), scale(row["std_err"]), numbers.probability(row["pvalue"])]


class _Part(NamedTuple):
    """The variables that are summarized over one kind of unit, with each arm's number of those units."""

    units: str
    n_randomized: Ints
    n_weighted: Ints
    variables: Sequence[_Levels]


def paper_table(baseline: Baseline, alpha: float, digits: int | None) -> Table:
    """A column of figures for each arm, and one of standardized differences for each but the control.

    It has no tests: in a randomized trial, any difference at baseline is chance.
    """
    trial = baseline.trial
    terms = describe.shown_terms(trial)
    arms = describe.shown_arms(trial)
    units = describe.units_of(trial)
    of_clusters: list[_Levels] = []
    of_rows: list[_Levels] = []
    for variable_by_term in zip(*(_variables(baseline, term) for term in terms), strict=True):
        levels = list(zip(*variable_by_term, strict=True))
        part = of_clusters if levels[0][0] in baseline.over_clusters else of_rows
        part.append(levels)

    randomized = trial.randomized_counts
    weighted = trial.weighted_counts
    parts = [_Part(units.rows, randomized.rows[arms], weighted.rows[arms], of_rows)]
    if is_table_of_frequencies(trial):
        n_counted = np.rint(np.bincount(trial.arm, trial.size)).astype(np.intp)[arms]
        parts = [_Part(units.rows, n_counted, n_counted, of_rows)]
    if not describe.rows_are_clusters(trial):
        parts.insert(0, _Part(units.clusters, randomized.clusters[arms], weighted.clusters[arms], of_clusters))
    rows: list[Sequence[str]] = []
    for each_part in parts:
        if of_clusters:
            rows.append([f"Summarized over {each_part.units}"])
        rows += _part_rows(baseline, each_part, alpha, digits)

    names = [describe.arm_name(trial, arm) for arm in arms]
    spans = []
    if len(terms) == 1:
        header = ["", *names, "Standardized difference"]
    else:
        header = ["", *names, *names[1:]]
        spans = [("", 1)] * len(arms) + [("Standardized difference", len(terms))]
    align = wording.figures_right(header)
    return Table(header, rows, align, "Baseline characteristics", spans, footnote=_paper_footnote(baseline))


def _part_rows(baseline: Baseline, part: _Part, alpha: float, digits: int | None) -> Iterator[Sequence[str]]:
    """The count of a part's units, and then its variables, each with the count of those that lack it."""
    no_differences = [""] * (len(part.n_randomized) - 1)

    def count_row(label: str, counts: Ints) -> list[str]:
        return [label, *map(numbers.count, counts), *no_differences]

    yield count_row(describe.capitalized(part.units), part.n_randomized)
    n_weightless = part.n_randomized - part.n_weighted
    if n_weightless.any():
        yield count_row(Nested("With no weight, and not described"), n_weightless)

    has_dropped_blocks = any(note.kind == "dropped_blocks" for note in baseline.notes)
    missing_label = "Missing or left out" if has_dropped_blocks else "Missing"
    for levels in part.variables:
        yield from _variable_rows(baseline.trial, levels, alpha, digits)
        n_observed = np.array([arm.n_counted for arm in _arms_of(levels[-1])])
        n_missing = part.n_weighted - n_observed
        if n_missing.any() and n_observed.all():
            yield count_row(Nested(missing_label), n_missing)


def _arms_of(entries: Sequence[EffectRow]) -> list[ArmStatistics]:
    """The statistics of the control and of each other arm, from one variable's entry for every term."""
    return [entries[0].control, *(entry.treated for entry in entries)]


def _variable_rows(trial: Trial, levels: _Levels, alpha: float, digits: int | None) -> Iterator[Sequence[str]]:
    """One variable's row or, for a category, a heading and a row for each level."""
    column = _category_column(levels[0][0])
    if column is not None:
        yield [describe.label_of(trial, column)]
    for entries in levels:
        first = entries[0]
        if column is None:
            label = describe.row_label(trial, first.labels["variable"], first.control)
        else:
            label = Nested(first.title)
        rounding = _rounding_of_means(first.control, digits)
        figures = [paper.arm_cell(arm, rounding) for arm in _arms_of(entries)]
        differences = [numbers.fixed(difference_row(entry, alpha)["std_diff"]) for entry in entries]
        yield [label, *figures, *differences]


def _rounding_of_means(control: ArmStatistics, digits: int | None) -> numbers.Rounding:
    """By default, percentages get one decimal, and other means those that a tenth of the control's SD calls for."""
    precision = [control.sd / 10]
    if not control.is_zero_one:
        return numbers.Rounding(precision, digits)
    decimals = 1 if digits is None else digits
    return numbers.Rounding(precision, decimals, factor=100)


def _paper_footnote(baseline: Baseline) -> str:
    trial = baseline.trial
    units = describe.units_of(trial)
    sentences = [f"Figures are mean (SD) or n (%), over {units.rows}."]
    if describe.is_weighted(trial):
        sentences.append("Means and percentages are weighted as in the analysis, and counts are not.")
    if baseline.over_clusters:
        sentences.append(f"What does not vary within {units.clusters} is over {units.clusters}, each counting once.")
    difference = "the difference from control"
    if trial.n_blocks > 1:
        difference += ", allowing for blocks,"
    sentences.append(f"The standardized difference is {difference} over the two arms' pooled SD.")
    return " ".join(sentences)
