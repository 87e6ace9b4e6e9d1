"""Baseline columns as numbers, and as one value for each cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from clusterate._design import Floats, Groups, Labels, as_number, label_text
from clusterate._errors import DataError, message_of
from clusterate._messages import Message, Phrase, counted, phrase, warning
from clusterate._planning.roster import Roster, value_labels
from clusterate._rows.encoding import encode, holds_times
from clusterate._rows.gate import check_categories, check_labels
from clusterate._rows.missing_codes import labelled_codes_in, missing_codes_in, unanswered_codes
from clusterate._rows.refusals import infinite_values

_MAX_CATEGORIES = 100

# The gate's own remedies are written in a formula, and planning has none.
_AS_NUMBERS = phrase("Store the column as numbers. If some values mean 'missing', name them in {na_values}.")
_AS_NUMBERS_OR_CATEGORIES = phrase("{} If it holds categories, label them with words.", _AS_NUMBERS)
_AS_CATEGORIES = phrase("If they are categories, store the column as such, or name it in {text_columns}.")
_AS_BLOCKS = phrase("To match within each category, name it in {block}, or code it as columns of 0 and 1.")


@contextmanager
def _with_remedy(remedy: Phrase) -> Iterator[None]:
    """A context in which a refusal of the data keeps its cause, and gets this remedy."""
    try:
        yield
    except DataError as error:
        raise DataError(replace(message_of(error), remedy=remedy)) from None


def read_numbers(
    roster: Roster, column: str, role: str, notes: list[Message], if_categories: Phrase | None = None
) -> Floats:
    """A column's number in each of the roster's rows, or NaN where it is missing. Errors call the column its `role`.

    `if_categories` is the remedy for labelled codes that may be categories. Without it, those pass as a scale.
    """
    table = roster.table
    table.check_unambiguous(column)
    with _with_remedy(_AS_NUMBERS):
        values = table.numbers(column, role)[roster.rows]
    n_infinite = int(np.isinf(values).sum())
    if n_infinite:
        raise infinite_values(column, n_infinite)

    meanings = value_labels(table, column)
    if meanings:
        notes += labelled_codes_in(column, values, meanings, if_categories is not None, if_categories or "")
    is_unanswered = np.isin(values, list(unanswered_codes(meanings)))
    notes += missing_codes_in(column, values[~is_unanswered])
    return values


def read_matching_variable(roster: Roster, column: str, notes: list[Message]) -> Floats:
    """The numbers of a column to match on. Categories are refused."""
    table = roster.table
    table.check_unambiguous(column)
    stored = table.values(column)
    is_all_words = isinstance(stored, Labels) and all(_is_word(value) for value in stored.values)
    if (is_all_words and not table.is_missing(column).all()) or table.is_declared_categorical(column):
        raise DataError(f"The matching variable {column!r} holds categories, which have no mean.", _AS_BLOCKS)
    return read_numbers(roster, column, "matching variable", notes, _AS_BLOCKS)


def read_covariate(roster: Roster, column: str, notes: list[Message]) -> dict[str, Floats]:
    """A covariate's columns by name: its own numbers, or its categories' dummies. Missing values are NaN."""
    stored = roster.table.values(column)
    is_text = isinstance(stored, Labels) and not holds_times(stored.values)
    if is_text or roster.table.is_declared_categorical(column):
        return _dummies(roster, column, notes)
    return {column: read_numbers(roster, column, "covariate", notes, _AS_CATEGORIES)}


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
    meanings = value_labels(roster.table, column)
    are_labelled = {label_text(value) for value in labels.values[present]} <= set(map(label_text, meanings))
    if not (is_declared or are_labelled):
        with _with_remedy(_AS_NUMBERS_OR_CATEGORIES):
            for note in check_categories(column, labels.values[present], counts[present]):
                notes.append(replace(note, remedy=_AS_NUMBERS_OR_CATEGORIES))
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
