"""CR2 with Satterthwaite degrees of freedom, from cluster moments alone.

A cluster's rows enter only through the inner products of its columns Z_j, u Z_j and e_j. Any matrix with the same
inner products can stand in for the rows, and a Cholesky factor has only as many rows as there are columns.
Regressors are rescaled so that Z'uZ = I. Then R_j R_j' = I + Z_j V_j' + V_j Z_j', with V_j = Z_j (Z'u²Z) / 2 - u Z_j.
"""

from typing import Any

import numpy as np

from clusterate._design import Floats, divide_or_zero
from clusterate._design.moments import WEIGHT_POWERS
from clusterate._errors import DesignError
from clusterate._estimation.estimator import Estimator, Solution, Variance
from clusterate._estimation.regression import Regression, weighted_total
from clusterate._estimation.structured import Structured
from clusterate._messages import equal_weights, phrase

_SINGULAR = 1e-10  # eigenvalues of R_j R_j' below this are zero, for the pseudo-inverse
_DOMINANT = 1e4  # times the median weight: such a cluster's eigenvalue can be that small without being zero
_CHUNK_VALUES = 1 << 20


def cr2(estimator: Estimator, solution: Solution) -> Variance:
    regression = solution.regression
    rows = _StandInRows(regression)
    m, d = regression.sample.n_clusters, regression.n_regressors + 1
    scores, norms, along_z, along_v = np.empty(m), np.empty(m), np.empty((d, m)), np.empty((d, m))
    is_dominant = regression.weight > _DOMINANT * np.median(regression.weight[regression.weight > 0])
    step = max(1, _CHUNK_VALUES // (2 * d) ** 2)
    for chunk in (slice(start, start + step) for start in range(0, m, step)):
        z, weighted_z, residuals = rows.columns(chunk)
        v = rows.half_leverage(z, chunk) - weighted_z
        half = z @ v.swapaxes(1, 2)
        contrast = np.einsum("jrd,jd->jr", weighted_z, rows.contrast[chunk])
        adjusted, lost = _inverse_root_times(np.eye(z.shape[1]) + half + half.swapaxes(1, 2), contrast)
        if (is_dominant[chunk] & (lost > 1e-6 * (contrast**2).sum(axis=1))).any():
            noun = regression.sample.noun
            cause = f"CR2 cannot be computed: one {noun}'s weight is so large that its residual is lost in rounding."
            remedy = phrase("Check the weights, or use {}.", equal_weights(noun))
            raise DesignError(cause, remedy, kind="dominant_cluster")
        scores[chunk], norms[chunk] = (adjusted * residuals).sum(axis=1), (adjusted**2).sum(axis=1)
        along_z[:, chunk], along_v[:, chunk] = (np.einsum("jr,jrd->dj", adjusted, x) for x in (z, v))
    if solution.is_occupied is not None:
        norms, along_z, along_v = (each * solution.is_occupied for each in (norms, along_z, along_v))
    # Half the covariance of the scores under independent errors. An intercept links only the clusters of its group.
    half_covariance = (
        Structured.from_diagonal(norms / 2)
        .plus(along_z[:1], along_v[:1], within=regression.groups)
        .plus(along_z[1:], along_v[1:])
    )
    trace, trace_of_square = half_covariance.symmetric_traces()
    df = trace**2 / trace_of_square if trace_of_square > 0 else 0.0
    df = df if solution.is_occupied is None else min(df, solution.n_occupied - 1)
    return Variance.of_scores(scores, df, "leverage; Satterthwaite df")


def _inverse_root_times(matrices: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Also the squared length of each vector's part that the pseudo-inverse drops."""
    eigenvalues, basis = (matrices[:, 0], np.ones_like(matrices)) if vectors.shape[1] == 1 else np.linalg.eigh(matrices)
    parts, is_singular = np.einsum("jrs,jr->js", basis, vectors), eigenvalues <= _SINGULAR
    product = np.einsum("jrs,js->jr", basis, parts / np.sqrt(np.where(is_singular, np.inf, eigenvalues)))
    return product, (parts**2 * is_singular).sum(axis=1)


class _StandInRows:
    """Short matrices with the inner products of each cluster's columns: its intercept, regressors and residual."""

    def __init__(self, regression: Regression) -> None:
        self.regression, self.moments = regression, regression.sample.moments
        groups, q, m = regression.groups, regression.n_regressors, regression.sample.n_clusters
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

    def columns(self, chunk: slice) -> tuple[Floats, Floats, Floats]:
        """Z_j, u Z_j and e_j, with clusters on the first axis and rows on the second.

        The factor is taken of a one and the data's own columns about their cluster mean, where zeros are exact.
        """
        to_columns = np.empty((len(self.contrast[chunk]), 1 + len(self.varying), len(self.mean)))
        to_columns[:, 0] = self.mean[:, chunk].T
        to_columns[:, 1:] = sum(slots[chunk, None, None] * matrix.T[self.varying] for slots, matrix in self.embeddings)
        if self.moments.has_uneven_weights:
            weighted, plain, squared = (self._gram(power, chunk) for power in range(3))
            halves = np.split(_root(np.block([[plain, weighted], [weighted, squared]])), 2, axis=2)
            rows, weighted_rows = (half @ to_columns for half in halves)
        else:
            rows = (_root(self._gram(1, chunk)) if len(self.varying) else self._gram(1, chunk) ** 0.5) @ to_columns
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


def _root(grams: Floats) -> Floats:
    """F with F'F = gram, for positive semi-definite matrices in any units."""
    size = grams.shape[-1]
    norm = np.sqrt(np.abs(np.diagonal(grams, axis1=1, axis2=2)))
    scaled = divide_or_zero(grams, norm[:, :, None] * norm[:, None, :])
    lower: Any
    try:
        lower = np.linalg.cholesky(scaled + 4e-15 * size * np.eye(size))
    except np.linalg.LinAlgError:
        eigenvalues, basis = np.linalg.eigh(scaled)
        lower = basis * np.sqrt(np.maximum(eigenvalues, 0.0))[:, None, :]
    return lower.swapaxes(1, 2) * norm[:, None, :]
