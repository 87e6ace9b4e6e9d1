"""Queries that group a lazy frame's rows by their labels, and bring back one row for each group."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from clusterate._design import Ints, Labels
from clusterate._errors import DataError
from clusterate._limits import MAX_LAZY_SMALL_CELLS
from clusterate._messages import first_few
from clusterate._rows.encoding import encode
from clusterate._rows.lazy.engines import Query
from clusterate._rows.lazy.scan import Scan, numbered


class FetchedGroups(NamedTuple):
    """Groups sorted by their labels, since engines return them in any order."""

    labels: dict[str, Labels]  # by column
    figures: pd.DataFrame

    def counts(self, figure: str) -> Ints:
        return self.figures[figure].to_numpy(dtype=np.intp)


class GroupKeys:
    """The columns whose labels make the groups: those of the design, and those of a grouping."""

    def __init__(self, scan: Scan, design_columns: Sequence[str], grouping_columns: Sequence[str] = ()) -> None:
        self._scan = scan
        self.names = list(dict.fromkeys([*design_columns, *grouping_columns]))
        self.labels = numbered("key", [scan.label(name) for name in self.names])
        # A join drops nulls, yet a row with no subgroup is used. So the groups are linked by text that is never null.
        spellings = [scan.spelling(name).fill_null("") for name in grouping_columns]
        self.spellings = numbered("spelling", spellings)
        placing = [alias for alias, name in zip(self.labels, self.names, strict=True) if name in design_columns]
        self.links = [*placing, *self.spellings]

    @property
    def columns(self) -> dict[str, nw.Expr]:
        """What a query must select, and then group by."""
        return self.labels | self.spellings

    def count(self, values: Mapping[str, nw.Expr], summaries: Mapping[str, nw.Expr]) -> FetchedGroups:
        """Each group's `n_rows` and its summaries of some values, unless the groups are nearly as many as the rows."""
        rows = self._scan.rows.select(**self.columns, **values)
        groups = rows.group_by(*self.columns).agg(**summaries, n_rows=nw.len().cast(nw.Float64))
        totals = {"n_groups": nw.len().cast(nw.Float64), "all_rows": nw.col("n_rows").sum()}
        are_few = (nw.col("n_groups") <= MAX_LAZY_SMALL_CELLS) | (nw.col("n_groups") * 2 <= nw.col("all_rows"))
        fetched = self._scan.engine.fetch(self._fetchable(groups.with_columns(**totals).filter(are_few)))
        if fetched.empty:
            n_groups, n_rows = self._scan.engine.fetch(groups.select(**totals)).to_numpy(dtype=float)[0]
            if n_groups:
                raise self._too_many_groups(int(n_groups), int(n_rows))
        return self._sorted(fetched)

    def fetch(self, groups: Query) -> FetchedGroups:
        """Run a query that was grouped by `columns`."""
        return self._sorted(self._scan.engine.fetch(self._fetchable(groups)))

    def _fetchable(self, groups: Query) -> Query:
        """The query without its links, and with labels as text where they would otherwise be rounded."""
        for alias, name in zip(self.labels, self.names, strict=True):
            if self._scan.is_fetched_as_text(name):
                groups = groups.with_columns(nw.col(alias).cast(nw.String))
        return groups.drop(*self.spellings) if self.spellings else groups

    def _sorted(self, fetched: pd.DataFrame) -> FetchedGroups:
        labels = {}
        for alias, name in zip(self.labels, self.names, strict=True):
            column = fetched[alias]
            if self._scan.is_fetched_as_text(name):
                column = self._scan.parse(name, column)
            labels[name] = encode(column)
        order = np.lexsort([key.codes for key in labels.values()])
        return FetchedGroups({name: key.take(order) for name, key in labels.items()}, fetched.take(order))

    def _too_many_groups(self, n_groups: int, n_rows: int) -> DataError:
        engine = self._scan.engine
        return DataError(
            f"The labels of {first_few(self.names, limit=10)} split {n_rows:,} rows into {n_groups:,} groups, so most "
            f"rows of the {engine.noun} would be brought into memory. Check that none of those columns is continuous "
            f"or a row's id. If they are right, pass {engine.how_to_collect}."
        )
