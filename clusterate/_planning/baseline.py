"""Baseline columns as numbers, and as one value for each cluster."""

import numpy as np

from clusterate._design import Floats, Groups, Labels, as_number, label_text
from clusterate._errors import DataError
from clusterate._messages import Message, counted, warning
from clusterate._planning.roster import Roster
from clusterate._rows.encoding import encode
from clusterate._rows.gate import check_categories, check_labels
from clusterate._rows.missing_codes import missing_codes_in
from clusterate._rows.refusals import infinite_values

_MAX_CATEGORIES = 100


def read_numbers(roster: Roster, column: str, role: str, notes: list[Message]) -> Floats:
    """A column's number in each of the roster's rows, or NaN where it is missing. Errors call the column its `role`."""
    values = roster.table.numbers(column, role)[roster.rows]
    n_infinite = int(np.isinf(values).sum())
    if n_infinite:
        raise infinite_values(column, n_infinite)
    notes += missing_codes_in(column, values)
    return values


def read_matching_variable(roster: Roster, column: str, notes: list[Message]) -> Floats:
    """The numbers of a column to match on. Categories are refused."""
    table = roster.table
    stored = table.values(column)
    is_all_words = isinstance(stored, Labels) and all(_is_word(value) for value in stored.values)
    if (is_all_words and not table.is_missing(column).all()) or table.is_declared_categorical(column):
        cause = f"The matching variable {column!r} holds categories, which have no mean."
        raise DataError(cause, "Name it in block= to match within each category, or code it as columns of 0 and 1.")
    return read_numbers(roster, column, "matching variable", notes)


def read_covariate(roster: Roster, column: str, notes: list[Message]) -> dict[str, Floats]:
    """A covariate's columns by name: its own numbers, or its categories' dummies. Missing values are NaN."""
    stored = roster.table.values(column)
    has_words = isinstance(stored, Labels) and any(_is_word(value) for value in stored.values)
    if has_words or roster.table.is_declared_categorical(column):
        return _dummies(roster, column, notes)
    return {column: read_numbers(roster, column, "covariate", notes)}


def _is_word(value: object) -> bool:
    """Whether a value is text that spells no number."""
    return isinstance(value, str) and as_number(value) is None


def _dummies(roster: Roster, column: str, notes: list[Message]) -> dict[str, Floats]:
    """A 0/1 column for each category that occurs but the first, with names such as region[T.west]."""
    roster.table.check_unambiguous(column)
    labels = encode(roster.table.series(column)).take(roster.rows)
    is_missing = labels.codes < 0
    counts = np.bincount(labels.codes[~is_missing], minlength=len(labels.values))
    present = np.flatnonzero(counts)

    is_declared = roster.table.is_declared_categorical(column)
    notes += check_labels(column, labels, are_confirmed=is_declared)
    if not is_declared:
        notes += check_categories(column, labels.values[present], counts[present])
    if not 0 < len(present) <= _MAX_CATEGORIES:
        raise DataError(f"{column!r} has {len(present):,} categories.", "Merge them, or leave the column out.")

    dummies = {}
    for code in present[1:]:
        name = f"{column}[T.{label_text(labels.values[code])}]"
        dummies[name] = np.where(is_missing, np.nan, labels.codes == code)
    return dummies


def cluster_means(roster: Roster, column: str, values: Floats, notes: list[Message]) -> Floats:
    """Each cluster's mean of the observed `values` of a column, in units of the largest so that squares stay finite."""
    is_observed = ~np.isnan(values)
    observed = values[is_observed]
    cluster = roster.cluster[is_observed]
    counts = np.bincount(cluster, minlength=roster.n_clusters)
    if not counts.all():
        lacking = np.flatnonzero(counts == 0)
        raise DataError(
            f"{column!r} is missing throughout {counted(len(lacking), 'cluster')}: "
            f"{roster.cluster_names.first_few(lacking)}. Fill it in, or leave the column out."
        )
    if not is_observed.all():
        rows = counted(len(values) - len(observed), "row")
        notes.append(warning("missing_values", f"{column!r} is missing in {rows}. Cluster means use the other rows."))

    # Sums in order of value, from each cluster's lowest, are the same to the last bit however the rows are ordered.
    observed = observed[np.lexsort((observed, cluster))]
    _, exponent = np.frexp(np.abs(observed).max())
    scaled = np.ldexp(observed, -exponent)  # a power of two loses no digits
    clusters = Groups(counts)
    lowest = scaled[clusters.starts]
    return lowest + clusters.sum(scaled - clusters.expand(lowest)) / counts


def less_group_means(values: Floats, groups: Groups) -> Floats:
    """The values less their group's unweighted mean, along the last axis."""
    return values - groups.expand(groups.sum(values) / groups.sizes)
