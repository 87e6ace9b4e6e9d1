"""Find covariates that carry no information of their own, by tests that ignore their units."""

from dataclasses import replace
from itertools import compress

import numpy as np

from clusterate._design import Floats, Mask, TwoArmSample, divide_or_zero
from clusterate._design.sample import SIZE
from clusterate._errors import DesignError
from clusterate._estimation.regression import Regression, cross_products, weighted_total
from clusterate._messages import Message, Phrase, Setting, counted, first_few, phrase, warning

_COLLINEAR = 1e-10  # share of a column's variation that the columns before it leave unexplained
_ROUNDING = 1e-26  # variation about the mean, as a share of the raw sum of squares, that rounding alone can give


def independent_columns(gram: Floats, yardstick: Floats) -> Mask:
    """Whether each column adds to the earlier ones, by Cholesky's elimination, which skips those that do not.

    A column adds to them if what they leave unexplained is more than a rounding share of its `yardstick`.
    """
    factor = np.zeros_like(gram)
    is_independent = np.zeros(len(gram), dtype=bool)
    for column in range(len(gram)):
        rest = gram[column] - factor[:column, column] @ factor[:column]
        if rest[column] > _COLLINEAR * yardstick[column]:
            is_independent[column] = True
            factor[column] = rest / np.sqrt(rest[column])
    return is_independent


def screen(sample: TwoArmSample, in_blocks: bool, notes: list[Message], where: str = "") -> TwoArmSample:
    """The sample with centred covariates, less those that are constant, absorbed by the blocks or collinear.

    A warning in `notes` names those that were dropped, with `where` after the reason. Of the others, any that cannot
    have the slope for each arm that it is marked for gets a common one.
    """
    if not sample.n_covariates:
        return sample
    return with_estimable_slopes(_without_redundant(sample, in_blocks, notes, where), in_blocks, notes)


def _without_redundant(sample: TwoArmSample, in_blocks: bool, notes: list[Message], where: str) -> TwoArmSample:
    """The sample with centred covariates, less those that add nothing to the blocks and the earlier ones."""
    centred = sample.centred(in_blocks)
    gram, sum_of_squares = _covariate_products(sample, centred, in_blocks)
    variation = gram.diagonal()
    rounding = _ROUNDING * sum_of_squares
    varies = variation > rounding
    is_kept = independent_columns(gram, np.where(varies, variation, np.inf))
    if is_kept.all():
        return centred

    _, overall_variance = sample.moments.overall()
    is_constant = overall_variance[: sample.n_covariates] * sample.weight.sum() <= rounding
    reasons = {
        "constant": ~varies & is_constant,
        "constant within every block, so already accounted for": ~varies & ~is_constant,
        "collinear with earlier covariates": varies & ~is_kept,
    }
    for reason, is_dropped in reasons.items():
        # Nobody wrote the indicators or the size, so their loss is nothing to warn of.
        names = [column.name for column in compress(sample.covariates, is_dropped) if column.term is not None]
        if names:
            cause = f"Dropped from the covariates as {reason}{where}: {first_few(names, limit=10)}."
            notes.append(warning("dropped_covariates", cause))
    return centred.keep_covariates(list(compress(sample.covariates, is_kept)))


def _covariate_products(sample: TwoArmSample, centred: TwoArmSample, in_blocks: bool) -> tuple[Floats, Floats]:
    """The covariates' cross-products about the sample's own means, and their sums of squares about zero."""
    v = sample.n_covariates
    groups = sample.design.blocks if in_blocks else sample.design.everyone
    group_weight = groups.sum(sample.weight)
    group_mean = groups.dot(sample.mean[:v], sample.weight) / group_weight
    if np.array_equal(group_mean, sample.population.covariate_centre(in_blocks)):  # as when there is no third arm
        deviations = centred.mean[:v]
    else:
        deviations = groups.deviations(sample.mean[:v], group_mean)
    gram = cross_products(deviations, deviations, sample.weight)
    if sample.moments.covariance is not None:
        gram += weighted_total(sample.weight, sample.moments.covariance)[:v, :v]
    return gram, gram.diagonal() + group_mean**2 @ group_weight


def with_estimable_slopes(
    sample: TwoArmSample, in_blocks: bool, notes: list[Message], as_totals: bool = False
) -> TwoArmSample:
    """The sample with a common slope for each covariate that is constant or collinear within an arm, and a note.

    It stays as it is, for the fit to refuse, if a common slope cannot be estimated either, or if the cause is that
    an arm has too few clusters. With `as_totals`, the regression in view is that of the scaled totals.
    """
    if not sample.by_arm:
        return sample
    shared = _without_own_slopes(sample.as_scaled_totals() if as_totals else sample, in_blocks)
    if not shared:
        return sample
    columns = list(sample.moments.columns)
    for position in shared:
        columns[position] = replace(columns[position], by_arm=False)
    simpler = replace(sample, moments=replace(sample.moments, columns=tuple(columns)))
    if _fits_an_arm_exactly(simpler, in_blocks):
        return sample

    names = first_few([columns[position].name for position in shared], limit=10)
    within = "within one arm, given the blocks" if in_blocks and len(sample.design.blocks) > 1 else "within one arm"
    cause = (
        f"These covariates are constant or collinear {within}, so a comparison of that arm gives them a common slope "
        f"in place of one for each arm: {names}."
    )
    notes.append(Message("common_slopes", cause))
    return simpler


def _without_own_slopes(sample: TwoArmSample, in_blocks: bool) -> list[int]:
    """The positions of the covariates whose product with the treatment adds nothing to the regressors before it.

    There are none if the regressors are collinear even without the products.
    """
    if in_blocks:
        regression = Regression(sample, sample.design.block_arms, has_treatment=False, interact=True)
    else:
        regression = Regression(sample, sample.design.everyone, interact=True)
    first_product = regression.n_regressors - len(sample.by_arm)
    # The size goes first, so that a covariate that repeats it in an arm is the one to give way.
    by_arm = sorted(sample.by_arm, key=lambda position: sample.covariates[position].name != SIZE.name)
    products = [first_product + sample.by_arm.index(position) for position in by_arm]
    order = [*range(first_product), *products]
    # A product can be all rounding error, so its covariate is its yardstick.
    covariates = [regression.first_covariate + position for position in by_arm]
    yardstick = regression.sum_of_squares[[*range(first_product), *covariates]]
    is_independent = independent_columns(regression.gram[np.ix_(order, order)], yardstick)
    if not is_independent[:first_product].all():
        return []
    return sorted(compress(by_arm, ~is_independent[first_product:]))


def _fits_an_arm_exactly(sample: TwoArmSample, in_blocks: bool) -> bool:
    """Whether an arm's intercepts and its own slopes on cluster-level covariates are as many as its clusters."""
    by_arm = sample.keep_covariates([sample.covariates[position] for position in sample.by_arm])
    n_slopes = by_arm.n_cluster_level // 2
    n_intercepts = len(sample.design.blocks) if in_blocks else 1
    n_clusters = sample.design.block_arms.sum(sample.moments.count > 0).reshape(-1, 2).sum(axis=0)
    return bool(n_clusters.min() <= n_intercepts + n_slopes)


def check_identified(regression: Regression, names: tuple[str, ...]) -> None:
    """Refuse covariates, named in the regression's order, that cannot be told apart from the treatment."""
    if regression.is_well_conditioned:
        return
    q = regression.n_regressors
    first_named = q - len(names)
    gram = regression.gram[:q, :q]
    is_independent = independent_columns(gram, regression.sum_of_squares)[first_named:]
    if not is_independent.all():
        culprits = list(compress(names, ~is_independent))
    elif np.isnan(regression.bread).any():
        inflation = divide_or_zero(regression.sum_of_squares, gram.diagonal())[first_named:]
        culprits = [names[np.argmax(inflation)]]
    else:
        return
    sample = regression.sample
    noun = sample.design.noun
    cause = (
        f"These covariates are collinear with the treatment, given the other terms: {first_few(culprits)}. Either they "
        f"record the assignment, or there are too many {noun}-level covariates for {counted(sample.n_occupied, noun)}."
    )
    are_products = set(culprits).isdisjoint(column.name for column in sample.covariates)
    raise DesignError(cause, _remedy_for_collinearity(sample, are_products), kind="collinear_with_treatment")


def _remedy_for_collinearity(sample: TwoArmSample, are_products: bool) -> Phrase:
    """The advice to remove covariates, or to turn off each option that gave some a slope for each arm.

    Common slopes help only if the culprits `are_products` of the treatment and a covariate.
    """
    by_arm = [sample.covariates[position] for position in sample.by_arm]
    settings = []
    if are_products and any(column.name != SIZE.name for column in by_arm):
        settings.append(Setting("interact", False))
    if any(column.name == SIZE.name for column in by_arm):
        settings.append(Setting("adjust_size", False))
    return phrase("Remove them" + ", or use {}" * len(settings) + ".", *settings)
