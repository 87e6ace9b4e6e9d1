"""Weighted least squares on the rows, computed from cluster moments, with one intercept absorbed for each group.

Arrays have columns on their first axis and slots on their last. A batch of assignments adds an axis between them,
and a leading axis to the matrices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from clusterate._design import Floats, Groups, TwoArmSample

# Past this variance inflation, a regressor is collinear with the others to within rounding.
_MAX_INFLATION = 1e13
_REFINE_FROM = 1e3
_STRETCH = 1 << 13


@dataclass(frozen=True, eq=False)
class Regression:
    """The regression of a sample's outcomes on its groups, its covariates and, as asked, the treatment.

    The effect is `group_contrast` applied to the groups' intercepts, plus `treatment_contrast` times the coefficient of
    the treatment, which is the first regressor if there is one.
    """

    sample: TwoArmSample
    groups: Groups
    scale: Floats | float = 1.0  # multiplies the row weights in each slot
    group_contrast: Floats | None = None
    has_treatment: bool = True
    treatment_contrast: float = 1.0
    interact: bool = False  # whether the sample's slopes by arm are fitted as such
    outcome_offset: Floats | None = None  # added to the outcome in every row of a slot

    @property
    def by_arm(self) -> list[int]:
        return self.sample.by_arm if self.interact else []

    @property
    def n_regressors(self) -> int:
        return self.has_treatment + self.sample.n_covariates + len(self.by_arm)

    @cached_property
    def weight(self) -> Floats:
        return self.sample.weight * self.scale

    @cached_property
    def group_weight(self) -> Floats:
        return self.groups.sum(self.weight)

    @cached_property
    def embeddings(self) -> list[tuple[Floats | float, Floats]]:
        """Pairs of slots and the matrix that maps their sample columns to regressors and outcomes."""
        v, identity = self.sample.n_covariates, np.eye(len(self.sample.moments.mean))
        main = [np.zeros((int(self.has_treatment), len(identity))), identity[:v]]
        if not self.by_arm:
            return [(1.0, np.vstack([*main, identity[v:]]))]
        slots = (1 - self.sample.design.treated, self.sample.design.treated)
        return [(slots[arm], np.vstack([*main, arm * identity[self.by_arm], identity[v:]])) for arm in (0, 1)]

    @cached_property
    def _centring(self) -> tuple[Floats, Floats]:
        sample, v = self.sample, self.sample.n_covariates
        treatment = [np.broadcast_to(sample.design.treated, (1, *self.weight.shape))] if self.has_treatment else []
        interactions = [sample.mean[self.by_arm] * sample.design.treated] if self.by_arm else []
        outcomes = sample.mean[v:] if self.outcome_offset is None else sample.mean[v:] + self.outcome_offset
        columns = np.concatenate([*treatment, sample.mean[:v], *interactions, outcomes])
        group_mean = self.groups.dot(columns, self.weight) / self.group_weight
        self.groups.add_to(columns, -group_mean)
        return group_mean, columns

    @property
    def group_mean(self) -> Floats:
        return self._centring[0]

    @property
    def centred(self) -> Floats:
        """Cluster means of the regressors and then the outcomes, less their group's."""
        return self._centring[1]

    @cached_property
    def _within(self) -> Floats:
        covariance = self.sample.moments.covariance
        within = np.zeros((len(self.centred),) * 2)
        if covariance is not None:
            for slots, embedding in self.embeddings:
                total = weighted_total(self.sample.cluster_weight(self.scale * slots), covariance)
                within = within + embedding @ total @ embedding.T
        return within

    @cached_property
    def gram(self) -> Floats:
        """Weighted cross-products over rows, between clusters plus within them."""
        return cross_products(self.centred, self.centred, self.weight) + self._within

    @cached_property
    def sum_of_squares(self) -> Floats:
        """Of each regressor before groups are absorbed: the yardstick for collinearity."""
        q = self.n_regressors
        between = np.einsum("q...g,...g->...q", self.group_mean[:q] ** 2, self.group_weight)
        return np.diagonal(self.gram, axis1=-2, axis2=-1)[..., :q] + between

    @cached_property
    def bread(self) -> Floats:
        return invert(self.gram[..., : self.n_regressors, : self.n_regressors], self.sum_of_squares)

    @property
    def largest_inflation(self) -> float:
        inflation = np.diagonal(self.bread, axis1=-2, axis2=-1) * self.sum_of_squares
        return float(np.fmax.reduce(inflation, axis=None, initial=1.0))

    @cached_property
    def coefficients(self) -> Floats:
        """(regressors, outcomes)"""
        q = self.n_regressors
        coefficients = self.bread @ self.gram[..., :q, q:]
        if self.largest_inflation < _REFINE_FROM:
            return coefficients
        # The normal equations lose twice the digits that the data warrants; a step from the residuals wins them back.
        between = cross_products(self.centred[:q], self._residuals_at(coefficients), self.weight)
        within = self._within[..., :q, q:] - self._within[..., :q, :q] @ coefficients
        return coefficients + self.bread @ (between + within)

    def _residuals_at(self, coefficients: Floats) -> Floats:
        q = self.n_regressors
        return self.centred[q:] - combine_columns(coefficients, self.centred[:q])

    @cached_property
    def residuals(self) -> Floats:
        """e_j, the weighted mean residual of each cluster, for each outcome."""
        return self._residuals_at(self.coefficients)

    @cached_property
    def slope_contrast(self) -> Floats:
        """What the effect takes from each coefficient, once the groups' means are accounted for."""
        own: Any = (np.arange(self.n_regressors) < self.has_treatment) * self.treatment_contrast
        if self.group_contrast is None:
            return own
        return own - (self.group_mean[: self.n_regressors] @ self.group_contrast).T

    @cached_property
    def effect(self) -> Floats:
        """One for each outcome."""
        adjustment = np.einsum("...q,...qk->k...", self.slope_contrast, self.coefficients)
        if self.group_contrast is None:
            return adjustment
        return self.group_mean[self.n_regressors :] @ self.group_contrast + adjustment

    @cached_property
    def _direction(self) -> Floats:
        return self.bread @ self.slope_contrast[..., None]

    @cached_property
    def influence(self) -> Floats:
        """a_j: how far the effect moves when every outcome in a cluster rises by one."""
        per_weight = combine_columns(self._direction, self.centred[: self.n_regressors])[0]
        if self.group_contrast is not None:
            per_weight = per_weight + self.groups.expand(self.group_contrast / self.group_weight)
        return self.weight * per_weight

    @property
    def sandwich_scores(self) -> Floats:
        """Each cluster's term of the plain sandwich, c' (Z'uZ)^-1 Z_j' u_j e_j, for each outcome."""
        scores = self.influence * self.residuals
        covariance, q = self.sample.moments.covariance, self.n_regressors
        if covariance is None:
            return scores
        for slots, embedding in self.embeddings:
            left = (embedding[:q].T @ self._direction)[..., 0]
            right = embedding[q:].T - embedding[:q].T @ self.coefficients
            within: Any = np.tensordot(
                np.einsum("...a,...bk->k...ab", left, right), covariance, axes=([-2, -1], [1, 2])
            )
            if self.sample.order is not None:
                within = np.take_along_axis(within, self.sample.order[None], axis=-1)
            scores = scores + within * self.weight * slots
        return scores


def weighted_total(weight: Floats, matrices: Floats) -> Floats:
    """The sum of (m, p, p) matrices, for each set of m weights."""
    return (weight @ matrices.reshape(len(matrices), -1)).reshape(*weight.shape[:-1], *matrices.shape[1:])


def cross_products(left: Floats, right: Floats, weight: Floats) -> Floats:
    """Weighted sums of products over the slots, a stretch at a time so that the weighted copy stays in cache."""
    stretches = (slice(start, start + _STRETCH) for start in range(0, weight.shape[-1], _STRETCH))
    parts = [by_draw(left[..., s] * weight[..., s]) @ by_draw(right[..., s]).swapaxes(-1, -2) for s in stretches]
    return sum(parts[1:], parts[0])


def by_draw(columns: Floats) -> Floats:
    """View (columns, draws, slots) as one matrix for each draw."""
    return columns.swapaxes(0, -2)


def combine_columns(coefficients: Floats, columns: Floats) -> Floats:
    """Linear combinations of columns, with one set of (columns, k) coefficients for each draw."""
    return by_draw(coefficients.swapaxes(-1, -2) @ by_draw(columns))


def invert(gram: Floats, yardstick: Floats) -> Floats:
    """Invert cross-products in any units; NaN for an assignment that makes the columns collinear."""
    norm = np.sqrt(np.where(yardstick > 0, yardstick, 1.0))
    norms = norm[..., :, None] * norm[..., None, :]
    try:
        inverse = np.linalg.inv(gram / norms)
    except np.linalg.LinAlgError:  # one exactly singular draw must not stop the rest of its batch
        inverse = np.linalg.inv(gram / norms + 2e-15 * np.eye(gram.shape[-1]))
    is_singular = (np.abs(np.diagonal(inverse, axis1=-2, axis2=-1)) > _MAX_INFLATION).any(axis=-1)
    return np.where(is_singular[..., None, None], np.nan, inverse / norms)
