"""Per-cluster weights, means and cross-products: all that later stages know of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from clusterate._arrays import Floats, Ints, Mask
from clusterate._design.groups import Groups, divide_or_zero

# The powers of the row weights under which moments are kept. Only CR2 and the ICC need the last two.
WEIGHT_POWERS = (1, 0, 2)
_STRETCH_VALUES = 1 << 16  # so that a temporary array stays in cache
_CODINGS = ((0, 1), (1, 2), (0, 100), (-1, 1))

Role = Literal["covariate", "outcome", "receipt", "matching", "size"]  # columns stand in this order


@dataclass(frozen=True)
class Column:
    role: Role
    name: str
    term: int | None = None  # the position, among the formula's covariates, of the term that it codes
    is_category: bool = False  # some factor of that term is
    marks_missing: str | None = None  # the imputed variable, if this is its indicator
    by_arm: bool = False  # each arm has its own slope on it

    @classmethod
    def indicator(cls, variable: str) -> Self:
        return cls("covariate", f"{variable}[missing]", marks_missing=variable)


@dataclass(frozen=True, eq=False)
class Moments:
    """Moments of p columns in m clusters.

    The leading axis runs over WEIGHT_POWERS. It has length one when weights are equal within every cluster,
    because the three means and covariances then agree.
    """

    columns: tuple[Column, ...]
    count: Ints  # (m,) rows
    totals: Floats  # (powers, m) sums of weights
    means: Floats  # (powers, p, m)
    covariances: Floats | None  # (powers, m, p, p), divided by `totals`; None when nothing varies within clusters

    @classmethod
    def of_single_rows(cls, columns: Sequence[Column], weight: Floats, values: Floats) -> Self:
        return cls(tuple(columns), (weight > 0).astype(np.intp), weight[None], values[None], None)

    @classmethod
    def from_shifted_sums(cls, columns: Sequence[Column], count: Ints, sums: Floats, shift: Floats) -> Self:
        """From (powers, m, p + 1, p + 1) weighted sums of products of [columns - shift, 1]."""
        totals, p = sums[..., -1, -1].copy(), len(columns)
        divisor = np.where(totals > 0, totals, np.inf)[..., None]
        offset, covariances = sums[..., :-1, -1] / divisor, np.empty((*totals.shape, p, p))
        step = max(_STRETCH_VALUES // p**2, 1)
        for part in (np.s_[:, start : start + step] for start in range(0, len(count), step)):
            np.divide(sums[part][..., :-1, :-1], divisor[part][..., None], out=covariances[part])
            covariances[part] -= np.einsum("...a,...b->...ab", offset[part], offset[part])
        return cls(tuple(columns), count, totals, np.swapaxes(offset, 1, 2) + shift, covariances)

    @property
    def weight(self) -> Floats:
        return self.totals[0]

    @property
    def mean(self) -> Floats:
        return self.means[0]

    @property
    def unweighted_mean(self) -> Floats:
        return self.means[int(self.has_uneven_weights)]

    @property
    def covariance(self) -> Floats | None:
        return None if self.covariances is None else self.covariances[0]

    @property
    def variance(self) -> Floats:
        """(p, m) variances within clusters."""
        if self.covariance is None:
            return np.broadcast_to(0.0, self.mean.shape)
        return np.diagonal(self.covariance, axis1=1, axis2=2).T

    @property
    def has_uneven_weights(self) -> bool:
        return len(self.totals) > 1

    @property
    def all_totals(self) -> Floats:
        """`totals` for each of WEIGHT_POWERS, whether or not they had to be stored."""
        if self.has_uneven_weights:
            return self.totals
        return np.stack([self.weight, self.count, divide_or_zero(self.weight**2, self.count)])

    def take(self, clusters: Ints) -> Self:
        covariances = None if self.covariances is None else self.covariances.take(clusters, axis=1)
        totals, means = (values.take(clusters, axis=-1) for values in (self.totals, self.means))
        return type(self)(self.columns, self.count[clusters], totals, means, covariances)

    def positions(self, *roles: Role) -> list[int]:
        return [position for position, column in enumerate(self.columns) if column.role in roles]

    def only(self, *roles: Role) -> Self:
        return self.select(self.positions(*roles))

    def as_outcomes(self, role: Role) -> Self:
        return replace(self, columns=tuple(replace(c, role="outcome") if c.role == role else c for c in self.columns))

    def select(self, positions: Sequence[int]) -> Self:
        index = np.asarray(positions, dtype=np.intp)
        if np.array_equal(index, np.arange(len(self.mean))):
            return self
        covariances = None if self.covariances is None else self.covariances[..., index[:, None], index]
        columns = tuple(self.columns[position] for position in positions)
        return replace(self, columns=columns, means=self.means[:, index], covariances=covariances)

    def transform(self, matrix: Floats, columns: Sequence[Column]) -> Self:
        """The moments of new columns, each a row of `matrix` times the present ones."""
        covariances = None if self.covariances is None else matrix @ self.covariances @ matrix.T
        return replace(self, columns=tuple(columns), means=matrix @ self.means, covariances=covariances)

    def with_covariates(self, columns: Sequence[Column], values: Floats) -> Self:
        """Put (columns, m) values that are constant within clusters before the others."""
        added, covariances = np.broadcast_to(values, (len(self.totals), *values.shape)), self.covariances
        if covariances is not None:
            covariances = np.pad(covariances, [(0, 0), (0, 0), (len(columns), 0), (len(columns), 0)])
        means = np.concatenate([added, self.means], axis=1)
        return replace(self, columns=(*columns, *self.columns), means=means, covariances=covariances)

    def with_slopes_by_arm(self) -> Self:
        return replace(self, columns=tuple(replace(c, by_arm=c.role == "covariate") for c in self.columns))

    def shift(self, amounts: Floats) -> Self:
        """Add (p, m) or (p, 1) amounts to every row of each cluster."""
        return replace(self, means=self.means + amounts)

    def with_weight(self, weight: Floats) -> Self:
        """Rescale each cluster's row weights to this sum."""
        if not self.has_uneven_weights:
            return replace(self, totals=weight[None])
        powers = np.array(WEIGHT_POWERS)[:, None]
        totals = self.totals * divide_or_zero(weight, self.weight) ** powers
        totals[0] = weight
        return replace(self, totals=totals)

    def emptied(self, is_kept: Mask) -> Self:
        """The other clusters stay, with no rows and no weight."""
        return replace(self, count=self.count * is_kept, totals=self.totals * is_kept)

    def aggregated(self) -> Self:
        """One row per cluster, holding its means."""
        return self.of_single_rows(self.columns, self.weight, self.mean)

    def simplified(self) -> Self:
        """Leave out what carries no information, so that later stages take their short paths."""
        if self.count.max(initial=0) <= 1:
            return self.aggregated()
        if self.has_uneven_weights and np.allclose(self.totals[2] * self.count, self.weight**2, rtol=1e-13, atol=0):
            covariances = None if self.covariances is None else self.covariances[:1].copy()
            return type(self)(self.columns, self.count, self.totals[:1], self.means[:1], covariances)
        return self

    def pooled(self, groups: Groups) -> Self:
        """Merge each run of neighbours into one cluster."""
        if len(groups) == len(self.count):
            return self
        totals = groups.sum(self.totals)
        share = divide_or_zero(self.totals, groups.expand(totals))
        means = groups.sum(self.means * share[:, None])
        gaps = np.swapaxes(self.means - groups.expand(means), 1, 2)
        products: Any = gaps[..., :, None] * gaps[..., None, :]
        if self.covariances is not None:
            products += self.covariances
        covariances = np.add.reduceat(products * share[..., None, None], groups.starts, axis=1)
        return type(self)(self.columns, groups.sum(self.count), totals, means, covariances)

    def overall(self, members: Any = 1.0) -> tuple[Floats, Floats]:
        """Each column's weighted mean and variance over the rows of the clusters in the mask `members`."""
        share = self.weight * members
        share = divide_or_zero(share, share.sum())
        mean = self.mean @ share
        return mean, ((self.mean - mean[:, None]) ** 2 + self.variance) @ share

    def varies(self) -> bool:
        """Whether every column's variance is more than the rounding of its mean."""
        mean, variance = self.overall()
        return bool((variance > 1e-28 * mean**2).all())

    def two_values(self) -> tuple[int, int] | None:
        """The two values that the first column takes, if they are a usual coding of an event.

        Within its limits, only a two-valued column has the greatest variance that its mean allows.
        """
        if self.varies() and self.overall()[1][0] < 1e-9:  # a measurement in large units, not a run of zeros
            return None
        has_rows = self.count > 0
        for low, high in _CODINGS:
            shortfall = (self.mean[0] - low) * (high - self.mean[0]) - self.variance[0]
            if (np.abs(shortfall[has_rows]) < 1e-9 * (high - low) ** 2).all():
                return low, high
        return None
