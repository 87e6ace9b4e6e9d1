"""Who was randomized, lost and analysed, as CONSORT draws it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from clusterate._design import Ints, Measurement, Trial, count_of
from clusterate._design.trial import Counts, count_by_arm
from clusterate._messages import counted
from clusterate._reporting import Flow, Nested, Table, numbers
from clusterate._results import describe, wording
from clusterate._rows.source import Unmeasured

# Why rows were not analysed, in the order that the reasons are applied. A row counts under its first.
Reason = Literal["weight", "outcome", "covariate", "outcome or covariate", "block"]


@dataclass(frozen=True, eq=False)
class Participants:
    """One outcome's way through the trial. Counts are for each arm that was randomized.

    A cluster counts under the reason that took its last row.
    """

    trial: Trial
    left_out: Mapping[Reason, Counts]
    analysed: Counts

    @classmethod
    def of(cls, trial: Trial, without_covariates: Measurement | Unmeasured | None) -> Self:
        """The counts, given the outcome's measurement without its covariates, or None if they cost no row."""
        design = trial.randomized
        remaining: dict[Reason, Counts] = {"weight": trial.weighted_counts}
        complete = count_by_arm(design, trial.n_complete)
        if without_covariates is None:
            remaining["outcome"] = complete
        elif isinstance(without_covariates, Measurement):
            remaining["outcome"] = count_by_arm(design, without_covariates.n_complete)
            remaining["covariate"] = complete
        else:
            remaining["outcome or covariate"] = complete
        sizes = [_analysed_sizes(trial, arm) for arm in range(len(design.arms.labels))]
        analysed = Counts(np.array([len(own) for own in sizes]), np.array([own.sum() for own in sizes]))
        remaining["block"] = analysed

        left_out = {}
        before = trial.randomized_counts
        for reason, after in remaining.items():
            if before.rows.sum() > after.rows.sum():
                left_out[reason] = before.less(after)
            before = after
        return cls(trial, left_out, analysed)

    @property
    def randomized(self) -> Counts:
        return self.trial.randomized_counts

    def has_the_counts_of(self, other: "Participants") -> bool:
        if self.left_out.keys() != other.left_out.keys():
            return False
        return all(np.array_equal(counts, other.left_out[reason]) for reason, counts in self.left_out.items())


def _analysed_sizes(trial: Trial, arm: int) -> Ints:
    """The rows of each analysed cluster of an arm. `arm` counts all the arms that were randomized."""
    label = trial.randomized.arms.labels[arm]
    if label not in trial.arms.labels:
        return np.zeros(0, dtype=np.intp)
    sizes = trial.moments.count[trial.arm == trial.arms.labels.index(label)]
    return sizes[sizes > 0]


def reason_in_words(reason: Reason, trial: Trial) -> str:
    """Why rows were left out, to follow a colon or a count: "outcome missing"."""
    if reason == "block":
        return "block lacks an arm"
    if reason == "weight":
        columns = [describe.label_of(trial, name) for name in trial.request.options.weighting_columns]
        return f"{' or '.join(columns)} zero or missing"
    return f"{reason} missing"


def _counts_in_words(trial: Trial, n_clusters: int, n_rows: int) -> list[str]:
    """The lines of a box: "12 schools" and, unless each has one row, "340 pupils"."""
    units = describe.units_of(trial)
    lines = [count_of(n_clusters, units.clusters)]
    if not describe.rows_are_clusters(trial):
        lines.append(count_of(n_rows, units.rows))
    return lines


def _sizes_in_words(trial: Trial, sizes: Ints) -> list[str]:
    """The line of a box on its clusters' sizes, if they have any."""
    if describe.rows_are_clusters(trial) or not len(sizes):
        return []
    if sizes.min() == sizes.max():
        return [f"size {sizes[0]:,}"]
    return [f"size {numbers.span(sizes.min(), sizes.max())}, mean {sizes.mean():,.1f}"]


def _boxes(participants: Participants, arm: int) -> Iterator[list[str]]:
    """One arm's boxes, from the top down. A reason has a box in every arm, or in none."""
    trial = participants.trial

    def lines(counts: Counts) -> list[str]:
        return _counts_in_words(trial, int(counts.clusters[arm]), int(counts.rows[arm]))

    sizes = trial.randomized.n_rows[trial.randomized.arm == arm]
    yield [
        f"Allocated to {describe.arm_name(trial, arm)}",
        *lines(participants.randomized),
        *_sizes_in_words(trial, sizes),
    ]
    for reason, counts in participants.left_out.items():
        verb = "Excluded" if reason == "block" else "Lost"
        yield [f"{verb}, {reason_in_words(reason, trial)}", *lines(counts)]
    if not participants.left_out:
        yield ["Lost", *_counts_in_words(trial, 0, 0)]
    yield ["Analysed", *lines(participants.analysed), *_sizes_in_words(trial, _analysed_sizes(trial, arm))]


def figure(participants: Participants, subject: str, selection: Sequence[str]) -> Flow:
    """The flow diagram for one outcome. `subject` ends its caption, and `selection` tells how rows were chosen."""
    trial = participants.trial
    randomized = participants.randomized
    title = "Randomized and selected" if selection else "Randomized"
    everyone = _counts_in_words(trial, int(randomized.clusters.sum()), int(randomized.rows.sum()))
    top = [title, ", ".join(everyone), *selection]
    if n_outside(trial):
        top.append(f"Not counted: {counted(n_outside(trial), 'row')} with no place in the design")

    caption = f"Flow through the trial{subject}"
    if participants.left_out and not describe.rows_are_clusters(trial):
        units = describe.units_of(trial)
        caption += f". {describe.capitalized(units.clusters)} are lost when none of their {units.rows} is left"
    return Flow(top, [list(_boxes(participants, arm)) for arm in describe.shown_arms(trial)], caption)


def n_outside(trial: Trial) -> int:
    """The data's rows that are in no arm, block or cluster, and so do not count as randomized."""
    n_weightless = trial.randomized_counts.rows.sum() - trial.weighted_counts.rows.sum()
    return int(trial.tally.n_unplaced + trial.tally.n_zero_weight - n_weightless)


def table(by_outcome: Sequence[Participants]) -> Table:
    """For each outcome and arm, the rows left out for each reason, and the numbers analysed."""
    trial = by_outcome[0].trial
    units = [describe.capitalized(name) for name in describe.units_of(trial)]
    if describe.rows_are_clusters(trial):
        units = units[1:]
    reasons = [reason for reason in get_args(Reason) if any(reason in own.left_out for own in by_outcome)]

    def cells(counts: Counts, arm: int) -> list[str]:
        both = [numbers.count(counts.clusters[arm]), numbers.count(counts.rows[arm])]
        return list(both[-len(units) :])

    rows: list[Sequence[str]] = []
    for own in by_outcome:
        rows.append([describe.outcome_label(own.trial)])
        for arm in describe.shown_arms(trial):
            n_left_out = [own.left_out[reason].rows[arm] if reason in own.left_out else 0 for reason in reasons]
            name = Nested(describe.arm_name(trial, arm))
            rows.append([name, *cells(own.randomized, arm), *map(numbers.count, n_left_out), *cells(own.analysed, arm)])

    reason_headings = [describe.capitalized(reason_in_words(reason, trial)) for reason in reasons]
    header = ["", *units, *reason_headings, *units]
    spans = [("Randomized", len(units)), (f"{units[-1]} left out", len(reasons)), ("Analysed", len(units))]
    return Table(header, rows, wording.figures_right(header), "Numbers analysed, by outcome", spans)
