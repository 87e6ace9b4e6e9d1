"""A trial as the later stages see it: clusters in a fixed order, with their blocks, arms and moments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusterate._arrays import Floats, Ints
from clusterate._design.arms import Arms
from clusterate._design.labels import Labels
from clusterate._design.moments import Column, Moments
from clusterate._design.pieces import Tally
from clusterate._design.request import Request
from clusterate._messages import Message, first_few


@dataclass(frozen=True, eq=False)
class Names:
    """The labels of blocks or clusters, turned into text only when one is shown."""

    keys: tuple[Labels, ...]

    def take(self, positions: Any) -> "Names":
        return Names(tuple(key.take(positions) for key in self.keys))

    def text(self, position: int) -> str:
        return ":".join(key.text(position) for key in self.keys) or "all"

    def first_few(self, positions: Ints) -> str:
        return first_few(map(self.text, positions), len(positions))

    def values(self, n_units: int) -> Any:
        """The labels in their own type when the key is one column."""
        if len(self.keys) == 1:
            return self.keys[0].values[self.keys[0].codes]
        return [self.text(position) for position in range(n_units)]


@dataclass(frozen=True, eq=False)
class Subgroup:
    """All the trial's clusters, holding only the subgroup's rows."""

    rank: int  # in the order that reports show them
    moments: Moments
    size: Floats
    title: str  # under the data's labels, for a reader who has not seen it


@dataclass(frozen=True, eq=False)
class Trial:
    """Clusters are sorted by block, arm and label.

    A cluster is empty, with no rows and no weight, if it has no member of a subgroup, or if it lost every row and
    `incomplete_blocks="keep"` kept its block.
    """

    request: Request
    arms: Arms
    block: Ints
    arm: Ints
    moments: Moments  # under the estimand's weights, and not yet aggregated
    size: Floats  # `cluster_size`, or else the sum of the user's own weights
    block_names: Names
    cluster_names: Names
    matching: Any  # (len(order_by), m) cluster means
    dropped: Ints  # rows of each arm that lack an outcome or covariate
    randomized: Ints  # (3, all the arms) clusters, rows, and the clusters that have no complete row
    has_lost_clusters: bool  # whether some are empty for having lost every row
    tally: Tally
    notes: tuple[Message, ...]
    variable_labels: Mapping[str, str]
    value_labels: Mapping[str, Mapping[Any, str]]  # by column
    declared_orders: Mapping[str, Sequence[str]]  # of labels, by column
    subgroups: Mapping[str, Subgroup]

    def of_subgroup(self, label: str) -> "Trial":
        return replace(self, moments=self.subgroups[label].moments, size=self.subgroups[label].size, subgroups={})

    def rank(self, column: str, label: str) -> int:
        """Where a label is shown: in the column's declared order, if it has one. Ties keep their sorted order."""
        order = self.declared_orders.get(column, ())
        return order.index(label) if label in order else 0

    @property
    def n_clusters(self) -> int:
        """Those that are not empty."""
        return int(np.count_nonzero(self.moments.count))

    @property
    def noun(self) -> str:
        """What was randomized."""
        return "cluster" if self.is_clustered else "row"

    @property
    def n_blocks(self) -> int:
        return int(self.block[-1]) + 1

    @property
    def nobs(self) -> int:
        return int(self.moments.count.sum())

    @cached_property
    def is_zero_one(self) -> bool:
        """Whether the outcome takes only the values 0 and 1."""
        return self.outcome.two_values() == (0, 1)

    def with_options(self, **changes: Any) -> "Trial":
        """The same trial under other options of the fit. They must not be those that choose or weight the rows."""
        options = replace(self.request.options, **changes)
        return replace(self, request=replace(self.request, options=options))

    @cached_property
    def outcome(self) -> Moments:
        return self.moments.only("outcome")

    @property
    def outcome_name(self) -> str:
        return self.request.outcome_name

    @property
    def covariates(self) -> tuple[Column, ...]:
        return tuple(column for column in self.moments.columns if column.role == "covariate")

    @property
    def is_clustered(self) -> bool:
        return bool(self.request.formula.cluster)

    @property
    def is_blocked(self) -> bool:
        return bool(self.request.formula.block)

    @cached_property
    def allocation(self) -> Ints:
        """(blocks, arms) numbers of clusters, the empty ones included."""
        return allocation(self.block, self.arm, len(self.arms.labels))

    @cached_property
    def occupancy(self) -> Ints:
        """`allocation` without the empty clusters."""
        if (has_rows := self.moments.count > 0).all():
            return self.allocation
        return allocation(self.block[has_rows], self.arm[has_rows], len(self.arms.labels), self.n_blocks)


def allocation(block: Ints, arm: Ints, n_arms: int, n_blocks: int = 0) -> Ints:
    n_blocks = max(n_blocks, int(block.max(initial=0)) + 1)
    return np.bincount(block * n_arms + arm, minlength=n_blocks * n_arms).reshape(n_blocks, n_arms)
