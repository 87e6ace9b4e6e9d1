"""Cluster-by-cluster matrices that are diagonal plus low rank, held as thin factors and never formed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from clusterate._reduction.groups import Floats, Groups

# A row whose diagonal term cancels by more than this factor is summed entry by entry, to keep its precision.
_MAX_CANCELLATION = 1e6


@dataclass(frozen=True, eq=False)
class Structured:
    """diag(diagonal) + local_left' local_right within each group + left' right. Factors are (rank, m)."""

    diagonal: Floats
    groups: Groups | None
    local_left: Floats
    local_right: Floats
    left: Floats
    right: Floats

    @classmethod
    def from_diagonal(cls, diagonal: Floats) -> Self:
        empty = np.empty((0, len(diagonal)))
        return cls(diagonal, None, empty, empty, empty, empty)

    def plus(self, left: Floats, right: Floats, within: Groups | None = None) -> Self:
        """Add a low-rank term. All the terms within groups of one matrix, or product, must share their groups."""
        if within is None or len(within) == 1:
            return replace(self, left=np.vstack([self.left, left]), right=np.vstack([self.right, right]))
        local_left, local_right = np.vstack([self.local_left, left]), np.vstack([self.local_right, right])
        return replace(self, groups=within, local_left=local_left, local_right=local_right)

    def transposed(self) -> Self:
        return type(self)(self.diagonal, self.groups, self.local_right, self.local_left, self.right, self.left)

    def apply(self, vectors: Floats) -> Floats:
        """Multiply each vector along the last axis."""
        product = self._apply_within_groups(vectors)
        if len(self.left):
            product += (vectors @ self.right.T) @ self.left
        return product

    def _apply_within_groups(self, vectors: Floats) -> Floats:
        product = vectors * self.diagonal
        if self.groups is not None:
            for left, right in zip(self.local_left, self.local_right, strict=True):
                product += left * self.groups.expand(self.groups.sum(vectors * right))
        return product

    def __matmul__(self, other: Self) -> Self:
        return type(self)(
            self.diagonal * other.diagonal,
            self.groups or other.groups,
            np.vstack([self._apply_within_groups(other.local_left), self.local_left]),
            np.vstack([other.local_right, self.local_right * other.diagonal]),
            np.vstack([self.apply(other.left), self.left]),
            np.vstack([other.right, other.transposed()._apply_within_groups(self.right)]),
        )

    def traces(self) -> tuple[float, float]:
        """tr(Q) and tr(QQ) of a symmetric matrix."""
        low_rank = np.einsum("rj,rj->j", self.local_left, self.local_right)
        low_rank += np.einsum("rj,rj->j", self.left, self.right)
        diagonal = self.diagonal + low_rank
        on_diagonal = diagonal @ diagonal
        is_heavy = low_rank**2 > _MAX_CANCELLATION * on_diagonal
        light, off_diagonal = self, 0.0
        if is_heavy.any() and diagonal.sum() > 1e-13 * np.abs(self.diagonal).sum():
            for row in np.flatnonzero(is_heavy):
                entries = self.apply((np.arange(len(diagonal)) == row) * 1.0)
                entries[row] = 0.0
                off_diagonal += float(entries**2 @ np.where(is_heavy, 1.0, 2.0))
            factors = (self.local_left, self.local_right, self.left, self.right)
            light = type(self)(self.diagonal, self.groups, *(factor * ~is_heavy for factor in factors))
            low_rank = low_rank * ~is_heavy
        off_diagonal += light._low_rank_norm() - low_rank @ low_rank
        return float(diagonal.sum()), float(on_diagonal + max(off_diagonal, 0.0))

    def _low_rank_norm(self) -> float:
        """The sum of the squared entries of the low-rank terms."""
        total = np.sum((self.left @ self.left.T) * (self.right @ self.right.T))
        if self.groups is not None:
            add = self.groups.sum
            for left, right in zip(self.local_left, self.local_right, strict=True):
                total += np.sum(add(self.local_left * left) * add(self.local_right * right))
                total += 2 * np.sum(add(self.left * left) * add(self.right * right))
        return float(total)
