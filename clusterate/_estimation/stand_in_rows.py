"""A few rows that stand in for each cluster's, made from its moments.

The rows enter CR2, CR3 and the wild bootstrap only through the inner products of their columns Z_j, u Z_j and e_j. Any
matrix with the same inner products will do, and a Cholesky factor has only as many rows as there are columns.
Regressors are rescaled so that Z'uZ = I.
"""

from typing import Any

import numpy as np

from clusterate._design import Floats, divide_or_zero
from clusterate._design.groups import stretches
from clusterate._design.moments import WEIGHT_POWERS
from clusterate._estimation.regression import Regression, weighted_total

_CHUNK_VALUES = 1 << 20
_NEGLIGIBLE = 1e-8  # of a column's variance: rounding within a cluster must not be scaled up to look like data

# Positions on the moments' axis of WEIGHT_POWERS.
_WEIGHTED = WEIGHT_POWERS.index(1)
_UNWEIGHTED = WEIGHT_POWERS.index(0)
_SQUARED = WEIGHT_POWERS.index(2)


class WhitenedRegression:
    """A regression in columns for which Z'uZ = I: a cluster's own intercept, the regressors, and then the residual."""

    def __init__(self, regression: Regression) -> None:
        groups = regression.groups
        q = regression.n_regressors
        whiten = whitening(regression)

        # From the regressors and outcomes. The intercept is no combination of them.
        self.mapping = np.zeros((q + 2, len(regression.centred)))
        self.mapping[1:-1, :q] = whiten
        self.mapping[-1, :q] = -regression.coefficients[:, 0]
        self.mapping[-1, q] = 1.0

        self.mean = self.mapping @ regression.centred
        self.mean[0] = groups.expand(regression.group_weight**-0.5)

        # c in these columns. Its first part is the entry for each cluster's own intercept.
        self.intercept_contrast = np.zeros(regression.sample.design.n_clusters)
        if regression.group_contrast is not None:
            self.intercept_contrast = groups.expand(regression.group_contrast) * self.mean[0]
        self.slope_contrast = whiten @ regression.slope_contrast


def whitening(regression: Regression) -> Floats:
    """The matrix that takes the regressors to columns whose weighted cross-products are the identity."""
    return _root(regression.bread[None])[0]


class StandInRows:
    """Short matrices with the inner products of each cluster's columns: its intercept, regressors and residual."""

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        self.moments = regression.sample.moments
        m = regression.sample.design.n_clusters

        whitened = WhitenedRegression(regression)
        self.mean = whitened.mean
        self.embeddings = [
            (np.broadcast_to(slots, m), whitened.mapping @ embedding) for slots, embedding in regression.embeddings
        ]
        self.contrast = np.empty((m, 1 + regression.n_regressors))
        self.contrast[:, 0] = whitened.intercept_contrast
        self.contrast[:, 1:] = whitened.slope_contrast
        del whitened  # its arrays have a value for every cluster

        self.totals = self.moments.all_totals * regression.scale ** np.array(WEIGHT_POWERS)[:, None]
        self.varying = np.flatnonzero(self.moments.variance.any(axis=1))
        self.least_variance = np.zeros(1 + len(self.varying))
        if len(self.varying):
            mean, variance = self.moments.overall()
            self.least_variance[1:] = _NEGLIGIBLE * (variance + 1e-12 * mean**2)[self.varying]
        self.intercept_products, self.slope_products = self._squared_weight_products()

    def _squared_weight_products(self) -> tuple[Floats, Floats]:
        """Z'u²Z: the row of each cluster's own intercept, and the regressors' part."""
        groups = self.regression.groups
        total = self.totals[_SQUARED]
        mean = self.mean[:-1]
        if self.moments.has_uneven_weights:
            gap = self.moments.means[_SQUARED] - self.moments.mean
            mean = mean + sum(slots * (matrix[:-1] @ gap) for slots, matrix in self.embeddings)
        products = (mean * total) @ mean.T
        if self.moments.covariances is not None:
            for slots, matrix in self.embeddings:
                within = weighted_total(total * slots, self.moments.covariances[self._stored(_SQUARED)])
                products += matrix[:-1] @ within @ matrix[:-1].T
        intercept_products = groups.expand(groups.dot(mean, mean[0] * total))
        return intercept_products.T, products[1:, 1:]

    def chunks(self) -> list[slice]:
        """Runs of clusters whose matrices together take a few megabytes."""
        m, n_columns = self.contrast.shape
        return stretches(m, max(1, _CHUNK_VALUES // (2 * n_columns) ** 2))

    def columns(self, chunk: slice) -> tuple[Floats, Floats, Floats]:
        """Z_j, u Z_j and e_j, with clusters on the first axis and rows on the second.

        The factor is taken of a one and the data's own columns about their cluster mean, where zeros are exact.
        """
        to_columns = np.empty((len(self.contrast[chunk]), 1 + len(self.varying), len(self.mean)))
        to_columns[:, 0] = self.mean[:, chunk].T
        to_columns[:, 1:] = sum(slots[chunk, None, None] * matrix.T[self.varying] for slots, matrix in self.embeddings)
        if self.moments.has_uneven_weights:
            factor, weighted_factor = self._joint_factors(chunk)
            rows = factor @ to_columns
            weighted_rows = weighted_factor @ to_columns
        else:
            rows = self._unweighted_factor(chunk) @ to_columns
            row_weight = divide_or_zero(self.totals[_WEIGHTED, chunk], self.totals[_UNWEIGHTED, chunk])
            weighted_rows = rows * row_weight[:, None, None]
        return rows[:, :, :-1], weighted_rows[:, :, :-1], rows[:, :, -1]

    def _unweighted_factor(self, chunk: slice) -> Floats:
        """Rows that stand in for the columns of `_gram`."""
        gram = self._gram(_UNWEIGHTED, chunk)
        if not len(self.varying):
            return gram**0.5
        return _root(gram, self._floor(_UNWEIGHTED, chunk))

    def _joint_factors(self, chunk: slice) -> tuple[Floats, Floats]:
        """Rows that stand in for the columns of `_gram`, and the same rows for those columns times u."""
        weighted = self._gram(_WEIGHTED, chunk)
        gram = np.block([[self._gram(_UNWEIGHTED, chunk), weighted], [weighted, self._gram(_SQUARED, chunk)]])
        floor = np.hstack([self._floor(_UNWEIGHTED, chunk), self._floor(_SQUARED, chunk)])
        factor, weighted_factor = np.split(_root(gram, floor), 2, axis=2)
        return factor, weighted_factor

    def _gram(self, power: int, chunk: slice) -> Floats:
        """Each cluster's cross-products of a one and the varying columns about their mean, under a power of u."""
        moments = self.moments
        stored = self._stored(power)
        gap = (moments.means[stored][self.varying, chunk] - moments.mean[self.varying, chunk]).T
        mean = np.column_stack([np.ones(len(gap)), gap])
        gram = mean[:, :, None] * mean[:, None, :]
        if moments.covariances is not None:
            gram[:, 1:, 1:] += moments.covariances[stored, chunk][:, self.varying[:, None], self.varying]
        return gram * self.totals[power, chunk, None, None]

    def _floor(self, power: int, chunk: slice) -> Floats:
        """The sums of squares in `_gram` below which a column is taken for rounding."""
        return self.totals[power, chunk, None] * self.least_variance

    def _stored(self, power: int) -> int:
        """Where the means and covariances under this power are: with even weights, one copy serves all."""
        return power if self.moments.has_uneven_weights else _WEIGHTED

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
