"""Sums within runs of neighbouring clusters. This is how blocks are absorbed without dummies."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clusterate._arrays import Floats, Ints, Mask

_SMALL_DESIGN = 4096  # groups times members, up to which a matrix product sums a batch of draws fastest
_LONG_GROUP = 1000


class Groups:
    """Consecutive runs along the last axis of an array."""

    def __init__(self, sizes: Any) -> None:
        self.sizes: Ints = np.asarray(sizes, dtype=np.intp)
        self.starts: Ints = np.cumsum(self.sizes) - self.sizes

    @classmethod
    def of_sorted(cls, codes: Ints) -> Self:
        """The runs of codes 0, 1, 2, ..., which must all occur."""
        return cls(np.bincount(codes))

    def __len__(self) -> int:
        return len(self.sizes)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        if values.ndim > 2 and len(self) * values.shape[-1] <= _SMALL_DESIGN:
            return values @ self._membership
        if self._is_filled is None:
            return np.add.reduceat(values, self.starts, axis=-1)
        filled = np.add.reduceat(values, self.starts[self._is_filled], axis=-1)
        sums = np.zeros((*filled.shape[:-1], len(self)), dtype=filled.dtype)
        sums[..., self._is_filled] = filled
        return sums

    @cached_property
    def _is_filled(self) -> Mask | None:
        """None if no run is empty, as is usual."""
        return None if self.sizes.all() else self.sizes > 0

    @cached_property
    def _membership(self) -> Floats:
        return np.repeat(np.eye(len(self)), self.sizes, axis=0)

    def dot(self, values: Floats, weight: Floats) -> Floats:
        """Weighted sums. Long groups are taken one by one, which needs no copy of `values`."""
        if weight.ndim > 1 or len(weight) < _LONG_GROUP * len(self):
            return self.sum(values * weight)
        runs = map(slice, self.starts, self.starts + self.sizes)
        return np.stack([values[..., run] @ weight[run] for run in runs], axis=-1)

    def expand(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each member its group's value."""
        return np.repeat(values, self.sizes, axis=-1)

    def mean(self, values: Floats, weight: Floats) -> Floats:
        return self.dot(values, weight) / self.sum(weight)


def divide_or_zero(numerator: NDArray[Any], denominator: NDArray[Any]) -> Floats:
    """For means over clusters that may have no rows."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
