"""The plot and the two tables of compare(): results in columns if they share an outcome, or outcomes in rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from clusterate._analyses.compare.compute import ComparedResult
from clusterate._errors import ClusterateError
from clusterate._messages import Message, merge_notes, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Nested, NumberCell, Table, numbers
from clusterate._results import describe, notes_for, paper, plots

_TITLE = "with design-based and cluster-robust errors"
_SIZES = {"Rows": "nobs", "Clusters": "n_clusters", "Blocks": "n_blocks"}


def plot(ax: Axes | None, results: Sequence[ComparedResult], alpha: float, are_named: bool) -> Axes:
    intervals, is_mixed = [], len({result.outcome for result in results}) > 1
    are_ratios = results[0].analysis.is_ratio
    if any(result.analysis.is_ratio != are_ratios for result in results):
        raise ClusterateError("Ratios and differences have no axis in common.", "Compare and plot each kind apart.")
    for result in results:
        trial, heading = result.analysis.trial, result.name
        if is_mixed and result.outcome not in heading:
            heading += f" {result.outcome}"
        if not are_named:  # a number alone says nothing in a figure
            heading += f" {result.analysis.estimator.name}{', adjusted' if trial.covariates else ''}"
        unit = describe.spread(describe.arm_statistics(trial, 0)) if is_mixed and not are_ratios else 1.0
        for term in result.shown_terms:
            rows, headings = result.effects[term], (heading, *plots.arm_heading(trial, term))
            intervals += [plots.interval_of(row, row["cov_type"], row is rows[0], headings, unit) for row in rows]
    subject = "in control-group SDs" if is_mixed else f"on {describe.outcome_label(results[0].analysis.trial)}"
    axis = f"{'Ratio' if are_ratios else f'Effect {subject}'}, with {numbers.interval_heading(alpha)}"
    return plot_intervals(ax, intervals, "Design-based and cluster-robust intervals", axis, are_ratios)


def paper_table(results: Sequence[ComparedResult], alpha: float, digits: int | None, are_named: bool) -> Table:
    """A row for each effect, with both of its intervals."""
    rows, remarks = [], []
    for result in results:
        analysis, trial = result.analysis, result.analysis.trial
        is_share = trial.is_zero_one
        kind = paper.effect_name(analysis) + ", percentage points" * (is_share and not analysis.is_ratio)
        name = result.name if are_named else f"{result.name} {describe.outcome_label(trial)}"
        for term in result.shown_terms:
            found = result.effects[term]
            rounding = paper.rounding_for(found, digits, analysis.is_ratio, is_share)
            label = (
                name
                + f", {paper.versus(trial, term)}" * (len(result.effects) > 1)
                + f" ({kind.lower()})" * (kind != "Difference")
            )
            cells = (
                cell for row in found for cell in (rounding.with_interval(row), numbers.probability(row["pvalue"]))
            )
            rows.append([label, numbers.count(trial.nobs), *cells])
        adjusted = f"adjusted for {words}" if (words := paper.adjustments([analysis])) else "not adjusted"
        remarks.append(
            f"{result.name}: {analysis.estimator.title}, {adjusted}; {' and '.join(result.cov_types)} errors."
        )
    header = ["", "N", *[paper.with_interval("Effect", alpha), "p"] * 2]
    spans, footnote = [("", 1), ("Design-based", 2), ("Cluster-robust", 2)], " ".join(remarks)
    return Table(header, rows, "lrrrrr", f"Effects, {_TITLE}", spans, footnote=footnote)


def _scale(results: Sequence[ComparedResult]) -> numbers.Scale:
    return numbers.Scale(row["std_err"] for result in results for rows in result.effects.values() for row in rows)


def _contrasts(results: Sequence[ComparedResult]) -> list[tuple[str, str]]:
    return list(
        dict.fromkeys(("Contrast", describe.contrast_in_words(r.analysis.trial, r.analysis.is_ratio)) for r in results)
    )


def _in_parentheses(figure: NumberCell) -> NumberCell:
    return _padded(figure) if figure == numbers.ABSENT else NumberCell(f"({figure})")


def _padded(figure: str) -> NumberCell:
    return NumberCell(f"{figure} ")


def side_by_side(results: Sequence[ComparedResult], alpha: float, notes: Sequence[str]) -> Document:
    scale, level = _scale(results), numbers.level(alpha)
    labels = [Nested(label) for label in ("Std. err.", f"Lower {level}", f"Upper {level}", "df", "p")]
    terms = {term: describe.term_label(r.analysis.trial, term) for r in results for term in r.shown_terms}
    rows: list[Sequence[str]] = []
    for term, label in terms.items():
        found = [row for result in results for row in result.effects.get(term, (None, None))]
        columns = [[""] * (1 + len(labels)) if row is None else _full_column(row, scale) for row in found]
        rows += zip([label, *labels], *columns, strict=True)
    for label, size in _SIZES.items():
        counts = (_padded(numbers.count(getattr(r.analysis.trial, size))) for r in results for _ in r.cov_types)
        rows.append([label, *counts])
    header = ["", *(cov_type for result in results for cov_type in result.cov_types)]
    table = Table(header, rows, "l" + "r" * (len(header) - 1), spans=[(result.name, 2) for result in results])
    models = [(result.name, f"{result.method} Covariates: {result.covariates}.") for result in results]
    outcome = describe.labelled(results[0].analysis.trial, results[0].outcome)
    return Document(f"Effects on {outcome}, {_TITLE}", [table, Facts(models + _contrasts(results))], notes)


def _full_column(row: Mapping[str, Any], scale: numbers.Scale) -> list[str]:
    limits = scale(row["ci_lower"]), scale(row["ci_upper"])
    rest = (*limits, numbers.degrees(row["df"]), numbers.probability(row["pvalue"]))
    return [_padded(scale(row["estimate"])), _in_parentheses(scale(row["std_err"])), *map(_padded, rest)]


def by_outcome(results: Sequence[ComparedResult], alpha: float, are_named: bool) -> Document:
    """As in table 2 of Schochet et al. (2021): columns for each method, and a panel for each set of covariates."""
    columns = {f"({_letters(index)})": column for index, column in enumerate(_columns(results))}
    effects: list[Sequence[str]] = []
    sizes: list[Sequence[str]] = []
    panels = dict.fromkeys(result.covariates for result in results)
    for covariates in panels:
        heading = [["Without covariates" if covariates == "none" else f"Covariates: {covariates}"]] * (len(panels) > 1)
        effects, sizes = effects + heading, sizes + heading
        for outcome in dict.fromkeys(result.outcome for result in results if result.covariates == covariates):
            cells = [column.get((covariates, outcome)) for column in columns.values()]
            present = [result for result in cells if result is not None]
            label = present[0].name if are_named and len(present) == 1 else None
            label = label or describe.outcome_label(present[0].analysis.trial)
            effects += _effect_rows(label, cells, results, alpha)
            counts = ([getattr(result.analysis.trial, size) for result in present] for size in _SIZES.values())
            sizes.append(
                [
                    Nested(label) if heading else label,
                    *(NumberCell(numbers.span(min(each), max(each))) for each in counts),
                ]
            )
    firsts = {title: next(iter(column.values())) for title, column in columns.items()}
    header = ["", *(cov_type for first in firsts.values() for cov_type in first.cov_types)]
    spans = [(f"{title} {first.analysis.estimator.name}", 2) for title, first in firsts.items()]
    facts = [
        (title, firsts[title].method + f" Results: {', '.join(r.name for r in column.values())}." * are_named)
        for title, column in columns.items()
    ]
    facts += _contrasts(results)
    facts += [("Covariates", results[0].covariates)] * (len(panels) == 1)
    caption = f"Effects and their standard errors (* p < {alpha:g}, two-sided)"
    parts: list[Facts | Table] = [
        Table(header, effects, "l" + "r" * (len(header) - 1), caption, spans),
        Facts(facts),
        Table(["", *_SIZES], sizes, "lrrr", "Samples"),
    ]
    return Document(f"Effects by outcome, {_TITLE}", parts, worded(merge_notes(_owned_notes(columns))))


_Stack = dict[tuple[str, str], ComparedResult]  # by covariates and outcome


def _columns(results: Sequence[ComparedResult]) -> list[_Stack]:
    """Results of one method share a column, unless their place in it is taken."""
    columns: list[tuple[object, _Stack]] = []
    for result in results:
        method = (result.analysis.estimator, result.method, result.cov_types)
        place = (result.covariates, result.outcome)
        column = next((column for own, column in columns if own == method and place not in column), None)
        if column is None:
            columns.append((method, column := {}))
        column[place] = result
    return [column for _, column in columns]


def _letters(index: int) -> str:
    return chr(ord("A") + index % 26) * (1 + index // 26)


def _effect_rows(
    label: str, cells: Sequence[ComparedResult | None], results: Sequence[ComparedResult], alpha: float
) -> Iterator[Sequence[str]]:
    present = [result for result in cells if result is not None]
    scale = _scale([result for result in results if result.outcome == present[0].outcome])
    has_one_term = len({term for result in results for term in result.effects}) == 1
    for term, trial in {term: result.analysis.trial for result in present for term in result.shown_terms}.items():
        found = [row for result in cells for row in (result.effects if result else {}).get(term, (None, None))]
        yield [
            label if has_one_term else f"{label}: {describe.term_label(trial, term)}",
            *(
                "" if r is None else NumberCell(scale(r["estimate"]) + ("*" if r["pvalue"] < alpha else " "))
                for r in found
            ),
        ]
        yield [Nested("Std. err."), *("" if row is None else _in_parentheses(scale(row["std_err"])) for row in found)]


def _owned_notes(columns: Mapping[str, _Stack]) -> Iterator[tuple[str, Sequence[Message]]]:
    """A note goes under its outcome if every result for that outcome has it, and otherwise under its own cell."""
    cells = [(title, r, notes_for(r.analysis)) for title, column in columns.items() for r in column.values()]
    has_panels = len({result.covariates for _, result, _ in cells}) > 1
    for title, result, notes in cells:
        shared = set(notes).intersection(*(others for _, other, others in cells if other.outcome == result.outcome))
        yield result.outcome, [note for note in notes if note in shared]
        if own := [note for note in notes if note not in shared]:
            yield f"{result.outcome} in {title}" + f", covariates {result.covariates}" * has_panels, own
