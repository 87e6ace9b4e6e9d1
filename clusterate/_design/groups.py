"""Sums within runs of neighbouring clusters. This is how blocks are absorbed without dummies."""

from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clusterate._arrays import Floats, Ints, Mask

_SMALL_DESIGN = 4096  # groups times members, up to which a matrix product sums a batch of draws fastest
_SHORT_GROUP, _LONG_GROUP = 4, 1000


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
        if self._common_size and values.dtype.kind == "f":  # reduceat is slow on short runs
            return reduce(np.add, (values[..., i :: self._common_size] for i in range(self._common_size)))
        if self._is_filled is None:
            return np.add.reduceat(values, self.starts, axis=-1)
        filled = np.add.reduceat(values, self.starts[self._is_filled], axis=-1)
        sums = np.zeros((*filled.shape[:-1], len(self)), dtype=filled.dtype)
        sums[..., self._is_filled] = filled
        return sums

    @cached_property
    def _common_size(self) -> int:
        """Zero unless there are many runs, all of one short length."""
        is_even = len(self) > _SMALL_DESIGN and self.sizes.min() == self.sizes.max()
        return int(self.sizes[0]) if is_even and 1 < self.sizes[0] <= _SHORT_GROUP else 0

    @cached_property
    def _long_runs(self) -> list[slice]:
        """Empty unless the runs are long enough to be taken one by one, which needs no array of full length."""
        is_long = self.sizes.sum() >= _LONG_GROUP * len(self)
        return list(map(slice, self.starts, self.starts + self.sizes)) if is_long else []

    @cached_property
    def _is_filled(self) -> Mask | None:
        """None if no run is empty, as is usual."""
        return None if self.sizes.all() else self.sizes > 0

    @cached_property
    def _membership(self) -> Floats:
        return np.repeat(np.eye(len(self)), self.sizes, axis=0)

    def dot(self, values: Floats, weight: Floats) -> Floats:
        """Weighted sums."""
        if weight.ndim > 1 or not self._long_runs:
            return self.sum(values * weight)
        return np.stack([values[..., run] @ weight[run] for run in self._long_runs], axis=-1)

    def add_to(self, target: Floats, values: Floats, factor: Floats | None = None) -> None:
        """Add each group's value to its members, in place, times their own factors."""
        if not self._long_runs:
            expanded = self.expand(values)
            target += expanded if factor is None else np.multiply(expanded, factor, out=expanded)
        for group, run in enumerate(self._long_runs):
            target[..., run] += values[..., group, None] * (1.0 if factor is None else factor[run])

    def expand(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each member its group's value."""
        return np.repeat(values, self.sizes, axis=-1)

    def mean(self, values: Floats, weight: Floats) -> Floats:
        return self.dot(values, weight) / self.sum(weight)


def divide_or_zero(numerator: NDArray[Any], denominator: NDArray[Any]) -> Floats:
    """For means over clusters that may have no rows."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
