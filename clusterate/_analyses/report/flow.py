"""Who was randomized, lost and analysed, as CONSORT draws it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clusterate._design import Trial
from clusterate._messages import counted
from clusterate._reporting import Flow, Nested, Table, numbers
from clusterate._results import describe, wording


class Counts(NamedTuple):
    """Numbers of clusters and of rows."""

    clusters: int
    rows: int

    def less(self, other: "Counts") -> "Counts":
        return Counts(self.clusters - other.clusters, self.rows - other.rows)


class Stages(NamedTuple):
    """One arm's counts at each stage of the flow diagram."""

    randomized: Counts
    lost: Counts  # for lack of a value; the clusters are those that lost every row
    excluded: Counts  # with their block
    analysed: Counts


def stages(trial: Trial, arm: int) -> Stages:
    """One arm's way through the trial. `arm` counts all the arms that were randomized."""
    randomized = Counts(int(trial.weighted_counts.clusters[arm]), int(trial.weighted_counts.rows[arm]))
    lost = Counts(int(trial.lost.clusters[arm]), int(trial.lost.rows[arm]))
    analysed = Counts(0, 0)
    label = trial.randomized.arms.labels[arm]
    if label in trial.arms.labels:
        sizes = trial.moments.count[trial.arm == trial.arms.labels.index(label)]
        analysed = Counts(int(np.count_nonzero(sizes)), int(sizes.sum()))
    return Stages(randomized, lost, randomized.less(lost).less(analysed), analysed)


def _everyone(trial: Trial) -> Counts:
    """The clusters and rows, in all the arms, that were randomized and have a weight."""
    return Counts(int(trial.weighted_counts.clusters.sum()), int(trial.weighted_counts.rows.sum()))


def _row_noun(trial: Trial) -> str:
    """What a row is called: an individual, unless each cluster has just one."""
    everyone = _everyone(trial)
    if trial.is_clustered and everyone.clusters == everyone.rows:
        return "row"
    return "individual"


def _in_words(trial: Trial, counts: Counts) -> list[str]:
    """The lines of a box: "12 clusters", if clusters were randomized, and "340 individuals"."""
    rows = counted(counts.rows, _row_noun(trial))
    if trial.is_clustered:
        return [counted(counts.clusters, "cluster"), rows]
    return [rows]


def figure(trial: Trial, selection: Sequence[str]) -> Flow:
    """The flow diagram for one outcome. `selection` tells how a command chose the rows."""
    arms = {describe.arm_name(trial, arm): stages(trial, arm) for arm in describe.shown_arms(trial)}
    has_excluded = any(arm.excluded.rows for arm in arms.values())

    def boxes(name: str, arm: Stages) -> Iterator[list[str]]:
        yield [f"Allocated to {name}", *_in_words(trial, arm.randomized)]
        yield ["Lost to missing values", *_in_words(trial, arm.lost)]
        if has_excluded:
            yield ["Excluded with a block that lacks an arm", *_in_words(trial, arm.excluded)]
        yield ["Analysed", *_in_words(trial, arm.analysed)]

    title = "Randomized and selected" if selection else "Randomized"
    top = [title, ", ".join(_in_words(trial, _everyone(trial))), *selection]
    n_outside = trial.tally.n_unplaced + trial.tally.n_zero_weight
    if n_outside:
        top.append(f"Not counted: {counted(n_outside, 'row')} with no arm, block, cluster or weight")
    caption = f"Flow through the trial, for {describe.outcome_label(trial)}"
    return Flow(top, [list(boxes(name, arm)) for name, arm in arms.items()], caption)


def table(trials: Sequence[Trial]) -> Table | None:
    """The numbers analysed for each outcome, or None if they are the same for all."""
    arms = describe.shown_arms(trials[0])
    by_outcome = [[stages(trial, arm) for arm in arms] for trial in trials]
    if all(by_arm == by_outcome[0] for by_arm in by_outcome):
        return None

    is_clustered = trials[0].is_clustered
    rows: list[Sequence[str]] = []
    for trial, by_arm in zip(trials, by_outcome, strict=True):
        rows.append([describe.outcome_label(trial)])
        for arm, arm_stages in zip(arms, by_arm, strict=True):
            row: list[str] = [Nested(describe.arm_name(trial, arm))]
            left_out = arm_stages.randomized.less(arm_stages.analysed)
            for counts in (arm_stages.randomized, left_out, arm_stages.analysed):
                if is_clustered:
                    row.append(numbers.count(counts.clusters))
                row.append(numbers.count(counts.rows))
            rows.append(row)

    units = [f"{_row_noun(trials[0]).capitalize()}s"]
    if is_clustered:
        units.insert(0, "Clusters")
    spans = [(title, len(units)) for title in ("Randomized", "Lost or excluded", "Analysed")]
    header = ["", *units * len(spans)]
    return Table(header, rows, wording.figures_right(header), "Numbers analysed, by outcome", spans)
