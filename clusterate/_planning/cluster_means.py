"""The matching variables, as one value for each cluster."""

import numpy as np

from clusterate._design import Floats, Groups, Labels, as_number
from clusterate._errors import DataError
from clusterate._messages import Message, counted, warning
from clusterate._planning.roster import Roster
from clusterate._rows.refusals import infinite_values


def cluster_means(roster: Roster, column: str, notes: list[Message]) -> Floats:
    """Means of the observed rows, in units of the largest value so that squares stay finite."""
    values = _numbers(roster, column)
    is_observed = ~np.isnan(values)
    counts = np.bincount(roster.cluster[is_observed], minlength=roster.n_clusters)
    if not counts.all():
        lacking = np.flatnonzero(counts == 0)
        raise DataError(
            f"{column!r} is missing throughout {counted(len(lacking), 'cluster')}: "
            f"{roster.cluster_names.first_few(lacking)}. Fill it in, or match without it."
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


def _numbers(roster: Roster, column: str) -> Floats:
    table = roster.table
    stored = table.values(column)
    is_words = isinstance(stored, Labels) and all(isinstance(v, str) and as_number(v) is None for v in stored.values)
    if (is_words and not table.is_missing(column).all()) or table.is_declared_categorical(column):
        cause = f"The matching variable {column!r} holds categories, which have no mean."
        raise DataError(cause, "Name it in block= to match within each category, or code it as columns of 0 and 1.")
    values = table.numbers(column, "matching variable")[roster.rows]
    if n_infinite := int(np.isinf(values).sum()):
        raise infinite_values(column, n_infinite)
    return values
