"""The printed table and the plot of compare_estimators()."""

from clusterate._analyses.estimators.compute import Candidates
from clusterate._messages import Voice, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Table, numbers
from clusterate._results import describe, plots, wording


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
