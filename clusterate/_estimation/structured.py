"""Cluster-by-cluster matrices that are diagonal plus low rank, held as thin factors and never formed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from clusterate._design import Floats, Groups

# A row whose diagonal term cancels by more than this factor is summed entry by entry, to keep its precision.
_MAX_CANCELLATION = 1e6
_STRETCH = 1 << 13  # slots, so that a product stays in cache
_LOST = 1e-12  # a sum this small a share of its terms has under four good digits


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
            return replace(self, left=_stack(self.left, left), right=_stack(self.right, right))
        local_left, local_right = _stack(self.local_left, left), _stack(self.local_right, right)
        return replace(self, groups=within, local_left=local_left, local_right=local_right)

    def __add__(self, other: Self) -> Self:
        total = replace(self, diagonal=self.diagonal + other.diagonal).plus(other.left, other.right)
        return total if other.groups is None else total.plus(other.local_left, other.local_right, within=other.groups)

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
        if self.groups is not None and vectors.size:
            for left, right in zip(self.local_left, self.local_right, strict=True):
                self.groups.add_to(product, self.groups.dot(vectors, right), left)
        return product

    def __matmul__(self, other: Self) -> Self:
        return type(self)(
            self.diagonal * other.diagonal,
            self.groups or other.groups,
            _stack(self._apply_within_groups(other.local_left), self.local_left),
            _stack(other.local_right, self.local_right * other.diagonal),
            _stack(self.apply(other.left), self.left),
            _stack(other.right, other.transposed()._apply_within_groups(self.right)),
        )

    def half_of_square(self) -> Self:
        """H such that H + H' is this matrix times its transpose. It has no more factors than this one."""
        local = self.local_right * self.diagonal
        if self.groups is not None:
            for left, right in zip(self.local_left, self.local_right, strict=True):
                self.groups.add_to(local, self.groups.dot(self.local_right, right) / 2, left)
        overall = self._apply_within_groups(self.right)
        halved = self.right @ self.right.T / 2
        for stretch in (slice(start, start + _STRETCH) for start in range(0, len(self.diagonal), _STRETCH)):
            overall[:, stretch] += halved @ self.left[:, stretch]
        return replace(self, diagonal=self.diagonal**2 / 2, local_right=local, right=overall)

    def trace(self) -> float:
        return float(self.diagonal.sum() + np.vdot(self.local_left, self.local_right) + np.vdot(self.left, self.right))

    def symmetric_traces(self) -> tuple[float, float]:
        """tr(Q) and tr(QQ), for Q this matrix plus its transpose. Both are NaN if they are lost in rounding."""
        local = np.einsum("rj,rj->j", self.local_left, self.local_right)
        overall = np.einsum("rj,rj->j", self.left, self.right)
        low_rank, size = local + overall, np.abs(local) + np.abs(overall)
        diagonal = self.diagonal + low_rank
        if not diagonal.sum() > _LOST * size.sum():
            return np.nan, np.nan
        on_diagonal = diagonal @ diagonal
        is_heavy = size**2 > _MAX_CANCELLATION * on_diagonal
        light, off_diagonal = self, 0.0
        if is_heavy.any():
            for row in np.flatnonzero(is_heavy):
                unit = (np.arange(len(diagonal)) == row) * 1.0
                entries = (self.apply(unit) + self.transposed().apply(unit)) * (1 - unit)
                off_diagonal += float(entries**2 @ np.where(is_heavy, 1.0, 2.0))
            factors = (self.local_left, self.local_right, self.left, self.right)
            light = type(self)(self.diagonal, self.groups, *(factor * ~is_heavy for factor in factors))
            low_rank = low_rank * ~is_heavy
        off_diagonal += light._symmetric_low_rank_norm() - 4 * low_rank @ low_rank
        return float(2 * diagonal.sum()), float(4 * on_diagonal + max(off_diagonal, 0.0))

    def _symmetric_low_rank_norm(self) -> float:
        """The sum of the squared entries of the low-rank terms plus their transpose."""
        mixed = self.left @ self.right.T
        total = np.vdot(self.left @ self.left.T, self.right @ self.right.T) + np.vdot(mixed, mixed.T)
        if self.groups is not None:
            dot = self.groups.dot
            for a, b in zip(self.local_left, self.local_right, strict=True):
                for times, left, right in ((1, self.local_left, self.local_right), (2, self.left, self.right)):
                    total += times * (np.vdot(dot(left, a), dot(right, b)) + np.vdot(dot(left, b), dot(right, a)))
        return float(2 * total)


def _stack(top: Floats, bottom: Floats) -> Floats:
    return np.concatenate([top, bottom]) if len(top) and len(bottom) else top if len(top) else bottom
