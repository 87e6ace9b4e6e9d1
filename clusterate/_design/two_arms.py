"""The part of a design that compares one arm with the control. It knows no outcome."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from clusterate._arrays import Floats, Ints
from clusterate._design.groups import Groups
from clusterate._design.labels import Names


@dataclass(frozen=True, eq=False)
class TwoArmDesign:
    """Slots for clusters, sorted by block, with the control slots of a block before its treated slots.

    An assignment is an order of the clusters over the slots, so these arrays stay fixed while the data moves.
    """

    allocation: Ints  # (blocks, 2) numbers of control and treated slots
    block_names: Names
    position: Ints  # in the trial, of the cluster that each slot holds under the observed assignment
    noun: str  # what was randomized

    @property
    def n_clusters(self) -> int:
        return len(self.position)

    @property
    def is_paired(self) -> bool:
        return bool((self.allocation == 1).all())

    @cached_property
    def blocks(self) -> Groups:
        return Groups(self.allocation.sum(axis=1))

    @cached_property
    def block_arms(self) -> Groups:
        """The arms within blocks: control, treated, control, treated, ..."""
        return Groups(self.allocation.ravel())

    @cached_property
    def everyone(self) -> Groups:
        """One group that holds every slot."""
        return Groups([self.n_clusters])

    @cached_property
    def treated(self) -> Floats:
        """One in each treated slot, and zero in each control slot."""
        return self.block_arms.expand(np.tile([0.0, 1.0], len(self.blocks)))

    def take(self, slots: Ints, blocks: Ints) -> Self:
        """The design of some of the slots, or of all in another order. `blocks` are theirs, in order."""
        is_taken = np.bincount(slots, minlength=self.n_clusters)
        allocation = self.block_arms.sum(is_taken).reshape(-1, 2)[blocks]
        return type(self)(allocation, self.block_names.take(blocks), self.position[slots], self.noun)
