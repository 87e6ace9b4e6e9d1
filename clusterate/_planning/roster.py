"""The clusters that are to be matched or assigned, in an order that does not depend on the rows'."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from clusterate._design import Groups, Ints, Labels, Names
from clusterate._design.assignment_set import headings
from clusterate._design.labels import combine, repeated, representatives
from clusterate._errors import ClusterateError, DataError
from clusterate._formula import require_column
from clusterate._messages import Message, phrase, warning
from clusterate._rows.encoding import encode
from clusterate._rows.gate import check_labels
from clusterate._rows.refusals import check_complete, no_rows
from clusterate._rows.source import open_data
from clusterate._rows.table import MemoryTable

Key = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Roster:
    """Clusters are sorted by block, then by label."""

    table: MemoryTable
    rows: Ints  # the table's rows, without the wholly empty ones
    cluster: Ints  # of each of `rows`
    blocks: Groups
    block_names: Names
    cluster_names: Names
    key_columns: tuple[str, ...]  # those behind `cluster_names`; none if rows are assigned one by one

    @property
    def n_clusters(self) -> int:
        return int(self.blocks.sizes.sum())

    @property
    def block(self) -> Ints:
        """Of each cluster."""
        return self.blocks.expand(np.arange(len(self.blocks)))

    @property
    def headings(self) -> list[str]:
        """Of the clusters, in a set of assignments."""
        if not self.key_columns:
            raise ClusterateError("A set of assignments lists clusters.", phrase("Name their column with {cluster}."))
        return headings(self.key_columns, self.cluster_names, self.n_clusters)

    def column(self, name: str, values: Sequence[Any], position: Ints) -> Any:
        """A column for the user's own kind of table, from each cluster's position in `values`, or -1 for none."""
        by_row = np.full(self.table.n_rows, -1)
        by_row[self.rows] = position[self.cluster]
        choices = [*values, None] if by_row.min() < 0 else list(values)
        frame = self.table.frame
        if isinstance(frame, pd.DataFrame):
            taken = pd.Series(pd.array(choices) if choices[-1] is None else choices, name=name).take(by_row)
            return taken.set_axis(frame.index)
        return nw.new_series(name, choices, backend=frame.implementation)[by_row % len(choices)].to_native()


def read_roster(data: Any, cluster: Key, block: Key, notes: list[Message]) -> Roster:
    table = _read_table(data, notes)
    cluster_columns, block_columns = named_columns(table, "cluster", cluster), named_columns(table, "block", block)
    rows = np.delete(np.arange(table.n_rows), table.wholly_empty(np.arange(table.n_rows)))
    if not len(rows):
        raise no_rows()
    keys = {name: encode(table.series(name)).take(rows) for name in (*block_columns, *cluster_columns)}
    check_complete(
        {name: count for name, labels in keys.items() if (count := int(np.count_nonzero(labels.codes < 0)))},
        "Every row needs its block and cluster. Fill them in, or leave those rows out, as with dropna(subset=...).",
    )
    for name, labels in keys.items():
        notes += check_labels(name, labels)
    block_of_row = combine([keys[name].codes for name in block_columns], len(rows))
    if cluster_columns:
        own_label = combine([keys[name].codes for name in cluster_columns], len(rows))
        names = Names(tuple(keys.values()))
    else:
        own_label = _ranks_by_value(table, rows)
        names = Names((Labels(np.zeros_like(rows), np.array(["row"])), Labels(rows, np.arange(table.n_rows))))
    cluster_of_row = combine([block_of_row, own_label], len(rows))
    example = representatives(cluster_of_row)
    notes += _shared_labels(own_label[example], Names(tuple(keys[name].take(example) for name in cluster_columns)))
    blocks = Groups.of_sorted(block_of_row[example])
    block_names = Names(tuple(keys[name].take(example[blocks.starts]) for name in block_columns))
    return Roster(
        table, rows, cluster_of_row, blocks, block_names, names.take(example), tuple(keys) * bool(cluster_columns)
    )


def named_columns(table: MemoryTable, option: str, key: Any) -> tuple[str, ...]:
    names = [] if key is None else key if isinstance(key, list | tuple | pd.Index) else [key]
    return tuple(dict.fromkeys(require_column(name, table.positions, option) for name in names))


def _read_table(data: Any, notes: list[Message]) -> MemoryTable:
    is_lazy = isinstance(nw.from_native(data, pass_through=True), nw.LazyFrame)
    table = None if is_lazy else open_data(data, notes)
    if not isinstance(table, MemoryTable):
        raise DataError(
            "A lazy frame has no fixed order of rows to line a new column up with. Collect one row for each cluster "
            "first (Polars' collect(), DuckDB's df() or Spark's toPandas()), and join the result back by its label."
        )
    return table


def _ranks_by_value(table: MemoryTable, rows: Ints) -> Ints:
    """Rows have no labels, so their values order them: by the first column, then by the next where that ties."""
    ranks = np.zeros(len(rows), dtype=np.intp)
    for name in table.positions:
        if ranks.max() == len(rows) - 1:
            break
        with suppress(DataError):  # a column of lists, or a repeated name, only fails to break ties
            ranks = combine([ranks, encode(table.series(name)).codes[rows]], len(rows))
    return np.argsort(np.argsort(ranks, kind="stable"))


def _shared_labels(label: Ints, names: Names) -> Iterator[Message]:
    """A block column that varies within a cluster would split that cluster between arms."""
    shared = repeated(label)
    if len(shared):
        yield warning(
            "shared_labels",
            f"Cluster labels occur in more than one block ({names.first_few(shared)}), and count as separate clusters.",
            "If labels restart in each block, list the block's columns in cluster= too; "
            "otherwise give each cluster one block, and run this again.",
        )
