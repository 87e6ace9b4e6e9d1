"""A trial as the later stages see it: clusters in a fixed order, with their blocks, arms and moments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clusterate._arrays import Ints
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
class Trial:
    """Clusters are sorted by block, arm and label."""

    request: Request
    arms: Arms
    block: Ints
    arm: Ints
    moments: Moments  # under the estimand's weights, and not yet aggregated
    block_names: Names
    cluster_names: Names
    matching: Any  # (len(order_by), m) cluster means
    dropped: Ints  # rows of each arm that lack an outcome or covariate
    tally: Tally
    notes: tuple[Message, ...]
    variable_labels: Mapping[str, str]
    outcome_meanings: Mapping[str, Mapping[Any, str]]  # a data file's value labels, by column
    subgroups: Mapping[str, Moments]  # the same clusters, holding only each subgroup's rows

    @property
    def n_clusters(self) -> int:
        return len(self.block)

    @property
    def n_blocks(self) -> int:
        return int(self.block[-1]) + 1

    @property
    def nobs(self) -> int:
        return int(self.moments.count.sum())

    @property
    def outcome(self) -> Moments:
        return self.moments.only("outcome")

    @property
    def outcome_name(self) -> str:
        return "" if self.request.outcome is None else self.request.outcome.label

    @property
    def covariates(self) -> tuple[Column, ...]:
        return tuple(column for column in self.moments.columns if column.role == "covariate")

    @property
    def is_clustered(self) -> bool:
        return bool(self.request.formula.cluster)

    @property
    def is_blocked(self) -> bool:
        return bool(self.request.formula.block)

    @property
    def allocation(self) -> Ints:
        """(blocks, arms) numbers of clusters."""
        return allocation(self.block, self.arm, len(self.arms.labels))


def allocation(block: Ints, arm: Ints, n_arms: int, n_blocks: int = 0) -> Ints:
    n_blocks = max(n_blocks, int(block.max(initial=0)) + 1)
    return np.bincount(block * n_arms + arm, minlength=n_blocks * n_arms).reshape(n_blocks, n_arms)
