"""The printed table and the plot of compare_estimators()."""

from dataclasses import replace
from typing import Any

from clusterate._analyses.estimators.compute import Candidates
from clusterate._messages import Voice, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Nested, Table, numbers
from clusterate._results import describe, paper, plots, wording


def plot(ax: Axes | None, found: Candidates, alpha: float) -> Axes:
    first, intervals = next(iter(found.analyses.values())), []
    for term in describe.shown_terms(first.trial):
        position = first.terms.index(term)
        heading = plots.arm_heading(first.trial, term)
        if default := found.as_by_ate(position):
            label = f"Recommended ({found.recommended}, design_bm)"
            intervals.append(plots.interval_of(default.row(position, "design_bm", alpha), label, True, heading))
        for name, analysis in found.analyses.items():
            row, stands_out = analysis.row(position, first.cov_type, alpha), not default and name == found.recommended
            intervals.append(plots.interval_of(row, name + " (recommended)" * stands_out, stands_out, heading))
    title = f"Intervals by estimator ({first.cov_type} errors)"
    return plot_intervals(ax, intervals, title, plots.effect_axis(first, alpha))


def document(found: Candidates, alpha: float, voice: Voice) -> Document:
    analyses = found.analyses
    first, scale = next(iter(analyses.values())), numbers.Scale(e for a in analyses.values() for e in a.std_errs)
    facts = [fact for fact in wording.facts_of(first).items() if fact[0] not in ("Estimand", "Estimator", "Chosen")]
    facts.append(("Recommended", f"{found.recommended} with design_bm, the default, because {found.reason}"))
    parts: list[Facts | Table] = [Facts(facts)]
    header = ["", "Effect", "Std. err.", "df", "p", numbers.interval_heading(alpha), "CR2 err."]
    for term in describe.shown_terms(first.trial):
        position = first.terms.index(term)
        shown = [("Recommended", default, "design_bm")] if (default := found.as_by_ate(position)) else []
        rows = []
        for name, analysis, cov_type in shown + [(name, a, a.cov_type) for name, a in analyses.items()]:
            row, robust = analysis.row(position, cov_type, alpha), scale(analysis.std_err(position, "CR2"))
            rows.append(
                [name, scale(row["estimate"]), scale(row["std_err"]), *wording.inference_cells(row, scale), robust]
            )
        parts.append(Table(header, rows, "lrrrrrr", f"Effect of {describe.term_label(first.trial, term)}"))
    estimands: dict[str, list[str]] = {}
    for name, analysis in analyses.items():
        estimands.setdefault(wording.estimand_of(analysis), []).append(name)
    parts.append(Facts([("Estimand", f"{', '.join(names)}: {words}") for words, names in estimands.items()]))
    if found.excluded:
        named = (why if why.kind == "unsuited_estimator" else why.headed(f"{n}. ") for n, why in found.excluded.items())
        parts.append(Facts([("Left out", words) for words in worded(named, voice)]))
    return Document(f"Estimators of the effect on {first.trial.outcome_name}", parts, worded(found.notes, voice))


def paper_table(found: Candidates, alpha: float, digits: int | None) -> Table:
    first, rows = next(iter(found.analyses.values())), list[tuple[str, Any]]()
    for term in describe.shown_terms(first.trial):
        position, lead = first.terms.index(term), Nested if len(first.terms) > 1 else str
        rows += [(paper.versus(first.trial, term), None)] * (len(first.terms) > 1)
        rows += [(lead(a.estimator.title), a.row(position, a.cov_type, alpha)) for a in found.analyses.values()]
    caption = f"Effect on {describe.outcome_label(first.trial)}, by estimator"
    return replace(paper.estimates_table(rows, first, alpha, digits, names_method=False), caption=caption)
