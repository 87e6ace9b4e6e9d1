"""Find covariates that carry no information of their own, by tests that ignore their units."""

from itertools import compress

import numpy as np

from clusterate._design import Floats, Mask, TwoArmSample, divide_or_zero
from clusterate._design.sample import SIZE
from clusterate._errors import DesignError
from clusterate._estimation.regression import Regression
from clusterate._messages import Message, Setting, counted, first_few, phrase, warning

_COLLINEAR = 1e-10  # share of a column's variation that the columns before it leave unexplained
_ROUNDING = 1e-26  # variation about the mean, as a share of the raw sum of squares, that rounding alone can give


def independent_columns(gram: Floats, yardstick: Floats) -> Mask:
    """Cholesky's elimination in the order written, skipping each column that the earlier ones explain."""
    factor = np.zeros_like(gram)
    is_independent = np.zeros(len(gram), dtype=bool)
    for column in range(len(gram)):
        rest = gram[column] - factor[:column, column] @ factor[:column]
        if rest[column] > _COLLINEAR * yardstick[column]:
            is_independent[column] = True
            factor[column] = rest / np.sqrt(rest[column])
    return is_independent


def screen(sample: TwoArmSample, in_blocks: bool, notes: list[Message], where: str = "") -> TwoArmSample:
    """Drop the covariates that are constant, absorbed by the blocks or collinear, and centre the rest."""
    v = sample.n_covariates
    if not v:
        return sample
    regression = Regression(sample, sample.design.blocks if in_blocks else sample.design.everyone, has_treatment=False)
    gram = regression.gram[:v, :v]
    variation, rounding = np.diag(gram), _ROUNDING * regression.sum_of_squares
    varies = variation > rounding
    is_kept = independent_columns(gram, np.where(varies, variation, np.inf))
    if not is_kept.all():
        is_constant = sample.moments.overall()[1][:v] * sample.weight.sum() <= rounding
        reasons = {
            "constant": ~varies & is_constant,
            "constant within every block, so already accounted for": ~varies & ~is_constant,
            "collinear with earlier covariates": varies & ~is_kept,
        }
        for reason, is_dropped in reasons.items():
            # Nobody wrote the indicators or the size, so their loss is nothing to warn of.
            if names := [c.name for c in compress(sample.covariates, is_dropped) if c.term is not None]:
                cause = f"Dropped from the covariates as {reason}{where}: {first_few(names, limit=10)}."
                notes.append(warning("dropped_covariates", cause))
    return sample.centred(in_blocks).keep_covariates([*compress(sample.covariates, is_kept)])


def check_identified(regression: Regression, names: tuple[str, ...]) -> None:
    """Refuse covariates, named in the regression's order, that cannot be told apart from the treatment."""
    q, sample = regression.n_regressors, regression.sample
    is_independent = independent_columns(regression.gram[:q, :q], regression.sum_of_squares)[q - len(names) :]
    if not is_independent.all() or np.isnan(regression.bread).any():
        inflation = divide_or_zero(regression.sum_of_squares, np.diag(regression.gram)[:q])[q - len(names) :]
        culprits = np.flatnonzero(~is_independent) if not is_independent.all() else [np.argmax(inflation)]
        by_arm = [sample.covariates[i] for i in sample.by_arm]
        ways = [Setting("interact", False)] * any(column.term is not None for column in by_arm)
        ways += [Setting("adjust_size", False)] * any(column.name == SIZE.name for column in by_arm)
        remedy = phrase("Remove them" + ", or use {}" * len(ways) + ".", *ways)
        raise DesignError(
            f"These covariates are collinear with the treatment, given the other terms: "
            f"{first_few(names[i] for i in culprits)}. Either they record the assignment, or there are too many "
            f"{sample.design.noun}-level covariates for {counted(sample.n_occupied, sample.design.noun)}.",
            remedy,
            kind="collinear_with_treatment",
        )
