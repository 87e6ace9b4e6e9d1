"""Moments on a lazy engine, in two reads of the rows: each group's centre, then sums of centred products."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from clusterate._design import Moments
from clusterate._design.moments import stored_powers
from clusterate._rows.engine import Selection
from clusterate._rows.lazy.census import RowFilter
from clusterate._rows.lazy.coding import LazyColumn
from clusterate._rows.lazy.engines import Query
from clusterate._rows.lazy.groups import GroupKeys
from clusterate._rows.lazy.scan import Scan, indicator


class _Entry(NamedTuple):
    """One of a selection's sums of products of [columns, 1]."""

    power: int  # the position, among those kept, of the power of the weights
    row: int
    column: int


def n_sums(selection: Selection[LazyColumn]) -> int:
    """How many sums the engine takes in each group for this selection alone."""
    return len(stored_powers(selection.weight is not None)) * sum(1 for _ in _pairs(list(selection.columns.values())))


def _pairs(columns: Sequence[LazyColumn]) -> Iterator[tuple[int, int]]:
    """The positions of the products of [columns, 1] that can differ from zero."""
    for first, second in combinations_with_replacement(range(len(columns) + 1), 2):
        if second == len(columns) or not columns[first].excludes(columns[second]):
            yield first, second


class SumQuery:
    """The sums that some selections need. A column or product that several share is computed once."""

    def __init__(self, scan: Scan, selections: Sequence[Selection[LazyColumn]]) -> None:
        self._scan = scan
        self._selections = selections
        self._columns: dict[tuple[RowFilter, LazyColumn], str] = {}  # the alias of each column among some rows
        self._weights: dict[tuple[RowFilter, int], str] = {}  # likewise, by the identity of the weights
        self._ones: dict[RowFilter, str] = {}  # of a column that is one in those rows
        self._inputs: dict[str, nw.Expr] = {}  # by alias, before centring
        self._ones_values: dict[str, nw.Expr] = {}  # by alias, once the centres are known
        self._sums: dict[tuple[str, ...], str] = {}  # the alias of each sum, by those of its factors
        self._entries = [self._ask_for(selection) for selection in selections]

    def _ask_for(self, selection: Selection[LazyColumn]) -> dict[_Entry, str]:
        """The alias of the sum behind each entry of the selection's matrices."""
        mask = selection.mask
        columns = list(selection.columns.values())
        aliases = [self._column_alias(mask, column) for column in columns]
        if mask not in self._ones:
            self._ones[mask] = f"one{len(self._ones)}"
            # A row that found no centre adds nothing to the sums, so it must be missed in the recount too.
            self._ones_values[self._ones[mask]] = indicator(~nw.col(aliases[0]).is_null())

        entries = {}
        for position, power in enumerate(stored_powers(selection.weight is not None)):
            weights = [self._weight_alias(selection) for _ in range(power)]
            for pair in _pairs(columns):
                factors = weights + sorted(aliases[index] for index in pair if index < len(columns))
                key = tuple(factors or [self._ones[mask]])
                entries[_Entry(position, *pair)] = self._sums.setdefault(key, f"sum{len(self._sums)}")
        return entries

    def _column_alias(self, mask: RowFilter, column: LazyColumn) -> str:
        if (mask, column) not in self._columns:
            self._columns[mask, column] = f"x{len(self._columns)}"
            self._inputs[self._columns[mask, column]] = mask.only(column.values(self._scan))
        return self._columns[mask, column]

    def _weight_alias(self, selection: Selection[LazyColumn]) -> str:
        key = (selection.mask, id(selection.weight))
        if key not in self._weights:
            self._weights[key] = f"weight{len(self._weights)}"
            self._inputs[self._weights[key]] = selection.mask.only(selection.weight)
        return self._weights[key]

    def run(self, keys: GroupKeys) -> list[Moments]:
        """Each selection's moments in every group, in the order of `FetchedGroups`."""
        rows = self._scan.rows.select(**keys.columns, **self._inputs)
        centres = self._scan.engine.small(self._centres(rows, keys.links))
        aliases = self._columns.values()
        centred = rows.join(centres, on=keys.links, how="left")
        centred = centred.with_columns(*(nw.col(alias) - nw.col(f"centre_{alias}") for alias in aliases))
        centred = centred.with_columns(**self._ones_values)
        sums = {alias: _product(factors).sum() for factors, alias in self._sums.items()}
        shifts = {f"shift_{alias}": nw.col(f"centre_{alias}").max() for alias in aliases}
        figures = keys.fetch(centred.group_by(*keys.columns).agg(**sums, **shifts)).figures
        return [self._moments(*pair, figures) for pair in zip(self._selections, self._entries, strict=True)]

    def _centres(self, rows: Query, links: list[str]) -> Query:
        """Each group's mean of each column, or its one value, so that a cluster-level column gives exact zeros.

        A dummy is centred on its minimum, which keeps its product with the other levels' dummies at zero.
        """
        summaries = {}
        centres = {}
        for (_, column), alias in self._columns.items():
            summaries[f"min_{alias}"] = nw.col(alias).min()
            lowest = nw.col(f"min_{alias}")
            if column.dummies:
                centres[f"centre_{alias}"] = lowest
            else:
                summaries[f"max_{alias}"] = nw.col(alias).max()
                summaries[f"mean_{alias}"] = nw.col(alias).mean()
                is_constant = lowest == nw.col(f"max_{alias}")
                centres[f"centre_{alias}"] = nw.when(is_constant).then(lowest).otherwise(nw.col(f"mean_{alias}"))
        return rows.group_by(*links).agg(**summaries).select(*links, **centres)

    def _moments(self, selection: Selection[LazyColumn], entries: dict[_Entry, str], figures: pd.DataFrame) -> Moments:
        mask = selection.mask
        count = figures[self._sums[self._ones[mask],]].to_numpy(dtype=np.intp)
        self._scan.check_recount(mask.n_rows, count.sum())

        size = len(selection.columns) + 1
        matrices = np.zeros((len(stored_powers(selection.weight is not None)), size, size, len(figures)))
        power, row, column = np.transpose(list(entries))
        sums = figures[list(entries.values())].to_numpy(dtype=np.float64).T
        matrices[power, row, column] = sums
        matrices[power, column, row] = sums
        shifts = [f"shift_{self._columns[mask, column]}" for column in selection.columns.values()]
        shift = np.where(count > 0, figures[shifts].to_numpy(dtype=np.float64).T, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):  # a later check refuses values that are too large
            return Moments.from_shifted_sums(list(selection.columns), count, np.moveaxis(matrices, -1, 1), shift)


def _product(aliases: Sequence[str]) -> nw.Expr:
    product = nw.col(aliases[0])
    for alias in aliases[1:]:
        product = product * nw.col(alias)
    return product
