"""The printed table and the plot of impact_table()."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from clusterate._analyses.entries import EffectRow
from clusterate._analyses.impact.compute import Impacts, Outcome
from clusterate._analyses.samples_table import sample_cells, samples_table
from clusterate._inference.wald import ADJUSTMENTS
from clusterate._messages import Message, Voice, merge_notes, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Nested, Table, numbers
from clusterate._results import describe, paper, plots, wording


def _shown(outcome: Outcome, term: str) -> list[EffectRow]:
    return sorted((entry for entry in outcome.entries if entry.labels["term"] == term), key=lambda entry: entry.rank)


def plot(ax: Axes | None, found: Impacts, alpha: float, for_paper: bool = False) -> Axes:
    fullest, terms, is_mixed = found.fullest, found.terms, len(found.outcomes) > 1
    terms = {term: paper.versus(fullest.trial, term) for term in terms} if for_paper else terms
    in_points = for_paper and fullest.trial.is_zero_one
    labels, intervals = fullest.trial.variable_labels, []
    for outcome in found.outcomes:
        unit = describe.spread(outcome.full[0].control) if is_mixed and not fullest.is_ratio else 1.0
        unit = 0.01 if in_points else unit
        for entry in (entry for term in terms for entry in _shown(outcome, term)):
            path = [labels.get(outcome.name) or outcome.name, *[terms[entry.labels["term"]]] * (len(terms) > 1)]
            path += [entry.title if entry.rank and for_paper else entry.labels["subgroup"]] * bool(found.by)
            heading = tuple(path[0 if is_mixed else 1 : -1])
            intervals.append(plots.interval_of(entry.wald(alpha), path[-1], not entry.rank, heading, unit))
    kind = found.scale.replace("_", " ").capitalize() if fullest.is_ratio else "Effect in control-group SDs"
    axis = f"{kind}, with {numbers.interval_heading(alpha)}" if is_mixed else plots.effect_axis(fullest, alpha)
    axis += " (percentage points)" * in_points
    title = f"Impacts by {' and by '.join(labels.get(by) or by for by in found.by)}" if found.by else "Impacts"
    return plot_intervals(ax, intervals, title, axis, fullest.is_ratio)


def document(found: Impacts, alpha: float, voice: Voice) -> Document:
    frame, terms = found.frame(alpha), found.terms
    rows = dict(zip(found.entries, frame.to_dict("records"), strict=True))
    parts: list[Facts | Table] = [Facts(list(_facts(found, frame)))]
    for term, label in terms.items():
        parts += _tables(found, term, rows, alpha, f" of {label}" * (len(terms) > 1))
    parts += [_tests_table(found, by, alpha) for by in found.by]
    return Document("Impact table", parts, worded(found.notes, voice))


def _facts(found: Impacts, frame: pd.DataFrame) -> Iterator[tuple[str, str]]:
    fullest = found.fullest
    for outcome in found.outcomes:
        if outcome.trial and (words := describe.outcome_in_words(outcome.trial)) != outcome.name:
            yield "Outcome", words
    facts = {o.name: wording.facts_of(o.analysis) for o in found.outcomes if o.analysis}
    yield from ((label, wording.facts_of(fullest)[label]) for label in ("Contrast", "Estimand", "Design"))
    yield from _by_outcome(facts, "Estimator")
    if found.by:
        used = {entry.analysis.estimator.name for o in found.outcomes for entry in o.subgroups if entry.analysis}
        fitted = f", each fitted by {' or '.join(sorted(used))}" if used else ""
        yield "Subgroups", f"by {' and by '.join(describe.labelled(fullest.trial, by) for by in found.by)}{fitted}"
    yield from _by_outcome(facts, "Covariates")
    yield from _by_outcome(facts, "Std. error")
    if fullest.is_ratio:
        yield "Effect size", "the difference in means, in control-group standard deviations"
    if found.adjust is not None:
        yield "Adjusted p", f"{ADJUSTMENTS[found.adjust][1]}, over the table's {frame['pvalue'].count()} effects"


def _by_outcome(facts: Mapping[str, Mapping[str, str]], label: str) -> list[tuple[str, str]]:
    merged = merge_notes((name, [Message("fact", own[label])]) for name, own in facts.items())
    return [(label, str(fact)) for fact in merged]


def _tables(found: Impacts, term: str, rows: Mapping[EffectRow, Any], alpha: float, of_term: str) -> list[Table]:
    effects, counts, is_ratio = [], [], found.scale != "difference"
    has_icc = any(not np.isnan(row["icc"]) for row in rows.values())
    for outcome in found.outcomes:
        entries = _shown(outcome, term)
        scale = numbers.Scale(rows[entry]["std_err"] for entry in entries)
        mean_scale = numbers.Scale(rows[e]["std_err"] * abs(e.control.mean) for e in entries) if is_ratio else scale
        for entry in entries:
            row, stub = rows[entry], Nested(entry.labels["subgroup"]) if entry.rank else outcome.name
            interval = "not estimable" if row["note"] else scale.interval(row["ci_lower"], row["ci_upper"])
            pvalues = [numbers.probability(row[name]) for name in ("pvalue", "pvalue_adjusted") if name in row]
            estimates = mean_scale(row["control_mean"]), scale(row["estimate"]), scale(row["std_err"])
            effects.append([stub, *estimates, interval, *pvalues, numbers.fixed(row["effect_size"])])
            counts.append([stub, *sample_cells(entry, scale), *[numbers.fixed(row["icc"], 3)] * has_icc])
    kind = found.scale.replace("_", " ").capitalize() if is_ratio else "Effect"
    header = ["", "Control mean", kind, "Std. err.", numbers.interval_heading(alpha), "p"]
    header += [*["Adj. p"] * (found.adjust is not None), "Effect size"]
    table = Table(header, effects, "l" + "r" * (len(header) - 1), f"Effects{of_term}")
    return [table, samples_table(counts, of_term, found.fullest.trial.is_clustered, has_icc)]


def _tests_table(found: Impacts, by: str, alpha: float) -> Table:
    """With two subgroups, their difference says more than the F statistic."""
    rows: list[Sequence[str]] = []
    terms, first = found.terms, found.outcomes[0]
    labels = {tuple(e.labels["subgroup"] for e in o.members(o.terms[0], by)) for o in found.outcomes}
    is_pair = len(labels) == 1 and len(first.members(first.terms[0], by)) == 2
    header, caption = ["", *wording.F_HEADER], f"Tests of equal effects by {by}"
    for outcome in found.outcomes:
        rows += [[outcome.name]] * (len(terms) > 1)
        for term in terms:
            cells = wording.f_test_cells(outcome.test(term, by)[0])
            if is_pair:
                (gap,) = outcome.differences(term, by, alpha)
                scale, is_ratio = numbers.Scale([gap["std_err"]]), found.scale != "difference"
                cells = [scale(gap["estimate"]), scale(gap["std_err"]), *wording.inference_cells(gap, scale)]
                header = ["", "Ratio" if is_ratio else "Diff.", "Std. err.", "df", "p", numbers.interval_heading(alpha)]
                later, earlier = (gap[key].removeprefix(f"{by} = ") for key in ("subgroup", "reference"))
                pair = f"{later} {'over' if is_ratio else 'minus'} {earlier}"
                caption = f"Tests of equal effects by {by}: {pair}"
            rows.append([Nested(term) if len(terms) > 1 else outcome.name, *cells])
    return Table(header, rows, "l" + "r" * (len(header) - 1), caption)
