"""The sandwich of a model's own regression: plain, rescaled, or corrected for each cluster's leverage.

CR2 and CR3 have Satterthwaite degrees of freedom. With Z'uZ = I, cluster j's rows of the residual maker have
R_j R_j' = I + Z_j V_j' + V_j Z_j', where V_j = Z_j (Z'u²Z) / 2 - u Z_j.
"""

import math
from typing import NamedTuple

import numpy as np

from clusterate._design import Floats, Mask
from clusterate._errors import DesignError
from clusterate._estimation.combination import Combination
from clusterate._estimation.estimator import Solution, Variance
from clusterate._estimation.regression import Regression
from clusterate._estimation.stand_in_rows import StandInRows
from clusterate._estimation.structured import Structured
from clusterate._estimation.variances.equal_weights import Traces, cr2_scores
from clusterate._messages import equal_weights, phrase

_NEAR_IDENTITY = 0.05
_SINGULAR = 1e-10  # eigenvalues below this are zero, for the pseudo-inverse
_DOMINANT = 1e4  # times the median weight: such a cluster's eigenvalue can be that small without being zero

# The share of a vector's squared length that a pseudo-inverse may drop, as rounding.
_CR2_ROUNDING = 1e-6
_CR3_ROUNDING = 1e-12


def cr0(solution: Solution) -> Variance:
    """The plain sandwich, on one degree of freedom fewer than there are clusters."""
    return Variance.of_scores(solution.regression.sandwich_scores[0], solution.n_occupied - 1, "none")


def cr0_of_sum(combination: Combination) -> Variance:
    """CR0 for a weighted sum of effects, on one degree of freedom fewer than the compared arms have clusters."""
    scores = combination.scores([part.regression.sandwich_scores[0] for part in combination.parts])
    return Variance.of_scores(scores, combination.n_clusters - 1, "none")


def cr1(solution: Solution) -> Variance:
    """CR0 times Stata's factor, which counts the groups' intercepts among the coefficients."""
    regression = solution.regression
    n_empty_rows = regression.sample.n_occupied - solution.n_occupied  # in a regression of totals
    n_rows = int(regression.sample.moments.count.sum()) - n_empty_rows
    return _with_statas_factor(cr0(solution), n_rows, _n_coefficients(regression))


def cr1_of_sum(combination: Combination) -> Variance:
    """CR0 times Stata's factor, for the rows and coefficients of one regression on all the compared arms."""
    trial = combination.trial
    rows_by_cluster = np.zeros(trial.design.n_clusters)
    n_coefficients = 0
    for part in combination.parts:
        rows = combination.placed(part, part.sample.moments.count.astype(float))
        rows_by_cluster = np.maximum(rows_by_cluster, rows)
        n_coefficients = max(n_coefficients, _n_coefficients(part.regression) + combination.n_further_parameters(part))
    is_counted = combination.is_compared[trial.arm] & (trial.moments.count > 0)
    return _with_statas_factor(cr0_of_sum(combination), int(rows_by_cluster @ is_counted), n_coefficients)


def _n_coefficients(regression: Regression) -> int:
    return len(regression.groups) + regression.n_regressors


def _with_statas_factor(plain: Variance, n: int, k: int) -> Variance:
    """The variance times m / (m - 1) (n - 1) / (n - k), for n rows and k coefficients."""
    if n <= k:
        raise DesignError(f"CR1 needs more rows than its {k:,} coefficients, and has {n:,}.", "Use fewer covariates.")
    factor = (plain.df + 1) / plain.df * (n - 1) / (n - k)
    return Variance.of_scores(plain.scores * np.sqrt(factor), plain.df, f"m/(m-1) (n-1)/(n-k) = {factor:.3f}")


def pcve(solution: Solution) -> Variance:
    """Bai et al. (18): the sandwich with each pair as one cluster."""
    regression = solution.regression
    scores = regression.sample.design.blocks.sum(regression.sandwich_scores[0])
    return Variance.of_scores(scores, np.inf, "none")


def cr2(solution: Solution) -> Variance:
    """The sandwich with each cluster's residuals multiplied by (R_j R_j')^(-1/2)."""
    correction = "leverage; Satterthwaite df"
    if solution.is_occupied is None:
        by_short_form = cr2_scores(solution.regression)
        if by_short_form is not None:
            scores, traces = by_short_form
            return Variance.of_scores(scores, traces.df, correction)
    return _corrected(solution, correction, leaves_out=False)


def cr2_of_sum(combination: Combination) -> Variance:
    return _corrected_of_sum(combination, leaves_out=False)


def cr3(solution: Solution) -> Variance:
    """The sum of the squared changes in the effect when each cluster is left out in turn."""
    return _corrected(solution, "jackknife; Satterthwaite df", leaves_out=True)


def cr3_of_sum(combination: Combination) -> Variance:
    return _corrected_of_sum(combination, leaves_out=True)


class _CorrectedTerms(NamedTuple):
    """For each cluster, the products of the vector l_j that takes its residuals to its score."""

    scores: Floats  # l_j'e_j
    norms: Floats  # l_j'l_j
    along_z: Floats  # Z_j'l_j
    along_v: Floats  # V_j'l_j

    def traces(self, solution: Solution, is_counted: Mask | None = None) -> Traces:
        """The traces of the scores of some clusters: by default, of all that are occupied."""
        norms = self.norms
        z = self.along_z
        v = self.along_v
        for mask in (is_counted, solution.is_occupied):
            if mask is not None:
                norms = norms * mask
                z = z * mask
                v = v * mask
        # An intercept links only the clusters of its group.
        half = Structured.from_diagonal(norms / 2).plus(z[:1], v[:1], within=solution.regression.groups)
        return Traces(*half.plus(z[1:], v[1:]).symmetric_traces())


def _corrected(solution: Solution, correction: str, leaves_out: bool) -> Variance:
    """CR3 if it `leaves_out` each cluster in turn, and otherwise CR2, for any weights."""
    terms = _corrected_terms(solution.regression, leaves_out)
    df = terms.traces(solution).df
    if solution.is_occupied is not None:
        df = min(df, solution.n_occupied - 1)
    return Variance.of_scores(terms.scores, df, correction)


def _corrected_of_sum(combination: Combination, leaves_out: bool) -> Variance:
    """CR3 or CR2. Its degrees of freedom take the arms' terms as independent, as they are without covariates."""
    parts = combination.parts
    terms = [_corrected_terms(part.regression, leaves_out) for part in parts]

    arms = []
    for part, part_terms in zip(parts, terms, strict=True):
        arms.append((part.weight, part_terms.traces(part.solution, part.sample.design.treated > 0)))
    control_weight = sum(part.weight for part in parts)
    arms.append((control_weight, terms[0].traces(parts[0].solution, parts[0].sample.design.treated == 0)))

    trace = np.nansum([weight**2 * traces.trace for weight, traces in arms])
    trace_of_square = np.nansum([weight**4 * traces.trace_of_square for weight, traces in arms])
    df = min(Traces(trace, trace_of_square).df, combination.n_clusters - 1)
    return Variance.of_scores(combination.scores([part_terms.scores for part_terms in terms]), df, "")


def _corrected_terms(regression: Regression, leaves_out: bool) -> _CorrectedTerms:
    """The terms of CR3 or CR2, from rows that stand in for each cluster's."""
    rows = StandInRows(regression)
    m, n_columns = rows.contrast.shape
    terms = _CorrectedTerms(np.empty(m), np.empty(m), np.empty((n_columns, m)), np.empty((n_columns, m)))
    noun = regression.sample.design.noun
    is_lost = np.zeros(m, dtype=bool)
    for chunk in rows.chunks():
        z, weighted_z, residuals = rows.columns(chunk)
        v = rows.half_leverage(z, chunk) - weighted_z
        if leaves_out:
            to_score, is_lost[chunk] = _jackknife_vectors(z, weighted_z, rows.contrast[chunk])
        else:
            to_score, is_lost[chunk] = _bias_reduced_vectors(z, weighted_z, v, rows.contrast[chunk])
        terms.scores[chunk] = (to_score * residuals).sum(axis=1)
        terms.norms[chunk] = (to_score**2).sum(axis=1)
        terms.along_z[:, chunk] = np.einsum("jr,jrd->dj", to_score, z)
        terms.along_v[:, chunk] = np.einsum("jr,jrd->dj", to_score, v)

    if is_lost.any():
        if leaves_out:
            raise _cluster_cannot_be_left_out(noun)
        median_weight = np.median(regression.weight[regression.weight > 0])
        if regression.weight[is_lost].max() > _DOMINANT * median_weight:
            raise _dominant_cluster(noun)
    return terms


def _jackknife_vectors(z: Floats, weighted_z: Floats, contrast: Floats) -> tuple[Floats, Mask]:
    """CR3's l_j = u Z_j (Z'uZ without the cluster)^-1 c, and whether the effect is lost with the cluster."""
    remaining = np.eye(contrast.shape[1]) - z.swapaxes(1, 2) @ weighted_z
    change, is_lost = _inverse_times(remaining, contrast, 1.0, _CR3_ROUNDING)
    return np.einsum("jrd,jd->jr", weighted_z, change), is_lost


def _bias_reduced_vectors(z: Floats, weighted_z: Floats, v: Floats, contrast: Floats) -> tuple[Floats, Mask]:
    """CR2's l_j = (R_j R_j')^(-1/2) u Z_j c, and whether a part of it is lost to a singular matrix."""
    half = z @ v.swapaxes(1, 2)
    residual_products = np.eye(z.shape[1]) + half + half.swapaxes(1, 2)
    influence = np.einsum("jrd,jd->jr", weighted_z, contrast)
    return _inverse_times(residual_products, influence, 0.5, _CR2_ROUNDING)


def _inverse_times(matrices: Floats, vectors: Floats, power: float, rounding: float) -> tuple[Floats, Mask]:
    """A power of each matrix's pseudo-inverse times its vector, and whether that drops more than rounding of it."""
    size = vectors.shape[1]
    if size == 1:
        eigenvalues = matrices[:, 0]
        basis = np.ones_like(matrices)
    else:
        rest = matrices - np.eye(size)
        norm = np.sqrt(np.einsum("jrs,jrs->j", rest, rest).max())
        if 0 < norm < _NEAR_IDENTITY:
            return _binomial_series(rest, vectors, -power, norm), np.zeros(len(vectors), dtype=bool)
        eigenvalues, basis = np.linalg.eigh(matrices)
    coordinates = np.einsum("jrs,jr->js", basis, vectors)
    is_singular = eigenvalues <= _SINGULAR
    product = np.einsum("jrs,js->jr", basis, coordinates / np.where(is_singular, np.inf, eigenvalues) ** power)
    dropped = (coordinates**2 * is_singular).sum(axis=1)
    return product, dropped > rounding * (coordinates**2).sum(axis=1)


def _binomial_series(rest: Floats, vectors: Floats, power: float, norm: float) -> Floats:
    """(I + rest)^power times each vector. Where `norm` bounds a small `rest`, this is far quicker than eigenvectors."""
    term = vectors
    product = vectors.copy()
    for k in range(math.ceil(math.log(1e-17, norm))):
        term = np.einsum("jrs,js->jr", rest, term) * ((power - k) / (k + 1))
        product += term
    return product


def _cluster_cannot_be_left_out(noun: str) -> DesignError:
    cause = f"CR3 cannot be computed: without one of the {noun}s, the effect could not be estimated."
    return DesignError(cause, phrase("Use {cov_type}.", cov_type="CR2"), kind="no_such_variance")


def _dominant_cluster(noun: str) -> DesignError:
    cause = f"CR2 cannot be computed: one {noun}'s weight is so large that its residual is lost in rounding."
    return DesignError(cause, phrase("Check the weights, or use {}.", equal_weights(noun)), kind="dominant_cluster")
