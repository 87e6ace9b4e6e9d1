"""The first query of a lazy frame: who was randomized, and who has a weight."""

import narwhals.stable.v2 as nw
import numpy as np

from clusterate._design import Ints, Mask, Request, Roster, Tally
from clusterate._rows import refusals
from clusterate._rows.lazy.census import RowFilter
from clusterate._rows.lazy.groups import FetchedGroups, GroupKeys
from clusterate._rows.lazy.scan import Scan, all_of, indicator


class Weighting:
    """The user's row weights and cluster sizes. A row has weight unless either is zero or missing."""

    def __init__(self, scan: Scan, request: Request) -> None:
        options = request.options
        if options.cluster_size is not None:
            scan.check_numeric(options.cluster_size, refusals.ROLE_NAMES["size"])
        if options.weights is not None:
            scan.check_numeric(options.weights, "weight")
        self.columns = {name: scan.number(name) for name in options.weighting_columns}

    @property
    def has_weight(self) -> nw.Expr:
        return all_of(~amount.is_null() & (amount != 0) for amount in self.columns.values())

    @property
    def is_zero(self) -> nw.Expr:
        return nw.any_horizontal(*(amount == 0 for amount in self.columns.values()), ignore_nulls=True)

    def count_rows(self, keys: GroupKeys) -> FetchedGroups:
        """The groups of these keys, with their rows that have weight for `n_weighted`."""
        if not self.columns:
            return keys.count({}, {})
        return keys.count({"weighted": indicator(self.has_weight)}, {"weighted": nw.col("weighted").sum()})

    def n_weighted(self, groups: FetchedGroups) -> Ints:
        """Each group's rows that have weight."""
        return groups.counts("weighted" if self.columns else "n_rows")


class LazyRoster:
    """The roster, the tally of the rows that it leaves out, and the rows and weights that measuring starts from."""

    def __init__(self, scan: Scan, request: Request) -> None:
        self._scan = scan
        self._request = request
        self.weighting = Weighting(scan, request)
        self.keys = GroupKeys(scan, [*request.treatment.columns, *request.key_columns])
        self.entries = self._read_entries()
        if self.entries.figures.empty:
            raise refusals.no_rows()

        labels = self.entries.labels
        has_labels = np.all([key.codes >= 0 for key in labels.values()], axis=0)
        self._check_weights(has_labels)
        self.roster = Roster(
            treatment=labels[request.treatment.columns[0]],
            keys={name: labels[name] for name in request.key_columns},
            n_rows=self.entries.counts("n_rows"),
            n_weighted=np.where(has_labels, self.weighting.n_weighted(self.entries), 0),
        )

    def _read_entries(self) -> FetchedGroups:
        """The entries, with counts of their rows that have a weight, a weight of zero, none, or a bad one."""
        weighting = self.weighting
        if not weighting.columns:
            return weighting.count_rows(self.keys)
        weights = self._request.options.weights
        is_zero = indicator(weighting.is_zero)
        values = {"weighted": indicator(weighting.has_weight), "zero": is_zero}
        for position, (name, amount) in enumerate(weighting.columns.items()):
            is_bad = (amount < 0) | ~amount.is_finite()
            if name != weights:
                is_bad &= weighting.has_weight
            values[f"bad{position}"] = indicator(is_bad)
            values[f"gaps{position}"] = indicator(amount.is_null() & (is_zero == 0))
        summaries = {alias: nw.col(alias).sum() for alias in values}
        if weights is not None:
            values["largest"] = weighting.columns[weights]
            summaries["largest"] = nw.col("largest").max()
        return self.keys.count(values, summaries)

    def _check_weights(self, has_labels: Mask) -> None:
        """Refuse a negative or infinite weight in any row, and then such a size in a row that would be analysed."""
        options = self._request.options
        n_bad = {name: self.entries.counts(f"bad{position}") for position, name in enumerate(self.weighting.columns)}
        if options.weights is not None and n_bad[options.weights].any():
            raise refusals.bad_weights(options.weights, int(n_bad[options.weights].sum()))
        if options.cluster_size is not None and n_bad[options.cluster_size][has_labels].any():
            raise refusals.bad_weights(options.cluster_size, int(n_bad[options.cluster_size][has_labels].sum()))

    def tally(self) -> Tally:
        """The rows with a weight of zero, and the others that lack a label or a weight. Empty rows are in neither."""
        roster = self.roster
        n_zero = np.zeros_like(roster.n_rows)
        if self.weighting.columns:
            n_zero = self.entries.counts("zero")
        n_others = roster.n_rows - n_zero
        labels = {self._request.treatment.name: roster.treatment, **roster.keys}
        gaps = {name: int(n_others[key.codes < 0].sum()) for name, key in labels.items()}
        for position, name in enumerate(self.weighting.columns):
            gaps[name] = int(self.entries.counts(f"gaps{position}").sum())

        n_empty = 0
        if all(gaps.values()):  # every column must be read to know that a row is empty, so only if some row may be
            n_empty = self._scan.count(self._scan.is_wholly_empty())
        unplaced = {name: count - n_empty for name, count in gaps.items() if count > n_empty}
        n_unplaced = int(n_others.sum() - roster.n_weighted.sum()) - n_empty
        return Tally(unplaced, n_unplaced, int(n_zero.sum()))

    def scaled_weights(self) -> tuple[nw.Expr | None, float]:
        """The row weights scaled to at most one, and what they were divided by."""
        name = self._request.options.weights
        if name is None:
            return None, 1.0
        largest = float(self.entries.figures["largest"].max())
        return self.weighting.columns[name] / largest, largest

    def weighted_rows(self) -> RowFilter:
        """The rows with a treatment, a block, a cluster and a weight. Only conditions that some row fails are set."""
        conditions = [~self._scan.is_missing(name) for name, key in self.entries.labels.items() if key.codes.min() < 0]
        if not np.array_equal(self.weighting.n_weighted(self.entries), self.roster.n_rows):
            conditions.append(self.weighting.has_weight)
        return RowFilter(tuple(conditions), int(self.roster.n_weighted.sum()))
