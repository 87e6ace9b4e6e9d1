"""A few rows that stand in for each cluster's, made from its moments.

The rows enter CR2, CR3 and the wild bootstrap only through the inner products of their columns Z_j, u Z_j and e_j. Any
matrix with the same inner products will do, and a Cholesky factor has only as many rows as there are columns.
Regressors are rescaled so that Z'uZ = I.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clusterate._design import Floats, divide_or_zero
from clusterate._design.moments import WEIGHT_POWERS
from clusterate._estimation.regression import Regression, weighted_total

_CHUNK_VALUES = 1 << 20
_NEGLIGIBLE = 1e-8  # of a column's variance: rounding within a cluster must not be scaled up to look like data


class StandInRows:
    """Short matrices with the inner products of each cluster's columns: its intercept, regressors and residual."""

    def __init__(self, regression: Regression) -> None:
        self.regression, self.moments = regression, regression.sample.moments
        groups, q, m = regression.groups, regression.n_regressors, regression.sample.design.n_clusters
        whiten = _root(regression.bread[None])[0]
        mapping = np.zeros((q + 2, len(regression.centred)))
        mapping[1:-1, :q], mapping[-1, :q], mapping[-1, q] = whiten, -regression.coefficients[:, 0], 1.0
        self.embeddings = [(np.broadcast_to(slots, m), mapping @ matrix) for slots, matrix in regression.embeddings]
        self.mean = mapping @ regression.centred
        self.mean[0] = groups.expand(regression.group_weight**-0.5)

        group_contrast = 0.0 if regression.group_contrast is None else groups.expand(regression.group_contrast)
        slope_contrast = np.broadcast_to(whiten @ regression.slope_contrast, (m, q))
        self.contrast = np.column_stack([group_contrast * self.mean[0], slope_contrast])

        self.totals = self.moments.all_totals * regression.scale ** np.array(WEIGHT_POWERS)[:, None]
        self.varying = np.flatnonzero(self.moments.variance.any(axis=1))
        mean, variance = self.moments.overall()
        self.least_variance = np.append(0.0, _NEGLIGIBLE * (variance + 1e-12 * mean**2)[self.varying])
        self.intercept_products, self.slope_products = self._squared_weight_products()

    def _squared_weight_products(self) -> tuple[Floats, Floats]:
        """Z'u²Z: the row of each cluster's own intercept, and the regressors' part."""
        groups, total, mean = self.regression.groups, self.totals[2], self.mean[:-1]
        if self.moments.has_uneven_weights:
            gap = self.moments.means[2] - self.moments.mean
            mean = mean + sum(slots * (matrix[:-1] @ gap) for slots, matrix in self.embeddings)
        products = (mean * total) @ mean.T
        if self.moments.covariances is not None:
            for slots, matrix in self.embeddings:
                products += matrix[:-1] @ weighted_total(total * slots, self.moments.covariances[-1]) @ matrix[:-1].T
        return groups.expand(groups.dot(mean, mean[0] * total)).T, products[1:, 1:]

    def chunks(self) -> Iterator[slice]:
        step = max(1, _CHUNK_VALUES // (2 * self.contrast.shape[1]) ** 2)
        return (slice(start, start + step) for start in range(0, len(self.contrast), step))

    def columns(self, chunk: slice) -> tuple[Floats, Floats, Floats]:
        """Z_j, u Z_j and e_j, with clusters on the first axis and rows on the second.

        The factor is taken of a one and the data's own columns about their cluster mean, where zeros are exact.
        """
        to_columns = np.empty((len(self.contrast[chunk]), 1 + len(self.varying), len(self.mean)))
        to_columns[:, 0] = self.mean[:, chunk].T
        to_columns[:, 1:] = sum(slots[chunk, None, None] * matrix.T[self.varying] for slots, matrix in self.embeddings)
        if self.moments.has_uneven_weights:
            weighted, plain, squared = (self._gram(power, chunk) for power in range(3))
            floor = np.hstack([self.totals[power, chunk, None] * self.least_variance for power in (1, 2)])
            halves = np.split(_root(np.block([[plain, weighted], [weighted, squared]]), floor), 2, axis=2)
            rows, weighted_rows = (half @ to_columns for half in halves)
        else:
            gram, floor = self._gram(1, chunk), self.totals[1, chunk, None] * self.least_variance
            rows = (_root(gram, floor) if len(self.varying) else gram**0.5) @ to_columns
            weighted_rows = rows * divide_or_zero(self.totals[0, chunk], self.totals[1, chunk])[:, None, None]
        return rows[:, :, :-1], weighted_rows[:, :, :-1], rows[:, :, -1]

    def _gram(self, power: int, chunk: slice) -> Floats:
        moments, stored = self.moments, power if self.moments.has_uneven_weights else 0
        gap = (moments.means[stored][self.varying, chunk] - moments.mean[self.varying, chunk]).T
        mean = np.column_stack([np.ones(len(gap)), gap])
        gram = mean[:, :, None] * mean[:, None, :]
        if moments.covariances is not None:
            gram[:, 1:, 1:] += moments.covariances[stored, chunk][:, self.varying[:, None], self.varying]
        return gram * self.totals[power, chunk, None, None]

    def half_leverage(self, z: Floats, chunk: slice) -> Floats:
        """Z_j (Z'u²Z) / 2, with the intercept-by-regressor terms, which stand twice, all on the regressors' side."""
        intercept = self.intercept_products[chunk, None, :]
        half = z[:, :, :1] * intercept
        half[:, :, 0] /= 2
        half[:, :, 1:] += z[:, :, 1:] @ self.slope_products / 2
        return half


def _root(grams: Floats, floor: Any = 0.0) -> Floats:
    """F with F'F = gram, for positive semi-definite matrices in any units."""
    size = grams.shape[-1]
    norm = np.sqrt(np.abs(np.diagonal(grams, axis1=1, axis2=2)) + floor)
    scaled = divide_or_zero(grams, norm[:, :, None] * norm[:, None, :])
    lower: Any
    try:
        lower = np.linalg.cholesky(scaled + 4e-15 * size * np.eye(size))
    except np.linalg.LinAlgError:
        eigenvalues, basis = np.linalg.eigh(scaled)
        lower = basis * np.sqrt(np.maximum(eigenvalues, 0.0))[:, None, :]
    return lower.swapaxes(1, 2) * norm[:, None, :]
