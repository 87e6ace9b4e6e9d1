"""Sums within runs of neighbouring clusters. This is how blocks are absorbed without dummies."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clusterate._arrays import Floats, Ints, Mask

_SMALL_DESIGN = 4096  # groups times members, up to which a matrix product sums a batch of draws fastest
_MANY_GROUPS = 4096
_SHORT_GROUP = 4
_LONG_GROUP = 1000


class Groups:
    """Consecutive runs along the last axis of an array.

    Long runs are taken one by one, and many short runs of one length by strides. Neither needs a temporary array of
    full length.
    """

    def __init__(self, sizes: Any) -> None:
        self.sizes: Ints = np.asarray(sizes, dtype=np.intp)
        self.starts: Ints = self.sizes.cumsum() - self.sizes

    @classmethod
    def of_sorted(cls, codes: Ints) -> Self:
        """The runs of codes 0, 1, 2, ..., which must all occur."""
        return cls(np.bincount(codes))

    def __len__(self) -> int:
        return len(self.sizes)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each group's total, which is zero for an empty group."""
        if values.ndim > 2 and len(self) * values.shape[-1] <= _SMALL_DESIGN:
            return values @ self._membership
        if self._strides and values.dtype.kind == "f":  # reduceat is slow on short runs
            sums = values[..., self._strides[0]].copy()
            for stride in self._strides[1:]:
                sums += values[..., stride]
            return sums
        if self._is_filled is None:
            return np.add.reduceat(values, self.starts, axis=-1)
        filled = np.add.reduceat(values, self.starts[self._is_filled], axis=-1)
        sums = np.zeros((*filled.shape[:-1], len(self)), dtype=filled.dtype)
        sums[..., self._is_filled] = filled
        return sums

    def dot(self, values: Floats, weight: Floats) -> Floats:
        """Each group's weighted total."""
        if weight.ndim == 1 and self.long_runs:
            return np.stack([values[..., run] @ weight[run] for run in self.long_runs], axis=-1)
        if self._strides:
            first = self._strides[0]
            sums = values[..., first] * weight[..., first]
            for stride in self._strides[1:]:
                sums += values[..., stride] * weight[..., stride]
            return sums
        return self.sum(values * weight)

    def mean(self, values: Floats, weight: Floats) -> Floats:
        """Each group's weighted mean."""
        return self.dot(values, weight) / self.sum(weight)

    def expand(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each member its group's value."""
        return values.repeat(self.sizes, axis=-1)

    def add_to(self, target: Floats, values: Floats, factor: Floats | None = None) -> None:
        """Add each group's value to its members, in place, times their own factors."""
        if factor is None:
            for members, amount in self._paired_with_members(values):
                target[..., members] += amount
        elif self.long_runs or self._strides:
            for members, amount in self._paired_with_members(values):
                target[..., members] += amount * factor[members]
        else:
            amounts = self.expand(values)
            amounts *= factor
            target += amounts

    def deviations(self, values: Floats, centres: Floats, out: Floats | None = None) -> Floats:
        """Each member's value less its group's centre."""
        if out is None:
            out = np.empty(values.shape)
        for members, centre in self._paired_with_members(centres):
            np.subtract(values[..., members], centre, out=out[..., members])
        return out

    def _paired_with_members(self, values: Floats) -> list[tuple[slice, Floats]]:
        """Slices that cover the members, each with the groups' values in a shape that broadcasts over it."""
        if self.long_runs:
            return [(run, values[..., group, None]) for group, run in enumerate(self.long_runs)]
        if self._strides:
            return [(stride, values) for stride in self._strides]
        if len(self) == 1:
            return [(slice(None), values)]
        return [(slice(None), self.expand(values))]

    @cached_property
    def long_runs(self) -> list[slice]:
        """Each group's members. The list is empty unless the runs are long enough to be taken one by one."""
        if self.sizes.sum() < _LONG_GROUP * len(self):
            return []
        ends = self.starts + self.sizes
        return list(map(slice, self.starts.tolist(), ends.tolist()))

    @cached_property
    def _strides(self) -> list[slice]:
        """The groups' first members, their second, and so on. Empty unless many groups have one short length."""
        if len(self) <= _MANY_GROUPS:
            return []
        size = int(self.sizes[0])
        if size > _SHORT_GROUP or (self.sizes != size).any():
            return []
        return [slice(first, None, size) for first in range(size)]

    @cached_property
    def _is_filled(self) -> Mask | None:
        """Whether each group has members; None if all have, as is usual."""
        return None if self.sizes.all() else self.sizes > 0

    @cached_property
    def _membership(self) -> Floats:
        """(members, groups) dummies."""
        return np.repeat(np.eye(len(self)), self.sizes, axis=0)


def divide_or_zero(numerator: NDArray[Any], denominator: NDArray[Any]) -> Floats:
    """The quotient, and zero where the denominator is not positive, as for the mean of a cluster with no rows."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def stretches(length: int, step: int) -> list[slice]:
    """Slices of `step` positions that cover `length`, so that temporary arrays stay in cache."""
    return [slice(start, start + step) for start in range(0, length, step)]
