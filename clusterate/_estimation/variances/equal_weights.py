"""Quick forms of CR2 and design_bm, for a regression in which every row has the same weight.

The hat matrix H is then a symmetric projection. Under independent errors, scores l_j'e_j have the covariance
Q = diag(l_j'l_j) - L'L, where column j of L is Z_j'l_j in columns for which Z'Z = I. Hence

    tr(Q) = sum (l_j'l_j - |L_j|²)        tr(QQ) = sum l_j'l_j (l_j'l_j - 2 |L_j|²) + |LL'|²

Each function returns None where its form does not hold or would lose digits, and the general form then takes over.
"""

import math
from typing import NamedTuple

import numpy as np

from clusterate._design import Floats, divide_or_zero
from clusterate._design.groups import stretches
from clusterate._estimation.regression import STRETCH, Regression, unweighted_products
from clusterate._estimation.stand_in_rows import WhitenedRegression, whitening

_MAX_LEVERAGE = 0.999  # of a whole cluster; nearer to one, its terms cancel by more than six digits
_MAX_LEVERAGE_WITHIN = 0.5  # of the variation within a cluster; past this, eigenvectors are quicker than the series
_TOLERANCE = 1e-14
_STRETCH_VALUES = 1 << 17  # so that a stretch of the clusters' matrices stays in cache


class Traces(NamedTuple):
    """tr(Q) and tr(QQ), for Q the covariance of some scores under independent errors."""

    trace: float
    trace_of_square: float

    @property
    def df(self) -> float:
        """Satterthwaite's degrees of freedom, or zero if the traces are lost in rounding."""
        if not self.trace_of_square > 0:
            return 0.0
        return self.trace**2 / self.trace_of_square


def design_bm_of_single_rows(regression: Regression, residual_weights: Floats) -> tuple[Traces, float] | None:
    """The traces of KR, and the effect's variance a'a, for a diagonal K = residual_weights² that is constant in groups.

    With R = I - H, tr(KR) = sum k (1 - h), and tr(KRKR) = sum k² (1 - 2h) + |Z'KZ|². The sums over the leverages h need
    only each group's cross-products.
    """
    groups = regression.groups
    weight = regression.weight
    if regression.sample.moments.covariance is not None or not regression.is_well_conditioned or not _are_equal(weight):
        return None
    by_group = residual_weights[groups.starts]
    if not np.array_equal(groups.expand(by_group), residual_weights):
        return None

    q = regression.n_regressors
    k = by_group**2
    with_k = regression.bread @ regression.between_products(k)[:q, :q]
    with_k_squared = regression.bread @ regression.between_products(k**2)[:q, :q]
    without_slopes = Traces(float(k @ (groups.sizes - 1)), float(k**2 @ (groups.sizes - 1)))
    trace = without_slopes.trace - with_k.trace()
    trace_of_square = without_slopes.trace_of_square - 2 * with_k_squared.trace() + np.vdot(with_k, with_k.T)
    # Where the slopes take most of either, the difference may be rounding.
    if not (trace > without_slopes.trace / 2 and trace_of_square > without_slopes.trace_of_square / 2):
        return None

    per_weight = regression.slope_contrast @ regression.bread @ regression.slope_contrast  # c' (Z'uZ)^-1 c
    if regression.group_contrast is not None:
        per_weight += regression.group_contrast**2 @ (1 / regression.group_weight)
    return Traces(float(trace), float(trace_of_square)), float(weight[0] * per_weight)


def cr2_scores(regression: Regression) -> tuple[Floats, Traces] | None:
    """Each cluster's term of CR2, c'Z_j'u (I - H_jj)^(-1/2) e_j, and the traces of those terms."""
    moments = regression.sample.moments
    if moments.has_uneven_weights or not regression.is_well_conditioned:
        return None
    weight = regression.weight
    count = moments.count
    if regression.sample.n_occupied < len(count):
        weight = weight[count > 0]
        count = count[count > 0]
    if moments.covariance is None:
        if not _are_equal(weight):
            return None
        return _cr2_of_single_rows(regression, weight[0])
    if regression.by_arm or not _are_equal(weight / count):
        return None
    return _cr2_of_clusters(regression, moments.covariance)


def _are_equal(weights: Floats) -> bool:
    """Whether the weights differ by no more than rounding."""
    return bool(weights.min() >= (1 - _TOLERANCE) * weights.max())


def _cr2_of_single_rows(regression: Regression, row_weight: float) -> tuple[Floats, Traces] | None:
    """`cr2_scores` for clusters of one row or none, which is HC2: l_j is the influence a_j over sqrt(1 - h_j)."""
    groups = regression.groups
    influence = regression.influence
    whiten = whitening(regression)
    intercept_leverage = groups.expand(1 / regression.group_weight)
    scores = np.empty(len(influence))
    norms = np.empty(len(influence))
    slope_products = np.zeros_like(whiten)
    on_diagonal = 0.0
    for part in stretches(len(influence), STRETCH):
        whitened = whiten @ regression.regressors[:, part]
        leverage = np.einsum("qj,qj->j", whitened, whitened)
        leverage += intercept_leverage[part]
        leverage *= regression.weight[part]
        if not leverage.max() <= _MAX_LEVERAGE:
            return None
        to_score = influence[part] / np.sqrt(1 - leverage)
        np.multiply(to_score, regression.residuals[0, part], out=scores[part])
        np.square(to_score, out=norms[part])
        squared_norms = norms[part] ** 2
        on_diagonal += squared_norms.sum() - 2 * (squared_norms @ leverage)
        whitened *= to_score
        slope_products += unweighted_products(whitened)

    intercept_products = groups.sum(norms) / regression.group_weight
    mixed_products = whiten @ groups.dot(regression.regressors, norms) / np.sqrt(regression.group_weight)
    squared_norm = row_weight**2 * _squared_norm(intercept_products, mixed_products, slope_products)
    return scores, Traces(float(influence @ influence), float(on_diagonal + squared_norm))


def _cr2_of_clusters(regression: Regression, covariance: Floats) -> tuple[Floats, Traces] | None:
    """`cr2_scores` from each cluster's P_j = Z_j'u Z_j, since (I - H_jj)^(-1/2) Z_j c = Z_j (I - P_j)^(-1/2) c.

    The traces are those of Q / u, which has the same degrees of freedom.
    """
    _, embedding = regression.embeddings[0]
    to_regressors = embedding[: regression.n_regressors]
    bread = to_regressors.T @ regression.bread @ to_regressors
    leverage_within = covariance.reshape(len(covariance), -1) @ bread.ravel() * regression.weight
    if not leverage_within.max() <= _MAX_LEVERAGE_WITHIN:
        return None

    whitened = WhitenedRegression(regression)
    to_whitened = whitened.mapping @ embedding
    n_columns, m = whitened.mean.shape
    scores = np.empty(m)
    norms = np.empty(m)
    loadings = np.empty((n_columns - 1, m))  # L
    for part in stretches(m, max(1, _STRETCH_VALUES // n_columns**2)):
        mean = whitened.mean[:, part]
        products = _transformed(covariance[part], to_whitened)
        products += mean[:, None] * mean
        products *= regression.weight[part]
        hat = products[:-1, :-1]
        if not hat.trace().max() <= _MAX_LEVERAGE:
            return None

        contrast = np.empty(hat.shape[1:])
        contrast[0] = whitened.intercept_contrast[part]
        contrast[1:] = whitened.slope_contrast[:, None]
        # The cluster's mean adds a term of rank one, so it can raise only one eigenvalue past the leverage within.
        adjusted, loadings[:, part] = _inverse_root_times(hat, contrast, leverage_within[part].max())
        scores[part] = np.einsum("aj,aj->j", adjusted, products[-1, :-1])
        norms[part] = np.einsum("aj,aj->j", adjusted, loadings[:, part])

    explained = np.einsum("aj,aj->j", loadings, loadings)
    with_intercept = regression.groups.dot(loadings, loadings[0])
    slope_products = loadings[1:] @ loadings[1:].T
    trace = (norms - explained).sum()
    on_diagonal = norms @ (norms - 2 * explained)
    trace_of_square = on_diagonal + _squared_norm(with_intercept[0], with_intercept[1:], slope_products)
    return scores, Traces(float(trace), float(trace_of_square))


def _transformed(covariance: Floats, matrix: Floats) -> Floats:
    """matrix C_j matrix' for (m, p, p) covariances, with clusters on the last axis. Two products do it for all."""
    n_columns, p = matrix.shape
    half = matrix @ covariance.reshape(-1, p).T
    whole = matrix @ half.reshape(-1, p).T
    return whole.reshape(n_columns, n_columns, -1)


def _inverse_root_times(hat: Floats, vectors: Floats, small: float) -> tuple[Floats, Floats]:
    """(I - P)^(-1/2) x and P times that, for matrices P whose eigenvalues, but for the largest, are at most `small`.

    The binomial series is summed until `small` has died out. Only the leading eigenvector is then left in its terms, so
    the rest of the series is a multiple of the next term. Clusters are on the last axis.
    """
    small = max(small, _TOLERANCE)
    n_terms = math.ceil(math.log(_TOLERANCE, small))
    powers = np.empty((n_terms + 2, *vectors.shape))  # x, Px, PPx, ...
    powers[0] = vectors
    for k in range(n_terms + 1):
        np.einsum("abj,bj->aj", hat, powers[k], out=powers[k + 1])

    coefficients = np.ones(n_terms)
    for k in range(1, n_terms):
        coefficients[k] = coefficients[k - 1] * (k - 0.5) / k

    next_term = powers[-2]
    largest = divide_or_zero(np.einsum("aj,aj->j", next_term, powers[-1]), np.einsum("aj,aj->j", next_term, next_term))
    largest = np.maximum(largest, small)  # below that, the next term is negligible whatever its multiple
    rest = (1 / np.sqrt(1 - largest) - np.polyval(coefficients[::-1], largest)) / largest**n_terms

    product = np.einsum("k,kaj->aj", coefficients, powers[:-2]) + rest * next_term
    hat_times_product = np.einsum("k,kaj->aj", coefficients, powers[1:-1]) + rest * powers[-1]
    return product, hat_times_product


def _squared_norm(intercepts: Floats, mixed: Floats, slopes: Floats) -> float:
    """The sum of the squared entries of LL', from its diagonal for the intercepts, its mixed part and its slopes'."""
    return float(intercepts @ intercepts + 2 * np.vdot(mixed, mixed) + np.vdot(slopes, slopes))
