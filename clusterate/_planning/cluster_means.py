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


def cluster_means(roster: Roster, column: str, notes: list[Message], values: Floats | None = None) -> Floats:
    """Means of the observed rows, in units of the largest value so that squares stay finite."""
    values = numbers(roster, column, "matching variable", notes) if values is None else values
    is_observed = ~np.isnan(values)
    counts = np.bincount(roster.cluster[is_observed], minlength=roster.n_clusters)
    if not counts.all():
        lacking = np.flatnonzero(counts == 0)
        raise DataError(
            f"{column!r} is missing throughout {counted(len(lacking), 'cluster')}: "
            f"{roster.cluster_names.first_few(lacking)}. Fill it in, or leave the column out."
        )
    if not is_observed.all():
        rows = counted(int((~is_observed).sum()), "row")
        notes.append(warning("missing_values", f"{column!r} is missing in {rows}. Cluster means use the other rows."))
    values, clusters = values[is_observed], Groups(counts)
    # Sums in order of value, from each cluster's lowest, are the same to the last bit however the rows are ordered.
    values = values[np.lexsort((values, roster.cluster[is_observed]))]
    values = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
    lowest = values[clusters.starts]
    return lowest + clusters.sum(values - clusters.expand(lowest)) / counts


def coded(roster: Roster, column: str, notes: list[Message]) -> dict[str, Floats]:
    """A column's own numbers, or a category's dummies but the first. Missing values are NaN."""
    if not _holds_categories(roster, column):
        return {column: numbers(roster, column, "covariate", notes)}
    roster.table.check_unambiguous(column)
    labels = encode(roster.table.series(column)).take(roster.rows)
    counts = np.bincount(labels.codes + 1, minlength=len(labels.values) + 1)[1:]
    is_declared, present = roster.table.is_declared_categorical(column), np.flatnonzero(counts)
    notes += check_labels(column, labels, are_confirmed=is_declared)
    if not is_declared:
        notes += check_categories(column, labels.values[present], counts[present])
    if not 0 < len(present) <= _MAX_CATEGORIES:
        raise DataError(f"{column!r} has {len(present):,} categories.", "Merge them, or leave the column out.")
    names = {code: f"{column}[T.{label_text(labels.values[code])}]" for code in present[1:]}
    return {name: np.where(labels.codes < 0, np.nan, labels.codes == code) for code, name in names.items()}


def _holds_categories(roster: Roster, column: str) -> bool:
    stored = roster.table.values(column)
    is_words = isinstance(stored, Labels) and any(isinstance(v, str) and as_number(v) is None for v in stored.values)
    return is_words or roster.table.is_declared_categorical(column)


def numbers(roster: Roster, column: str, role: str, notes: list[Message]) -> Floats:
    table, stored = roster.table, roster.table.values(column)
    is_words = isinstance(stored, Labels) and all(isinstance(v, str) and as_number(v) is None for v in stored.values)
    if role == "matching variable" and (
        (is_words and not table.is_missing(column).all()) or table.is_declared_categorical(column)
    ):
        cause = f"The matching variable {column!r} holds categories, which have no mean."
        raise DataError(cause, "Name it in block= to match within each category, or code it as columns of 0 and 1.")
    values = table.numbers(column, role)[roster.rows]
    if n_infinite := int(np.isinf(values).sum()):
        raise infinite_values(column, n_infinite)
    notes += missing_codes_in(column, values)
    return values
