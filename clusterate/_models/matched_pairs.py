"""Bai, Liu, Shaikh and Tabord-Meehan's inference for matched pairs of clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clusterate._citations import BAI
from clusterate._design import Estimand, Floats, IncompleteBlocks, Ints, Missing, Options, TwoArmSample
from clusterate._errors import DesignError
from clusterate._estimation import (
    CLUSTER_ROBUST,
    Estimator,
    Regression,
    Solution,
    Variance,
    by_draw,
    check_identified,
    combine_columns,
    invert,
    no_degrees_of_freedom,
    screen,
)
from clusterate._matching import MAX_EXACT_NEIGHBOURS, neighbour_order, whiten
from clusterate._messages import Message, phrase, use
from clusterate._models.model import Model

_FEW_PAIRS = 50  # section 5


@dataclass(frozen=True)
class MatchedPairs(Estimator):
    """The formulas of `MatchedPairsATE`. Its sample has neighbouring pairs in neighbouring slots."""

    name = "MatchedPairsATE"
    in_words = "the matched-pairs estimator"
    citation = BAI
    has_cluster_scores = False
    cov_types = ("design", "PCVE", *CLUSTER_ROBUST)

    def describe(self, sample: TwoArmSample) -> str:
        adjusted = ", adjusted by a regression on pair differences" if sample.n_covariates else ""
        return f"difference in size-weighted means{adjusted} (Bai et al. 2024)"

    def prepare(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        _check_pairs(sample)
        n_pairs = len(sample.design.blocks)
        if n_pairs < _FEW_PAIRS:
            cause = f"With {n_pairs} pairs, fewer than {_FEW_PAIRS}, this interval can be too short."
            remedy = phrase("Bai et al. recommend {randomization_test}, without covariates.")
            notes.append(Message("few_pairs", cause, remedy))
        pairs = _pair_order(sample, notes)
        slots = np.column_stack([2 * pairs, 2 * pairs + 1]).ravel()
        sample = sample.take(slots, pairs)
        if not sample.n_covariates:
            return sample
        # psi is the cluster mean of each covariate, and its regression is not weighted.
        psi = screen(sample.unweighted(sample.mean), in_blocks=True, notes=notes, where=" (as cluster means)")
        if n_pairs <= psi.n_covariates + 1:
            raise no_degrees_of_freedom(psi)
        check_identified(Regression(psi, psi.design.blocks), self.slope_names(psi))
        return sample.keep_covariates(psi.covariates)

    def solve(self, sample: TwoArmSample) -> Solution:
        regression = Regression(sample.keep_covariates([]), sample.design.everyone)  # (3)
        size = sample.weight / sample.population.mean_weight
        differences = _pair_differences(size * regression.residuals)  # of Y-hat, section 3.2
        if not sample.n_covariates:
            return Solution(regression, _scores(differences))

        psi = _centred_covariates(sample)
        psi_differences = _pair_differences(psi)
        slopes = _slopes(differences, psi_differences)
        adjusted = replace(regression, outcome_offset=-combine_columns(slopes, psi) / size)  # (11)
        adjusted_differences = differences - combine_columns(slopes, psi_differences)
        return Solution(adjusted, _scores(adjusted_differences), slopes)

    def design_variance(self, solution: Solution) -> Variance:
        return Variance.of_scores(solution.scores[0], np.inf, "pairs of pairs, Bai (6)")


def _pair_differences(values: Floats) -> Floats:
    """Treated less control, for each pair."""
    return values[..., 1::2] - values[..., ::2]


def _centred_covariates(sample: TwoArmSample) -> Floats:
    """The covariates' cluster means, psi, less their unweighted mean over the clusters."""
    v = sample.n_covariates
    centre = sample.moments.mean[:v].mean(axis=1, keepdims=True)
    if sample.order is not None:
        centre = centre[:, None]  # for the axis of draws
    return sample.mean[:v] - centre


def _slopes(differences: Floats, psi_differences: Floats) -> Floats:
    """(covariates, outcomes) slopes of the pairs' differences on those of psi, in a regression with an intercept."""
    centred = by_draw(psi_differences - psi_differences.mean(axis=-1, keepdims=True))
    sum_of_squares = (by_draw(psi_differences) ** 2).sum(axis=-1)
    bread = invert(centred @ centred.swapaxes(-1, -2), sum_of_squares)
    return bread @ centred @ by_draw(differences).swapaxes(-1, -2)


def _scores(differences: Floats) -> Floats:
    """(6) over G, as a sum of squares: half of each d², plus half the squared gap between neighbouring pairs."""
    n_pairs = differences.shape[-1]
    gaps = differences[..., : n_pairs - 1 : 2] - differences[..., 1::2]
    without_neighbour = differences[..., n_pairs - n_pairs % 2 :]
    return np.concatenate([differences, gaps, without_neighbour], axis=-1) / (np.sqrt(2) * n_pairs)


def _check_pairs(sample: TwoArmSample) -> None:
    """Refuse a trial unless all its blocks are pairs."""
    design = sample.design
    if len(design.blocks) == 1:
        cause = "MatchedPairsATE needs pairs, as in | pair / cluster."
        raise DesignError(cause, use("HajekATE", ", which takes any design"), kind="unsuited_estimator")
    others = np.flatnonzero(sample.population.block_size != 2)
    if len(others):
        cause = (
            f"MatchedPairsATE needs two arms, and one {design.noun} of each in every block. "
            f"These blocks are not such pairs: {design.block_names.first_few(others)}."
        )
        raise DesignError(cause, use("HajekATE", ", which takes blocks of any size"), kind="unsuited_estimator")


def _pair_order(sample: TwoArmSample, notes: list[Message]) -> Ints:
    """An order of the pairs in which the 1st is like the 2nd, the 3rd like the 4th, and so on.

    The variance multiplies such neighbours.
    """
    pair_means = sample.design.blocks.sum(sample.matching) / 2
    if not len(pair_means):
        remedy = phrase("If the labels do not follow the matching, name the matching variables in {order_by}.")
        notes.append(Message("pair_order", "The variance takes pairs with neighbouring labels to be alike.", remedy))
        return np.arange(len(sample.design.blocks))
    # Rounding keeps equal means tied, whatever order their rows were added in; ties then go by label.
    largest = np.abs(pair_means).max(axis=1, keepdims=True)
    _, exponent = np.frexp(largest)
    pair_means = np.round(pair_means / 2.0**exponent * 2.0**40)
    if len(pair_means) == 1:
        return np.argsort(pair_means[0], kind="stable")
    if len(sample.design.blocks) > MAX_EXACT_NEIGHBOURS:
        cause = f"With over {MAX_EXACT_NEIGHBOURS:,} pairs, neighbours were matched within regions of their variables."
        notes.append(Message("pair_order", cause))
    return neighbour_order(whiten(pair_means.T))


class MatchedPairsATE(Model):
    """The size-weighted difference in means on matched pairs, with the variance of Bai et al. (2024).

    `cov_type` may also be "PCVE", which clusters on pairs. Besides the parameters of `ate`:

    Parameters
    ----------
    order_by : str or list of str, optional
        The variables that pairs were matched on. The variance compares neighbouring pairs: one column sorts them, and
        several match them by Mahalanobis distance (the "matching" extra). By default pairs are sorted by label.
    """

    _default_estimator = MatchedPairs()

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        estimand: Estimand = "individual",
        cluster_size: str | None = None,
        aggregate: bool = False,
        control: object = None,
        missing: Missing = "drop",
        incomplete_blocks: IncompleteBlocks = "raise",
        order_by: str | Sequence[str] | None = None,
    ) -> None:
        self._read(formula, data, Options.of(locals()), self._default_estimator)
