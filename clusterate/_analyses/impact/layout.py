"""The printed table and the plot of impact_table()."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from clusterate._analyses.entries import Entry
from clusterate._analyses.impact.compute import ADJUSTMENTS, Impacts, Outcome
from clusterate._analyses.samples_table import sample_cells, samples_table
from clusterate._messages import Message, Voice, merge_notes, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Nested, Table, numbers
from clusterate._results import Analysis, describe, plots, summary


def _shown(outcome: Outcome, term: str) -> list[Entry]:
    return sorted((entry for entry in outcome.entries if entry.labels["term"] == term), key=lambda entry: entry.rank)


def _fullest(found: Impacts) -> Analysis:
    return max((o.analysis for o in found.outcomes if o.analysis), key=lambda analysis: analysis.trial.n_clusters)


def _terms(found: Impacts) -> dict[str, str]:
    """Each with its label."""
    trials = [outcome.trial for outcome in found.outcomes if outcome.trial]
    return {term: describe.term_label(trial, term) for trial in trials for term in describe.shown_terms(trial)}


def plot(ax: Axes | None, found: Impacts, alpha: float) -> Axes:
    fullest, terms, is_mixed = _fullest(found), _terms(found), len(found.outcomes) > 1
    labels, intervals = fullest.trial.variable_labels, []
    for outcome in found.outcomes:
        unit = describe.spread(outcome.full[0].control) if is_mixed else 1.0
        for entry in (entry for term in terms for entry in _shown(outcome, term)):
            path = [labels.get(outcome.name) or outcome.name, *[terms[entry.labels["term"]]] * (len(terms) > 1)]
            path += [entry.labels["subgroup"]] * (found.by is not None)
            heading = tuple(path[0 if is_mixed else 1 : -1])
            intervals.append(plots.interval_of(entry.wald(alpha), path[-1], not entry.rank, heading, unit))
    axis = f"Effect in control-group SDs, with {numbers.interval_heading(alpha)}"
    title = "Impacts" if found.by is None else f"Impacts by {labels.get(found.by) or found.by}"
    return plot_intervals(ax, intervals, title, axis if is_mixed else plots.effect_axis(fullest, alpha))


def document(found: Impacts, alpha: float, voice: Voice) -> Document:
    frame, terms = found.frame(alpha), _terms(found)
    rows = dict(zip(found.entries, frame.to_dict("records"), strict=True))
    parts: list[Facts | Table] = [Facts(list(_facts(found, frame)))]
    for term, label in terms.items():
        parts += _tables(found, term, rows, alpha, f" of {label}" * (len(terms) > 1))
    if found.by is not None:
        parts.append(_tests_table(found))
    return Document("Impact table", parts, worded(found.notes, voice))


def _facts(found: Impacts, frame: pd.DataFrame) -> Iterator[tuple[str, str]]:
    fullest = _fullest(found)
    for outcome in found.outcomes:
        if outcome.trial and (words := describe.outcome_in_words(outcome.trial)) != outcome.name:
            yield "Outcome", words
    facts = {o.name: summary.facts_of(o.analysis) for o in found.outcomes if o.analysis}
    yield from ((label, summary.facts_of(fullest)[label]) for label in ("Contrast", "Estimand", "Design"))
    yield from _by_outcome(facts, "Estimator")
    if found.by is not None:
        used = {entry.analysis.estimator.name for o in found.outcomes for entry in o.subgroups if entry.analysis}
        fitted = f", each fitted by {' or '.join(sorted(used))}" if used else ""
        yield "Subgroups", f"by {describe.labelled(fullest.trial, found.by)}{fitted}"
    yield from _by_outcome(facts, "Covariates")
    yield from _by_outcome(facts, "Std. error")
    if found.adjust is not None:
        yield "Adjusted p", f"{ADJUSTMENTS[found.adjust][1]}, over the table's {frame['pvalue'].count()} effects"


def _by_outcome(facts: Mapping[str, Mapping[str, str]], label: str) -> list[tuple[str, str]]:
    merged = merge_notes((name, [Message("fact", own[label])]) for name, own in facts.items())
    return [(label, str(fact)) for fact in merged]


def _tables(found: Impacts, term: str, rows: Mapping[Entry, Any], alpha: float, of_term: str) -> list[Table]:
    effects, counts = [], []
    for outcome in found.outcomes:
        entries = _shown(outcome, term)
        scale = numbers.Scale(rows[entry]["std_err"] for entry in entries)
        for entry in entries:
            row, stub = rows[entry], Nested(entry.labels["subgroup"]) if entry.rank else outcome.name
            interval = "not estimable" if row["note"] else scale.interval(row["ci_lower"], row["ci_upper"])
            pvalues = [numbers.probability(row[name]) for name in ("pvalue", "pvalue_adjusted") if name in row]
            estimates = map(scale, (row["control_mean"], row["estimate"], row["std_err"]))
            effects.append([stub, *estimates, interval, *pvalues, numbers.fixed(row["effect_size"])])
            counts.append([stub, *sample_cells(entry, scale)])
    header = ["", "Control mean", "Effect", "Std. err.", numbers.interval_heading(alpha), "p"]
    header += [*["Adj. p"] * (found.adjust is not None), "Effect size"]
    table = Table(header, effects, "l" + "r" * (len(header) - 1), f"Effects{of_term}")
    return [table, samples_table(counts, of_term, _fullest(found).trial.is_clustered)]


def _tests_table(found: Impacts) -> Table:
    rows: list[Sequence[str]] = []
    terms = _terms(found)
    for outcome in found.outcomes:
        rows += [[outcome.name]] * (len(terms) > 1)
        for term in terms:
            test, label = outcome.test(term)[0], Nested(term) if len(terms) > 1 else outcome.name
            dfs = numbers.count(test["df_num"]), numbers.degrees(test["df_denom"])
            rows.append([label, numbers.fixed(test["statistic"]), *dfs, numbers.probability(test["pvalue"])])
    return Table(["", "F", "df 1", "df 2", "p"], rows, "lrrrr", f"Tests of equal effects by {found.by}")
