"""The summary's comparison of design-based and cluster-robust standard errors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from clusterate._estimation.comparators import UsualRegression
from clusterate._reporting import Facts, Nested, Table, numbers
from clusterate._results import checks, describe
from clusterate._results.analysis import Analysis
from clusterate._results.wording import inference_cells, variant_of

_ARMS_ABREAST = 3


class _Line(NamedTuple):
    label: str
    gloss: str
    by_term: Mapping[str, Mapping[str, Any]]


class _Section(NamedTuple):
    heading: str
    lines: list[_Line]
    has_other_effect: bool = False


def comparison_tables(analysis: Analysis, alpha: float, scale: numbers.Scale) -> Iterator[Facts | Table]:
    own, terms = analysis.comparison(alpha), analysis.terms
    if {row["cov_type"] for row in own} == {analysis.cov_type}:
        yield Facts(
            [("CR errors", f"{analysis.estimator.name} has no cluster-robust errors of its own on this design")]
        )
    sections = [section for section in _sections(analysis, own, alpha) if section.lines]
    if sum(len(section.lines) for section in sections) == 1:
        return
    caption = f"Design-based and {'cluster-robust' if analysis.trial.is_clustered else 'robust'} (CR) errors"
    if len(terms) == 1:
        yield _one_effect(analysis, sections, alpha, scale, f"{caption} (* used above; ratio to design)")
        return
    n_tables = -(-len(terms) // _ARMS_ABREAST)
    for i in range(n_tables):
        abreast = terms[i * len(terms) // n_tables : (i + 1) * len(terms) // n_tables]
        yield _several_effects(analysis, abreast, sections, scale, "" if i else f"{caption} (* used above)")


def _sections(analysis: Analysis, own: Sequence[Mapping[str, Any]], alpha: float) -> Iterator[_Section]:
    estimator, is_usual, effect = (
        analysis.estimator,
        checks.is_usual(analysis),
        "effect" + "s" * (len(analysis.fits) > 1),
    )
    heading = ""
    if analysis.trial.n_blocks > 1 and not is_usual:
        words = estimator.describe_regression(analysis.fits[0].sample)
        heading = f"Same {effect}, from {estimator.name}'s regression, which {words}"
    used = analysis.cov_type
    yield _Section("", _lines(analysis, [row for row in own if "design" in row["cov_type"]], used, False))
    yield _Section(heading, _lines(analysis, [row for row in own if "design" not in row["cov_type"]], used, is_usual))
    usual = _lines(analysis, checks.usual_rows(analysis, alpha), None, True)
    yield _Section(UsualRegression.in_words, usual, has_other_effect=True)


def _lines(analysis: Analysis, rows: Sequence[Mapping[str, Any]], used: str | None, is_usual: bool) -> list[_Line]:
    return [
        _Line(
            cov_type + " *" * (cov_type == used),
            "as in Stata" if is_usual and cov_type == "CR1" else variant_of(analysis, cov_type),
            {row["term"]: row for row in rows if row["cov_type"] == cov_type},
        )
        for cov_type in dict.fromkeys(row["cov_type"] for row in rows)
    ]


def _one_effect(
    analysis: Analysis, sections: list[_Section], alpha: float, scale: numbers.Scale, caption: str
) -> Table:
    (term,), design = analysis.terms, analysis.std_err(0, "design")
    rows: list[Sequence[str]] = []
    for heading, lines, has_other_effect in sections:
        if has_other_effect:
            heading = f"Effect of {scale(lines[0].by_term[term]['estimate'])}, from {heading}"
        rows += [[heading]] * bool(heading)
        for label, gloss, by_term in lines:
            row = by_term[term]
            figures = scale(row["std_err"]), numbers.fixed(row["std_err"] / design), *inference_cells(row, scale)
            rows.append([Nested(label) if heading else label, *figures, gloss])
    ratio = "SE ratio" if analysis.is_ratio else "Ratio"
    header = ["", "Std. err.", ratio, "df", "p", numbers.interval_heading(alpha), ""]
    return Table(header, rows, "lrrrrrl", caption, ends_in_gloss=True)


def _several_effects(
    analysis: Analysis, terms: Sequence[str], sections: list[_Section], scale: numbers.Scale, caption: str
) -> Table:
    """Without intervals, to stay short: compare_crse() has them."""
    rows: list[Sequence[str]] = []
    for heading, lines, has_other_effect in sections:
        rows += [["From " * has_other_effect + heading]] * bool(heading)
        if has_other_effect:
            found = [lines[0].by_term.get(term) for term in terms]
            rows.append([Nested("Effect"), *(c for r in found for c in (scale(r["estimate"]) if r else "", "")), ""])
        for label, gloss, by_term in lines:
            figures = [cell for term in terms for cell in _error_and_p(by_term.get(term), scale)]
            rows.append([Nested(label) if heading else label, *figures, gloss])
    spans = [*((describe.term_label(analysis.trial, term), 2) for term in terms), ("", 1)]
    header = ["", *["Std. err.", "p"] * len(terms), ""]
    return Table(header, rows, f"l{'rr' * len(terms)}l", caption, spans, ends_in_gloss=True)


def _error_and_p(row: Mapping[str, Any] | None, scale: numbers.Scale) -> tuple[str, str]:
    return (scale(row["std_err"]), numbers.probability(row["pvalue"])) if row else (numbers.ABSENT, numbers.ABSENT)
