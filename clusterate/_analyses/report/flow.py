"""Who was randomized, lost and analysed, as CONSORT draws it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clusterate._design import Trial
from clusterate._messages import counted
from clusterate._reporting import Flow, Nested, Table, numbers
from clusterate._results import describe


class Counts(NamedTuple):
    clusters: int
    rows: int


class Stages(NamedTuple):
    randomized: Counts
    lost: Counts  # for lack of a value; the clusters are those that lost every row
    excluded: Counts  # with their block
    analysed: Counts


def stages(trial: Trial, arm: int) -> Stages:
    """`arm` counts all the design's arms."""
    clusters, rows, n_lost = trial.randomized[:, arm].tolist()
    label = trial.arms.whole.labels[arm]
    own = trial.arms.labels.index(label) if label in trial.arms.labels else None
    sizes = trial.moments.count[trial.arm == own]
    lost, analysed = (
        Counts(n_lost, rows if own is None else int(trial.dropped[own])),
        Counts(int(np.count_nonzero(sizes)), int(sizes.sum())),
    )
    return Stages(
        Counts(clusters, rows),
        lost,
        Counts(clusters - n_lost - analysed.clusters, rows - lost.rows - analysed.rows),
        analysed,
    )


def _noun(trial: Trial) -> str:
    return "row" if trial.is_clustered and trial.randomized[0].sum() == trial.randomized[1].sum() else "individual"


def _in_words(trial: Trial, counts: Counts) -> list[str]:
    return [counted(counts.clusters, "cluster")] * trial.is_clustered + [counted(counts.rows, _noun(trial))]


def figure(trial: Trial, selection: Sequence[str]) -> Flow:
    arms = {describe.arm_name(trial, arm): stages(trial, arm) for arm in describe.shown_arms(trial)}
    has_excluded = any(own.excluded.rows for own in arms.values())

    def boxes(name: str, own: Stages) -> Iterator[list[str]]:
        yield [f"Allocated to {name}", *_in_words(trial, own.randomized)]
        yield ["Lost to missing values", *_in_words(trial, own.lost)]
        if has_excluded:
            yield ["Excluded with a block that lacks an arm", *_in_words(trial, own.excluded)]
        yield ["Analysed", *_in_words(trial, own.analysed)]

    top = [
        "Randomized" + " and selected" * bool(selection),
        ", ".join(_in_words(trial, Counts(*trial.randomized[:2].sum(axis=1).tolist()))),
        *selection,
    ]
    if n_outside := trial.tally.n_unplaced + trial.tally.n_zero_weight:
        top.append(f"Not counted: {counted(n_outside, 'row')} with no arm, block, cluster or weight")
    caption = f"Flow through the trial, for {describe.outcome_label(trial)}"
    return Flow(top, [list(boxes(name, own)) for name, own in arms.items()], caption)


def table(trials: Sequence[Trial]) -> Table | None:
    """Only if the outcomes differ in who was analysed."""
    arms, rows = describe.shown_arms(trials[0]), list[Sequence[str]]()
    found = [[stages(trial, arm) for arm in arms] for trial in trials]
    if all(own == found[0] for own in found):
        return None
    kept = slice(int(not trials[0].is_clustered), 2)
    for trial, by_arm in zip(trials, found, strict=True):
        rows.append([describe.outcome_label(trial)])
        for arm, own in zip(arms, by_arm, strict=True):
            counts = (own.randomized, Counts(*np.add(own.lost, own.excluded)), own.analysed)
            rows.append(
                [
                    Nested(describe.arm_name(trial, arm)),
                    *(numbers.count(n) for each in counts for n in list(each)[kept]),
                ]
            )
    units = ["Clusters", f"{_noun(trials[0]).capitalize()}s"][kept]
    spans = [(title, len(units)) for title in ("Randomized", "Lost or excluded", "Analysed")]
    return Table(["", *units * 3], rows, "l" + "r" * 3 * len(units), "Numbers analysed, by outcome", spans)
