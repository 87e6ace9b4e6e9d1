"""Find covariates that carry no information of their own, by tests that ignore their units."""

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

    A warning in `notes` names those that were dropped, with `where` after the reason.
    """
    if not sample.n_covariates:
        return sample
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
    raise DesignError(cause, _remedy_for_collinearity(sample), kind="collinear_with_treatment")


def _remedy_for_collinearity(sample: TwoArmSample) -> Phrase:
    """The advice to remove covariates, or to turn off each option that gave some a slope for each arm."""
    by_arm = [sample.covariates[position] for position in sample.by_arm]
    settings = []
    if any(column.term is not None for column in by_arm):
        settings.append(Setting("interact", False))
    if any(column.name == SIZE.name for column in by_arm):
        settings.append(Setting("adjust_size", False))
    return phrase("Remove them" + ", or use {}" * len(settings) + ".", *settings)
