"""What a trial's rows stand for, as far as their moments can tell: individuals, or the cells of a table."""

from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from clusterate._design import Trial, divide_or_zero
from clusterate._results.anova import Anova
from clusterate._results.events import are_whole, clusters_to_glance_at, find_events, has_whole_sizes

RowKind = Literal[
    "individuals",  # with no weights, or with weights that cannot be counts
    "frequencies",  # a row is a value of the outcome, and its weight the number of individuals who have it
    "rates",  # a row is events over trials or over time, and its weight the denominator
    "like_frequencies",  # they look like a table of frequencies, but the counts are not certain
    "unknown",  # the weights may be counts or sampling weights
]

# Chances that individuals would give clusters' means as alike as the rows do.
_CERTAINLY_A_TABLE = 1e-6
_LIKELY_A_TABLE = 0.01
_FEW_SPLIT = 5  # clusters with a row for each of two values; fewer can be pairs of individuals who differ by chance
_MORE_SPREAD = 1.25  # the rows' variance over their weighted variance

_known_kinds: WeakKeyDictionary[Trial, RowKind] = WeakKeyDictionary()  # every count and label of a trial asks again


def is_table_of_frequencies(trial: Trial) -> bool:
    """Whether the rows are recognisably a table of frequencies, so that `trial.size` counts individuals."""
    settled = trial.request.options.has_frequencies
    if settled is not None:
        return settled
    return kind_of_rows(trial) == "frequencies"


def kind_of_rows(trial: Trial) -> RowKind:
    """What the rows stand for. A subgroup's are its full sample's kind, unless they show their frequencies better."""
    if not trial.request.options.weighting_columns or trial.request.outcome is None:
        return "individuals"
    if trial not in _known_kinds:
        _known_kinds[trial] = _kind_of_weighted_rows(trial)
    return _known_kinds[trial]


def _kind_of_weighted_rows(trial: Trial) -> RowKind:
    if trial.full_sample is None:
        return _own_kind(trial)
    kind = kind_of_rows(trial.full_sample)
    if kind in ("like_frequencies", "unknown") and trial.n_clusters > 0 and _own_kind(trial) == "frequencies":
        return "frequencies"
    return kind


def _own_kind(trial: Trial) -> RowKind:
    """The kind that the rows of this weighted trial show."""
    if _holds_rates(trial):
        return "rates"
    if not _weights_may_be_counts(trial):
        return "individuals"
    rows = Anova.of_rows(trial)
    if rows.between_df <= 0 or rows.within_df == 0 or not rows.within > 0:
        return "unknown"

    # A table lists the same values in every cluster, so that its clusters are more alike than chance allows.
    chance = float(special.fdtr(rows.between_df, rows.within_df, rows.between / rows.within))
    has_a_row_a_value = _has_a_row_for_each_of_two_values(trial, rows)
    is_certain = has_a_row_a_value and rows.within_df >= _FEW_SPLIT
    is_certain |= chance < _CERTAINLY_A_TABLE and _has_whole_values(rows)
    if is_certain and trial.request.options.cluster_size is None:  # which would hide the weights' sums
        return "frequencies"
    if has_a_row_a_value or chance < _LIKELY_A_TABLE or _rare_values_have_low_weights(trial, rows):
        return "like_frequencies"
    return "unknown"


def _holds_rates(trial: Trial) -> bool:
    """Whether the outcome is calculated from the weights, or gives whole events only when multiplied by them."""
    if not set(trial.request.options.weighting_columns).isdisjoint(trial.request.outcome_columns):
        return True
    if trial.request.options.weights is None or trial.outcome.two_values() is not None:
        return False
    counts = find_events(trial, clusters_to_glance_at(trial))
    if counts is None:
        return False
    return not _has_whole_values(Anova.of_rows(trial), counts.unit)


def _has_whole_values(rows: Anova, unit: int = 1) -> bool:
    """Whether each cluster's sum and sum of squares are whole in this unit, as they are if every value is."""
    squares = rows.size * (rows.variance + rows.mean**2) / unit**2
    return are_whole(rows.size * rows.mean / unit) and are_whole(squares, 1e-6 + 1e-12 * squares)


def _weights_may_be_counts(trial: Trial) -> bool:
    """Whether the row weights may be whole numbers, and not all 1."""
    options = trial.request.options
    if options.weights is None:
        return False
    if options.cluster_size is not None:  # only the weights' ratios within clusters are left
        return trial.outcome.has_uneven_weights
    weight, count, squares = trial.outcome.all_totals
    squares = divide_or_zero(squares, weight**2) * trial.size**2  # in the user's own units
    are_counts = has_whole_sizes(trial) and are_whole(squares, 1e-6 + 1e-12 * squares)
    return are_counts and bool((trial.size > count + 0.5).any())


def _has_a_row_for_each_of_two_values(trial: Trial, rows: Anova) -> bool:
    """Whether the outcome has two values, and no cluster has two rows with the same one."""
    if rows.size.max() > 2 or trial.outcome.two_values() is None:
        return False
    return bool((rows.variance[rows.size == 2] > 0.1).all())


def _rare_values_have_low_weights(trial: Trial, rows: Anova) -> bool:
    """Whether the outcome varies more over rows than under their weights, by far and by more than chance.

    A table gives a rare value a row, as it does a common one.
    """
    outcome = trial.outcome
    if not outcome.has_uneven_weights:
        return False
    weight, count, squares = outcome.totals
    _, (weighted_variance,) = outcome.with_weight(count).overall()
    mean = np.average(rows.mean, weights=rows.size)
    variance = np.average(rows.variance + (rows.mean - mean) ** 2, weights=rows.size)

    kurtosis = 3.0
    if trial.is_zero_one:
        kurtosis = 1 / variance - 3
    squared_cv = divide_or_zero(squares, weight**2) @ count**2 / trial.nobs - 1
    std_err = np.sqrt(max(squared_cv * (kurtosis - 1), 0.0) / trial.nobs)  # of the log of the variances' ratio
    return bool(variance > weighted_variance * max(_MORE_SPREAD, np.exp(3 * std_err)))
