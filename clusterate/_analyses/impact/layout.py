"""The printed table and the plot of impact_table()."""

from collections.abc import Iterator, Sequence

import pandas as pd

from clusterate._analyses.impact.compute import ADJUSTMENTS, EVERYONE, Impacts
from clusterate._analyses.samples_table import sample_cells, samples_table
from clusterate._messages import Message, Voice, merge_notes, worded
from clusterate._plots import Axes, plot_intervals
from clusterate._reporting import Document, Facts, Nested, Table, numbers
from clusterate._results import describe, plots, summary


def plot(ax: Axes | None, found: Impacts, alpha: float) -> Axes:
    first, is_mixed = found.outcomes[0].overall, len(found.outcomes) > 1
    intervals = []
    for outcome in found.outcomes:
        trial, terms = outcome.overall.trial, outcome.overall.terms
        name = describe.outcome_label(trial)
        unit = describe.spread(outcome.entries[0].control) if is_mixed else 1.0
        for entry in sorted(outcome.entries, key=lambda entry: terms.index(entry.labels["term"])):
            subgroup, arm = entry.labels["subgroup"], describe.term_label(trial, entry.labels["term"])
            path = [name, *[arm] * (len(terms) > 1), *[subgroup] * (found.by is not None)]
            heading = tuple(path[0 if is_mixed else 1 : -1])
            intervals.append(plots.interval_of(entry.wald(alpha), path[-1], subgroup == EVERYONE, heading, unit))
    axis = f"Effect in control-group SDs, with {numbers.interval_heading(alpha)}"
    title = "Impacts" if found.by is None else f"Impacts by {first.trial.variable_labels.get(found.by) or found.by}"
    return plot_intervals(ax, intervals, title, axis if is_mixed else plots.effect_axis(first, alpha))


def document(found: Impacts, alpha: float, voice: Voice) -> Document:
    frame, trial = found.frame(alpha), found.outcomes[0].overall.trial
    parts: list[Facts | Table] = [Facts(list(_facts(found, frame)))]
    for term, rows in frame.groupby("term", sort=False):
        parts += _tables(
            found, rows, alpha, "" if len(rows) == len(frame) else f" of {describe.term_label(trial, str(term))}"
        )
    if found.by is not None:
        parts.append(_tests_table(found))
    return Document("Impact table", parts, worded(found.notes, voice))


def _facts(found: Impacts, frame: pd.DataFrame) -> Iterator[tuple[str, str]]:
    overall = [outcome.overall for outcome in found.outcomes]
    largest = max(overall, key=lambda analysis: analysis.trial.n_clusters)
    for outcome in found.outcomes:
        if (words := describe.outcome_in_words(outcome.overall.trial)) != outcome.name:
            yield "Outcome", words
    yield "Contrast", describe.contrast_in_words(largest.trial)
    yield "Estimand", summary.estimand_of(largest)
    yield "Design", describe.design_in_words(largest.trial)
    for note in merge_notes(
        (o.name, [Message("estimator", summary.estimator_in_words(o.overall))]) for o in found.outcomes
    ):
        yield "Estimator", str(note)
    if found.by is not None:
        used = {e.analysis.estimator.name for o in found.outcomes for e in o.subgroup_entries if e.analysis}
        fitted = f", each fitted by {' or '.join(sorted(used))}" if used else ""
        yield "Subgroups", f"by {describe.labelled(largest.trial, found.by)}{fitted}"
    yield "Covariates", summary.covariates_in_words(largest)
    yield "Std. error", summary.variance_in_words(largest.cov_type)
    if found.adjust is not None:
        yield "Adjusted p", f"{ADJUSTMENTS[found.adjust][1]}, over the table's {frame['pvalue'].count()} effects"


def _tables(found: Impacts, rows: pd.DataFrame, alpha: float, of_term: str) -> list[Table]:
    scales = {name: numbers.Scale(errors) for name, errors in rows.groupby("outcome")["std_err"]}
    effects, counts = [], []
    for position, row in rows.to_dict("index").items():
        entry, scale = found.entries[int(str(position))], scales[row["outcome"]]
        stub = row["outcome"] if row["subgroup"] == EVERYONE else Nested(row["subgroup"])
        interval = "not estimable" if row["note"] else scale.interval(row["ci_lower"], row["ci_upper"])
        pvalues = [numbers.probability(row[name]) for name in ("pvalue", "pvalue_adjusted") if name in row]
        estimates = map(scale, (row["control_mean"], row["estimate"], row["std_err"]))
        effects.append([stub, *estimates, interval, *pvalues, numbers.fixed(row["effect_size"])])
        counts.append([stub, *sample_cells(entry, scale)])
    header = ["", "Control mean", "Effect", "Std. err.", numbers.interval_heading(alpha), "p"]
    header += [*["Adj. p"] * (found.adjust is not None), "Effect size"]
    align = "l" + "r" * (len(header) - 1)
    return [Table(header, effects, align, f"Effects{of_term}"), samples_table(counts, of_term)]


def _tests_table(found: Impacts) -> Table:
    rows: list[Sequence[str]] = []
    for outcome in found.outcomes:
        terms = outcome.overall.terms
        rows += [[outcome.name]] * (len(terms) > 1)
        for term in terms:
            test, _ = outcome.test(term)
            label = Nested(term) if len(terms) > 1 else outcome.name
            dfs = numbers.count(test["df_num"]), numbers.degrees(test["df_denom"])
            rows.append([label, numbers.fixed(test["statistic"]), *dfs, numbers.probability(test["pvalue"])])
    return Table(["", "F", "df 1", "df 2", "p"], rows, "lrrrr", f"Tests of equal effects by {found.by}")
