"""The summary's comparison of design-based and cluster-robust standard errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from clusterate._estimation.comparators import UsualRegression
from clusterate._reporting import Facts, Nested, Table, numbers
from clusterate._results import describe, side_analyses, wording
from clusterate._results.analysis import Analysis, is_design_based

_ARMS_ABREAST = 3

_Row = Mapping[str, Any]  # of tidy(), with its term and cov_type


class _VarianceLine(NamedTuple):
    """One variance: a line of the table, with the row of each effect that has it."""

    label: str
    gloss: str
    by_term: Mapping[str, _Row]


class _Section(NamedTuple):
    """Lines that go under one heading, or under none."""

    heading: str
    lines: list[_VarianceLine]
    has_other_effect: bool = False  # they are from another model, whose estimate the table must show

    def stub(self, line: _VarianceLine) -> str:
        """The first cell of a line, which is indented under a heading."""
        return Nested(line.label) if self.heading else line.label


def comparison_tables(analysis: Analysis, alpha: float, scale: numbers.Scale) -> Iterator[Facts | Table]:
    """The effects under every variance, a few effects to a table. There is no table if there is only one variance."""
    rows = analysis.comparison(alpha)
    if {row["cov_type"] for row in rows} == {analysis.cov_type}:
        words = f"{analysis.estimator.name} has no cluster-robust errors of its own on this design"
        yield Facts([("CR errors", words)])
    sections = _sections(analysis, rows, alpha)
    if sum(len(section.lines) for section in sections) == 1:
        return

    title = f"Design-based and {wording.robust_in_words(analysis.trial.is_clustered)} (CR) errors"
    n_terms = len(analysis.terms)
    if n_terms == 1:
        yield _one_effect(analysis, sections, alpha, scale, f"{title} (* used above; ratio to design)")
        return
    n_tables = math.ceil(n_terms / _ARMS_ABREAST)
    for number in range(n_tables):
        start = number * n_terms // n_tables
        stop = (number + 1) * n_terms // n_tables
        caption = f"{title} (* used above)" if number == 0 else ""
        yield _several_effects(analysis, analysis.terms[start:stop], sections, scale, caption)


def _sections(analysis: Analysis, rows: Sequence[_Row], alpha: float) -> list[_Section]:
    """The design-based errors, the cluster-robust ones of the fit's own regression, and those of the usual one."""
    estimator = analysis.estimator
    is_usual = side_analyses.is_usual(analysis)
    robust_heading = ""
    if analysis.trial.n_blocks > 1 and not is_usual:
        effects = "effect" if len(analysis.fits) == 1 else "effects"
        treats_blocks = estimator.describe_regression(analysis.fits[0].sample)
        robust_heading = f"Same {effects}, from {estimator.name}'s regression, which {treats_blocks}"

    design_rows = [row for row in rows if is_design_based(row["cov_type"])]
    robust_rows = [row for row in rows if not is_design_based(row["cov_type"])]
    usual_lines = _lines(analysis, side_analyses.usual_rows(analysis, alpha), starred=None, is_usual=True)
    sections = [
        _Section("", _lines(analysis, design_rows, starred=analysis.cov_type, is_usual=False)),
        _Section(robust_heading, _lines(analysis, robust_rows, starred=analysis.cov_type, is_usual=is_usual)),
        _Section(UsualRegression.in_words, usual_lines, has_other_effect=True),
    ]
    return [section for section in sections if section.lines]


def _lines(analysis: Analysis, rows: Sequence[_Row], starred: str | None, is_usual: bool) -> list[_VarianceLine]:
    """A line for each variance among the rows. `is_usual` says that they are from the usual regression."""
    by_cov_type: dict[str, dict[str, _Row]] = {}
    for row in rows:
        by_cov_type.setdefault(row["cov_type"], {})[row["term"]] = row
    lines = []
    for cov_type, by_term in by_cov_type.items():
        label = f"{cov_type} *" if cov_type == starred else cov_type
        gloss = wording.variant_of(analysis, cov_type)
        if is_usual and cov_type == "CR1":
            gloss = "as in Stata"
        lines.append(_VarianceLine(label, gloss, by_term))
    return lines


def _one_effect(
    analysis: Analysis, sections: Sequence[_Section], alpha: float, scale: numbers.Scale, caption: str
) -> Table:
    """Each standard error with its ratio to the design-based one, its test and its interval."""
    (term,) = analysis.terms
    design_std_err = analysis.std_err(0, "design")
    rows: list[Sequence[str]] = []
    for section in sections:
        if section.has_other_effect:
            estimate = section.lines[0].by_term[term]["estimate"]
            rows.append([f"Effect of {scale(estimate)}, from {section.heading}"])
        elif section.heading:
            rows.append([section.heading])
        for line in section.lines:
            row = line.by_term[term]
            std_err = scale(row["std_err"])
            ratio = numbers.fixed(row["std_err"] / design_std_err)
            rows.append([section.stub(line), std_err, ratio, *wording.inference_cells(row, scale), line.gloss])
    ratio_heading = "SE ratio" if analysis.is_ratio else "Ratio"
    header = ["", "Std. err.", ratio_heading, "df", "p", numbers.interval_heading(alpha), ""]
    return Table(header, rows, "lrrrrrl", caption, ends_in_gloss=True)


def _several_effects(
    analysis: Analysis, terms: Sequence[str], sections: Sequence[_Section], scale: numbers.Scale, caption: str
) -> Table:
    """A standard error and a p-value for each of `terms`. It has no intervals, to stay short: compare_crse() does."""
    rows: list[Sequence[str]] = []
    for section in sections:
        if section.has_other_effect:
            rows.append([f"From {section.heading}"])
            rows.append([Nested("Effect"), *_estimate_cells(section.lines[0], terms, scale), ""])
        elif section.heading:
            rows.append([section.heading])
        for line in section.lines:
            rows.append([section.stub(line), *_error_and_p_cells(line, terms, scale), line.gloss])
    header = ["", *["Std. err.", "p"] * len(terms), ""]
    align = "l" + "rr" * len(terms) + "l"
    spans = [(describe.term_label(analysis.trial, term), 2) for term in terms]
    return Table(header, rows, align, caption, [*spans, ("", 1)], ends_in_gloss=True)


def _estimate_cells(line: _VarianceLine, terms: Sequence[str], scale: numbers.Scale) -> list[str]:
    """Two cells for each term: its estimate and a blank."""
    cells = []
    for term in terms:
        if term in line.by_term:
            cells += [scale(line.by_term[term]["estimate"]), ""]
        else:
            cells += ["", ""]
    return cells


def _error_and_p_cells(line: _VarianceLine, terms: Sequence[str], scale: numbers.Scale) -> list[str]:
    """Two cells for each term: its standard error and its p-value."""
    cells: list[str] = []
    for term in terms:
        row = line.by_term.get(term)
        if row is None:
            cells += [numbers.ABSENT, numbers.ABSENT]
        else:
            cells += [scale(row["std_err"]), numbers.probability(row["pvalue"])]
    return cells
