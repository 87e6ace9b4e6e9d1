"""The tables of impact_table() for a paper."""

from collections.abc import Iterator
from dataclasses import replace

from clusterate._analyses.entries import EffectRow
from clusterate._analyses.impact.compute import Impacts, Outcome
from clusterate._inference.wald import ADJUSTMENTS
from clusterate._reporting import Nested, Table, numbers
from clusterate._results import describe, paper


def table(found: Impacts, alpha: float, digits: int | None, has_subgroups: bool) -> Table:
    trial = found.fullest.trial
    pvalues = found.frame(alpha)["pvalue_adjusted"] if found.adjust else ()
    adjusted = {entry: {"Adj. p": numbers.probability(p)} for entry, p in zip(found.entries, pvalues, strict=False)}

    def effect(entry: EffectRow, label: str, further: dict[str, str]) -> paper.Effect:
        row = paper.Effect(
            label,
            entry.labels["outcome"],
            entry.control,
            entry.treated,
            entry.analysis,
            {**adjusted.get(entry, {}), **further},
        )
        return row if has_subgroups else paper.with_related(row, alpha, digits)

    def rows(outcome: Outcome, term: str) -> Iterator[paper.Effect]:
        name = describe.row_label(outcome.trial or trial, outcome.name, outcome.full[0].control)
        yield from (effect(entry, name, {}) for entry in outcome.full if entry.labels["term"] == term)
        for by in found.by if has_subgroups else ():
            test = {"p, equal effects": numbers.probability(outcome.test(term, by)[0]["pvalue"])}
            for rank, entry in enumerate(sorted(outcome.members(term, by), key=lambda entry: entry.rank)):
                yield effect(entry, Nested(entry.title), {} if rank else dict(test))

    by_term = {term: [row for outcome in found.outcomes for row in rows(outcome, term)] for term in found.terms}
    groupings = " by " + " and by ".join(describe.label_of(trial, by) for by in found.by)
    laid_out = paper.effects_table(trial, by_term, "Effects" + groupings * has_subgroups, alpha, digits)
    if has_subgroups:
        test = "The test of equal effects, beside a grouping's first row, compares all its subgroups."
        fitted = [entry.analysis for outcome in found.outcomes for entry in outcome.subgroups if entry.analysis]
        if fitted and fitted[0].estimator.name != found.fullest.estimator.name:
            test = f"The subgroups are by {fitted[0].estimator.in_words}. {test}"
        laid_out = replace(laid_out, footnote=f"{laid_out.footnote} {test}")
    if found.adjust is None:
        return laid_out
    family = f"Adjusted p-values are by {ADJUSTMENTS[found.adjust][1]}, over {sum(p == p for p in pvalues)} effects."
    return replace(laid_out, footnote=f"{laid_out.footnote} {family}")
