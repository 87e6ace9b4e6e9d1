"""Sums within runs of neighbouring clusters. This is how blocks are absorbed without dummies."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Groups:
    """Consecutive, non-empty runs along the last axis of an array."""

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
        return np.add.reduceat(values, self.starts, axis=-1)

    def expand(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each member its group's value."""
        return np.repeat(values, self.sizes, axis=-1)

    def mean(self, values: Floats, weight: Floats) -> Floats:
        return self.sum(values * weight) / self.sum(weight)


def divide_or_zero(numerator: NDArray[Any], denominator: NDArray[Any]) -> Floats:
    """For means over clusters that may have no rows."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
