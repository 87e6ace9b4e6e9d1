"""Moments of in-memory columns in every cell: the one loop over all the rows.

Rows are taken a stretch at a time, so that sorting and gathering stay in the processor's cache. Within a stretch,
cells of about the same size are padded to one length, and one batched matrix product gives all their sums. A stretch is
sorted once and each column is gathered once, however many selections use it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusterate._design import Column, Floats, Ints, Mask, Moments
from clusterate._design.moments import WEIGHT_POWERS
from clusterate._rows.engine import Selection

_STRETCH_ROWS = 1 << 17
_ROWS_PER_CELL = 32  # with many cells or columns, a longer stretch keeps the matrices from being tiny
_STRETCH_VALUES = 1 << 23


def cell_moments(selections: Sequence[Selection[Floats]], cell: NDArray[Any], n_cells: int) -> list[Moments]:
    """Each selection's moments. `cell` has each row's cell, or `n_cells` for a row that belongs to none."""
    bundles = _bundle(selections)
    sums = [_ShiftedSums(bundle, n_cells) for bundle in dict.fromkeys(bundles)]
    uses = Counter(id(values) for each in sums for values in each.bundle.arrays)
    shared = {key for key, n_uses in uses.items() if n_uses > 1}

    width = max(len(bundle.columns) for bundle in bundles)
    length = max(_STRETCH_ROWS, max(_ROWS_PER_CELL, 2 * width) * n_cells)
    length = min(length, _STRETCH_VALUES // (width + 1), len(cell))
    workspace = np.empty((width + 1, length + length // 4))
    for start in range(0, len(cell), length):
        stretch = _Stretch(cell, slice(start, start + length), n_cells, shared)
        if len(stretch.cells):
            for each in sums:
                each.add(stretch, workspace)
    del workspace, stretch

    moments = {}
    while sums:  # one at a time, so that each bundle's sums are freed as its moments are made
        finished = sums.pop()
        moments[finished.bundle] = finished.moments()
    return [bundle.part(moments[bundle], selection) for bundle, selection in zip(bundles, selections, strict=True)]


@dataclass(eq=False)
class _Bundle:
    """The columns of some selections that have the same rows and weights, which one matrix product serves."""

    columns: dict[int, Floats]  # by identity
    mask: Mask | None
    weight: Floats | None

    @property
    def arrays(self) -> list[Floats]:
        """All that must be gathered, but for the mask."""
        if self.weight is None:
            return list(self.columns.values())
        return [*self.columns.values(), self.weight]

    def can_take(self, selection: Selection[Floats]) -> bool:
        """Whether it has the selection's rows and weights, and one wider product would cost no more than two."""
        if selection.mask is not self.mask or selection.weight is not self.weight:
            return False
        together = len(self.columns.keys() | map(id, selection.columns.values()))
        return (together + 1) ** 2 <= (len(self.columns) + 1) ** 2 + (len(selection.columns) + 1) ** 2

    def part(self, moments: Moments, selection: Selection[Floats]) -> Moments:
        """One selection's share of the bundle's moments."""
        position = {key: position for position, key in enumerate(self.columns)}
        own = moments.select([position[id(values)] for values in selection.columns.values()])
        return replace(own, columns=tuple(selection.columns))


def _bundle(selections: Sequence[Selection[Floats]]) -> list[_Bundle]:
    """The bundle of each selection."""
    distinct: list[_Bundle] = []
    bundles = []
    for selection in selections:
        bundle = next((bundle for bundle in reversed(distinct) if bundle.can_take(selection)), None)
        if bundle is None:
            bundle = _Bundle({}, selection.mask, selection.weight)
            distinct.append(bundle)
        bundle.columns.update({id(values): values for values in selection.columns.values()})
        bundles.append(bundle)
    return bundles


class _Stretch:
    """Some rows laid out in slots: cell by cell, with the cells of one padded length next to each other."""

    def __init__(self, cell: NDArray[Any], rows: slice, n_cells: int, shared: set[int]) -> None:
        """`shared` has the identities of the arrays that are worth keeping once they are gathered."""
        self._rows = rows
        self._shared = shared
        self._gathered: dict[int, Floats] = {}
        codes = cell[rows]
        sizes = np.bincount(codes, minlength=n_cells + 1)[:-1]
        lengths = _padded(sizes)
        narrow = lengths.astype(np.min_scalar_type(lengths.max()))  # which gets a radix sort
        self.cells = np.argsort(narrow, kind="stable")[n_cells - np.count_nonzero(sizes) :]
        self.sizes = sizes[self.cells]
        self.lengths = lengths[self.cells]
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.n_slots = int(self.lengths.sum())

        # A slot takes the row that stands as far into its cell's run of the sorted rows. Padding takes any row.
        sorted_starts = (np.cumsum(sizes) - sizes)[self.cells]
        sorted_position = np.repeat(sorted_starts - self.starts, self.lengths)
        sorted_position += np.arange(self.n_slots)
        self._row_of_slot = _sorting_order(codes, n_cells).take(sorted_position, mode="clip").astype(np.intp)
        self.padding = _ranges(self.starts + self.sizes, self.lengths - self.sizes)

    def gather(self, values: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """A column's value in each slot. It is written to `out`, unless the column is shared and so kept."""
        if id(values) not in self._shared:
            return values[self._rows].take(self._row_of_slot, out=out, mode="clip")
        if id(values) not in self._gathered:
            self._gathered[id(values)] = values[self._rows].take(self._row_of_slot, mode="clip")
        return self._gathered[id(values)]

    def runs(self) -> Iterator[tuple[slice, slice]]:
        """The positions in `cells`, and the slots, of each run of cells that have one length."""
        edges = [*np.flatnonzero(np.diff(self.lengths, prepend=0)).tolist(), len(self.cells)]
        slot_edges = [*self.starts[edges[:-1]].tolist(), self.n_slots]
        for cells, slots in zip(pairwise(edges), pairwise(slot_edges), strict=True):
            yield slice(*cells), slice(*slots)

    def products(self, left: Floats, right: Floats) -> Floats:
        """(cells, left columns, right columns) sums of products of gathered columns."""
        products = np.empty((len(self.cells), len(left), len(right)))
        for cells, slots in self.runs():
            n_cells = cells.stop - cells.start
            left_by_cell = left[:, slots].reshape(len(left), n_cells, -1).transpose(1, 0, 2)
            right_by_cell = right[:, slots].reshape(len(right), n_cells, -1).transpose(1, 2, 0)
            np.matmul(left_by_cell, right_by_cell, out=products[cells])
        return products


class _ShiftedSums:
    """A bundle's running sums of products of [columns - centre, 1] in each cell, under each power of the weights.

    A cell's centre is the first of its rows that counts, so a column that is constant in the cell gives exact zeros.
    """

    def __init__(self, bundle: _Bundle, n_cells: int) -> None:
        self.bundle = bundle
        width = len(bundle.columns)
        self._powers = (0,) if bundle.weight is None else WEIGHT_POWERS
        self._count = np.zeros(n_cells, dtype=np.intp)
        self._centres = np.zeros((width, n_cells))
        self._sums = np.zeros((len(self._powers), n_cells, width + 1, width + 1))
        self._is_empty = True

    def add(self, stretch: _Stretch, workspace: Floats) -> None:
        width = len(self.bundle.columns)
        values = workspace[: width + 1, : stretch.n_slots]
        unused, n_used, first_used = self._used_slots(stretch)
        is_new = (self._count[stretch.cells] == 0) & (n_used > 0)
        new_cells = stretch.cells[is_new]
        centre_slots = first_used[is_new]
        self._count[stretch.cells] += n_used
        for column, centres, target in zip(self.bundle.columns.values(), self._centres, values, strict=False):
            gathered = stretch.gather(column, out=target)
            centres[new_cells] = gathered[centre_slots]
            np.subtract(gathered, np.repeat(centres[stretch.cells], stretch.lengths), out=target)
            target[unused] = 0.0
        values[width] = 1.0  # in an unused slot, whatever it multiplies is zero

        # Leaving the row of ones out of the unweighted product steers BLAS from its slower symmetric routine.
        self._accumulate(0, stretch, stretch.products(values[:width], values))
        if self.bundle.weight is not None:
            weight = stretch.gather(self.bundle.weight).copy()
            weight[unused] = 0.0
            weighted = values * weight
            self._accumulate(1, stretch, stretch.products(weighted, values))
            weighted *= weight
            self._accumulate(2, stretch, stretch.products(weighted, values))
        self._is_empty = False

    def _used_slots(self, stretch: _Stretch) -> tuple[Ints, Ints, Ints]:
        """The slots that do not count; and for each cell, how many do, and the first of them if there is any."""
        if self.bundle.mask is None:
            return stretch.padding, stretch.sizes, stretch.starts
        is_used = stretch.gather(self.bundle.mask)
        is_used[stretch.padding] = False
        unused = np.flatnonzero(~is_used)
        unused_before = np.searchsorted(unused, stretch.starts)
        n_used = stretch.lengths - np.diff(unused_before, append=len(unused))
        # The k-th used slot follows every unused slot that has at most k used slots before it.
        used_before = stretch.starts - unused_before
        first_used = used_before + np.searchsorted(unused - np.arange(len(unused)), used_before, side="right")
        return unused, n_used, first_used

    def _accumulate(self, power: int, stretch: _Stretch, products: Floats) -> None:
        sums = self._sums[self._powers.index(power), :, : products.shape[1]]
        if not self._is_empty:
            products += sums[stretch.cells]
        sums[stretch.cells] = products

    def moments(self) -> Moments:
        """The moments of all the bundle's columns, which are not yet named."""
        self._sums[self._powers.index(0), :, -1, -1] = self._count
        unnamed = [Column("outcome", "")] * len(self.bundle.columns)
        return Moments.from_shifted_sums(unnamed, self._count, self._sums, self._centres)


def _padded(sizes: Ints) -> Ints:
    """Each size rounded up to three significant bits, which adds under a quarter."""
    step = 1 << np.maximum(np.frexp(sizes)[1] - 3, 0)
    return (sizes + step - 1) & -step


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges with these starts and lengths, one after another."""
    values = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    values += np.arange(len(values))
    return values


def _sorting_order(codes: NDArray[Any], n_cells: int) -> NDArray[Any]:
    """A stable argsort, done as a plain sort of (cell, row) packed in one integer, which NumPy vectorizes."""
    row_bits = (len(codes) - 1).bit_length()
    dtype: Any = np.uint32 if row_bits + n_cells.bit_length() <= 32 else np.uint64
    packed = codes.astype(dtype)
    packed <<= dtype(row_bits)
    packed |= np.arange(len(codes), dtype=dtype)
    packed.sort()
    packed &= dtype((1 << row_bits) - 1)
    return packed
