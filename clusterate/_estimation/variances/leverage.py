"""CR2 and CR3, which correct each cluster's residuals for its leverage, with Satterthwaite degrees of freedom.

With Z'uZ = I, R_j R_j' = I + Z_j V_j' + V_j Z_j', where V_j = Z_j (Z'u²Z) / 2 - u Z_j.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from clusterate._design import Floats, Mask
from clusterate._errors import DesignError
from clusterate._estimation.combination import Combination
from clusterate._estimation.estimator import Solution, Variance
from clusterate._estimation.regression import Regression
from clusterate._estimation.stand_in_rows import StandInRows
from clusterate._estimation.structured import Structured
from clusterate._messages import equal_weights, phrase

_NEAR_IDENTITY = 0.05
_SINGULAR = 1e-10  # eigenvalues below this are zero, for the pseudo-inverse
_DOMINANT = 1e4  # times the median weight: such a cluster's eigenvalue can be that small without being zero


class _Terms(NamedTuple):
    scores: Floats
    norms: Floats
    along_z: Floats
    along_v: Floats

    def traces(self, solution: Solution, is_counted: Any = True) -> tuple[float, float]:
        """Of the covariance of some clusters' scores under independent errors, and of its square."""
        is_counted = is_counted if solution.is_occupied is None else is_counted & solution.is_occupied
        norms, z, v = (each if is_counted is True else each * is_counted for each in self[1:])
        # An intercept links only the clusters of its group.
        half = Structured.from_diagonal(norms / 2).plus(z[:1], v[:1], within=solution.regression.groups)
        return half.plus(z[1:], v[1:]).symmetric_traces()


def corrected(solution: Solution, leaves_out: bool) -> Variance:
    """CR3 if it `leaves_out` each cluster in turn, and otherwise CR2."""
    terms = _terms(solution.regression, leaves_out)
    trace, trace_of_square = terms.traces(solution)
    df = trace**2 / trace_of_square if trace_of_square > 0 else 0.0
    df = df if solution.is_occupied is None else min(df, solution.n_occupied - 1)
    return Variance.of_scores(terms.scores, df, f"{'jackknife' if leaves_out else 'leverage'}; Satterthwaite df")


def corrected_of_sum(combination: Combination, leaves_out: bool) -> Variance:
    """Its degrees of freedom take the arms' terms as independent, as they are without covariates."""
    parts = combination.parts
    terms = [_terms(part.solution.regression, leaves_out) for part in parts]
    treated = [part.solution.regression.sample.design.treated > 0 for part in parts]
    arms = [(p.weight, own.traces(p.solution, is_own)) for p, own, is_own in zip(parts, terms, treated, strict=True)]
    arms.append((sum(part.weight for part in parts), terms[0].traces(parts[0].solution, ~treated[0])))
    trace, trace_of_square = np.nansum([(weight**2 * a, weight**4 * b) for weight, (a, b) in arms], axis=0)
    df = min(trace**2 / trace_of_square, combination.n_clusters - 1) if trace_of_square > 0 else 0.0
    return Variance.of_scores(combination.scores(own.scores for own in terms), df, "")


cr2, cr2_of_sum = partial(corrected, leaves_out=False), partial(corrected_of_sum, leaves_out=False)
cr3, cr3_of_sum = partial(corrected, leaves_out=True), partial(corrected_of_sum, leaves_out=True)


def _terms(regression: Regression, leaves_out: bool) -> _Terms:
    rows, m, d = StandInRows(regression), regression.sample.design.n_clusters, regression.n_regressors + 1
    terms = _Terms(np.empty(m), np.empty(m), np.empty((d, m)), np.empty((d, m)))
    is_dominant = regression.weight > _DOMINANT * np.median(regression.weight[regression.weight > 0])
    for chunk in rows.chunks():
        z, weighted_z, residuals = rows.columns(chunk)
        v = rows.half_leverage(z, chunk) - weighted_z
        if leaves_out:
            remaining = np.eye(d) - z.swapaxes(1, 2) @ weighted_z  # Z'uZ without the cluster
            change, is_lost = _inverse_times(remaining, rows.contrast[chunk], power=1.0)
            adjusted = np.einsum("jrd,jd->jr", weighted_z, change)
        else:
            half, contrast = z @ v.swapaxes(1, 2), np.einsum("jrd,jd->jr", weighted_z, rows.contrast[chunk])
            adjusted, is_lost = _inverse_times(np.eye(z.shape[1]) + half + half.swapaxes(1, 2), contrast, power=0.5)
        if (is_lost & (leaves_out | is_dominant[chunk])).any():
            raise _refusal(regression.sample.design.noun, leaves_out)
        terms.scores[chunk], terms.norms[chunk] = (adjusted * residuals).sum(axis=1), (adjusted**2).sum(axis=1)
        terms.along_z[:, chunk], terms.along_v[:, chunk] = (np.einsum("jr,jrd->dj", adjusted, x) for x in (z, v))
    return terms


def _inverse_times(matrices: Floats, vectors: Floats, power: float) -> tuple[Floats, Mask]:
    """By a power of the pseudo-inverse; also, whether that drops a part of each vector."""
    rest = matrices - np.eye(vectors.shape[1])
    if vectors.shape[1] > 1 and 0 < (norm := np.sqrt(np.einsum("jrs,jrs->j", rest, rest).max())) < _NEAR_IDENTITY:
        term, product = vectors, vectors.copy()
        for k in range(math.ceil(math.log(1e-17, norm))):  # the binomial series, which is far quicker than eigenvectors
            product += (term := np.einsum("jrs,js->jr", rest, term) * ((-power - k) / (k + 1)))
        return product, np.zeros(len(vectors), dtype=bool)
    eigenvalues, basis = (matrices[:, 0], np.ones_like(matrices)) if vectors.shape[1] == 1 else np.linalg.eigh(matrices)
    parts, is_singular = np.einsum("jrs,jr->js", basis, vectors), eigenvalues <= _SINGULAR
    product = np.einsum("jrs,js->jr", basis, parts / np.where(is_singular, np.inf, eigenvalues) ** power)
    return product, (parts**2 * is_singular).sum(axis=1) > (1e-12 if power == 1 else 1e-6) * (parts**2).sum(axis=1)


def _refusal(noun: str, leaves_out: bool) -> DesignError:
    if leaves_out:
        cause = f"CR3 cannot be computed: without one of the {noun}s, the effect could not be estimated."
        return DesignError(cause, phrase("Use {cov_type}.", cov_type="CR2"), kind="no_such_variance")
    cause = f"CR2 cannot be computed: one {noun}'s weight is so large that its residual is lost in rounding."
    return DesignError(cause, phrase("Check the weights, or use {}.", equal_weights(noun)), kind="dominant_cluster")
