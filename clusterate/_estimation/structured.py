"""Cluster-by-cluster matrices that are diagonal plus low rank, held as thin factors and never formed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from clusterate._design import Floats, Groups, Ints, Mask
from clusterate._design.groups import stretches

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
        """This matrix plus left' right or, with `within`, plus the entries of it that lie within those groups.

        All the terms within groups of one matrix, or of a product, must share their groups.
        """
        if within is None or len(within) == 1:
            return replace(self, left=_stack(self.left, left), right=_stack(self.right, right))
        local_left = _stack(self.local_left, left)
        local_right = _stack(self.local_right, right)
        return replace(self, groups=within, local_left=local_left, local_right=local_right)

    def __add__(self, other: Self) -> Self:
        total = replace(self, diagonal=self.diagonal + other.diagonal).plus(other.left, other.right)
        if other.groups is None:
            return total
        return total.plus(other.local_left, other.local_right, within=other.groups)

    def __matmul__(self, other: Self) -> Self:
        return type(self)(
            diagonal=self.diagonal * other.diagonal,
            groups=self.groups or other.groups,
            local_left=_stack(self._apply_within_groups(other.local_left), self.local_left),
            local_right=_stack(other.local_right, self.local_right * other.diagonal),
            left=_stack(self.apply(other.left), self.left),
            right=_stack(other.right, other.transposed()._apply_within_groups(self.right)),
        )

    def transposed(self) -> Self:
        return type(self)(self.diagonal, self.groups, self.local_right, self.local_left, self.right, self.left)

    def placed(self, positions: Ints, groups: Groups) -> Self:
        """This matrix in some rows and columns of a larger one of zeros, whose `groups` take the place of its own."""
        place = partial(among_zeros, positions=positions, length=int(groups.sizes.sum()))
        placed = self.from_diagonal(place(self.diagonal)).plus(place(self.left), place(self.right))
        if self.groups is None:
            return placed
        return placed.plus(place(self.local_left), place(self.local_right), within=groups)

    def apply(self, vectors: Floats) -> Floats:
        """This matrix times each vector along the last axis."""
        product = self._apply_within_groups(vectors)
        if len(self.left):
            product += (vectors @ self.right.T) @ self.left
        return product

    def _apply_within_groups(self, vectors: Floats) -> Floats:
        """`apply` without the term that links different groups."""
        product = vectors * self.diagonal
        if self.groups is not None and vectors.size:
            for left, right in zip(self.local_left, self.local_right, strict=True):
                self.groups.add_to(product, self.groups.dot(vectors, right), left)
        return product

    def half_of_square(self) -> Self:
        """H such that H + H' is this matrix times its transpose. It has no more factors than this one."""
        local = self.local_right * self.diagonal
        if self.groups is not None:
            for left, right in zip(self.local_left, self.local_right, strict=True):
                self.groups.add_to(local, self.groups.dot(self.local_right, right) / 2, left)
        overall = self._apply_within_groups(self.right)
        halved = self.right @ self.right.T / 2
        for part in stretches(len(self.diagonal), _STRETCH):
            overall[:, part] += halved @ self.left[:, part]
        return replace(self, diagonal=self.diagonal**2 / 2, local_right=local, right=overall)

    def half_of_square_by_group(self, other: Self) -> Self | None:
        """A group-by-group H such that H + H' has the non-zero eigenvalues of (self @ other) times its transpose.

        This matrix must take one weighted sum of each group, so that a group's rows of the product are multiples of
        one row, and `other` must have no term within groups. The result is None otherwise.
        """
        if self.groups is None or other.groups is not None:
            return None
        if len(self.local_left) != 1 or len(self.left) or self.diagonal.any():
            return None
        groups = self.groups
        lengths = np.sqrt(groups.dot(self.local_left[0], self.local_left[0]))
        weights = self.local_right[0] * groups.expand(lengths)

        # A group's row is `own` in its own columns, plus its column of `left` times other.right.
        own = weights * other.diagonal
        left = groups.dot(other.left, weights)
        right = groups.dot(other.right, own) + (other.right @ other.right.T / 2) @ left
        return self.from_diagonal(groups.dot(own, own) / 2).plus(left, right)

    def trace(self) -> float:
        return float(self.diagonal.sum() + np.vdot(self.local_left, self.local_right) + np.vdot(self.left, self.right))

    def symmetric_traces(self) -> tuple[float, float]:
        """tr(Q) and tr(QQ), for Q this matrix plus its transpose. Both are NaN if they are lost in rounding."""
        local = np.einsum("rj,rj->j", self.local_left, self.local_right)
        overall = np.einsum("rj,rj->j", self.left, self.right)
        low_rank_diagonal = local + overall
        magnitude = np.abs(local) + np.abs(overall)
        diagonal = self.diagonal + low_rank_diagonal
        half_trace = diagonal.sum()
        if not half_trace > _LOST * magnitude.sum():
            return np.nan, np.nan

        on_diagonal = diagonal @ diagonal
        is_heavy = magnitude**2 > _MAX_CANCELLATION * on_diagonal
        light = self
        off_diagonal = 0.0
        if is_heavy.any():
            off_diagonal = self._squares_off_diagonal(is_heavy)
            light = self._with_factors_only_in(~is_heavy)
            low_rank_diagonal = np.where(is_heavy, 0.0, low_rank_diagonal)
        off_diagonal += light._symmetric_low_rank_norm() - 4 * low_rank_diagonal @ low_rank_diagonal
        return float(2 * half_trace), float(4 * on_diagonal + max(off_diagonal, 0.0))

    def _squares_off_diagonal(self, is_heavy: Mask) -> float:
        """The sum of Q's squared entries in the heavy rows and columns, off the diagonal, taken a row at a time."""
        # An entry in a light column stands for its mirror image too.
        multiplicity = np.where(is_heavy, 1.0, 2.0)
        total = 0.0
        for row in np.flatnonzero(is_heavy):
            unit = np.zeros(len(is_heavy))
            unit[row] = 1.0
            entries = self.apply(unit) + self.transposed().apply(unit)
            entries[row] = 0.0
            total += float(entries**2 @ multiplicity)
        return total

    def _with_factors_only_in(self, is_kept: Mask) -> Self:
        """This matrix with its low-rank terms set to zero in the other rows and columns."""
        return replace(
            self,
            local_left=self.local_left * is_kept,
            local_right=self.local_right * is_kept,
            left=self.left * is_kept,
            right=self.right * is_kept,
        )

    def _symmetric_low_rank_norm(self) -> float:
        """The sum of the squared entries of the low-rank terms plus their transpose."""
        mixed = self.left @ self.right.T
        total = np.vdot(self.left @ self.left.T, self.right @ self.right.T) + np.vdot(mixed, mixed.T)
        total += self._overlap_with_local(self.local_left, self.local_right)
        total += 2 * self._overlap_with_local(self.left, self.right)
        return float(2 * total)

    def _overlap_with_local(self, left: Floats, right: Floats) -> float:
        """The sum of the entries of left' right, each times that of the term within groups plus its transpose."""
        if self.groups is None:
            return 0.0
        dot = self.groups.dot
        total = 0.0
        for local_left, local_right in zip(self.local_left, self.local_right, strict=True):
            total += float(np.vdot(dot(left, local_left), dot(right, local_right)))
            total += float(np.vdot(dot(left, local_right), dot(right, local_left)))
        return total


def among_zeros(values: Floats, positions: Ints, length: int) -> Floats:
    """The values at these positions of a longer last axis, with zeros at the others."""
    placed = np.zeros((*values.shape[:-1], length))
    placed[..., positions] = values
    return placed


def _stack(top: Floats, bottom: Floats) -> Floats:
    """The rows of both factors, with no copy if either has none."""
    if not len(top):
        return bottom
    if not len(bottom):
        return top
    return np.concatenate([top, bottom])
