"""A stretch of in-memory rows, laid out so that one batched matrix product gives the sums of all its cells.

Rows are taken a stretch at a time, so that sorting and gathering stay in the processor's cache. Within a stretch, each
cell gets a run of slots, and cells of about the same size are padded to one length.
"""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clusterate._design import Floats, Ints

_CACHE_LINE = 8  # doubles
_MOST_CELLS = 1 << 11  # in a batch, so that its products, and the sums that they join, stay in the cache
_FEW_ROWS = 1 << 13  # with no more, the number of matrix products matters more than their size


class _Batch(NamedTuple):
    """Those of some consecutive cells that have rows in a stretch."""

    cells: Ints
    runs: list[tuple[slice, slice]]  # of cells of one length: their positions in `cells`, and their slots


class Stretch:
    """Some rows in slots: cell by cell, and within a batch of cells, with those of one padded length side by side.

    `cells` are those that have rows here, and `sizes`, `lengths` and `starts` their rows, slots and first slots.
    """

    def __init__(self, cell: NDArray[Any], rows: slice, n_cells: int, shared: set[int]) -> None:
        """`shared` has the identities of the columns that are worth keeping once they are gathered."""
        self._rows = rows
        self._shared = shared
        self._gathered: dict[int, NDArray[Any]] = {}
        codes = cell[rows].astype(np.intp)
        sizes = np.bincount(codes, minlength=n_cells + 1)[:-1]
        lengths = _padded(sizes, _significant_bits(len(codes)))
        batches = [_by_length(lengths, first) for first in range(0, n_cells, _MOST_CELLS)]
        self.cells = np.concatenate(batches)
        self.sizes = sizes[self.cells]
        self.lengths = lengths[self.cells]
        self.starts = self.lengths.cumsum() - self.lengths
        self.n_slots = int(self.lengths.sum())
        self.padding = _ranges(self.starts + self.sizes, self.lengths - self.sizes)
        edges = [0, *accumulate(map(len, batches))]
        self._batches = [self._runs_among(first, stop) for first, stop in pairwise(edges) if stop > first]
        self._row_of_slot = self._sort_rows(codes, n_cells)

    def _sort_rows(self, codes: Ints, n_cells: int) -> Ints:
        """The row in each slot, from a plain sort of (cell's place, row) packed in one integer, which NumPy vectorizes.

        Padding has the highest row that the bits can hold, so it sorts last in its cell, and gathers the last row.
        """
        row_bits = (len(codes) - 1).bit_length()
        dtype: Any = np.uint32 if row_bits + n_cells.bit_length() <= 32 else np.uint64
        highest_row = dtype((1 << row_bits) - 1)
        places = np.arange(len(self.cells), dtype=dtype) << dtype(row_bits)
        place_of_cell = np.full(n_cells + 1, n_cells << row_bits, dtype=dtype)  # rows outside the cells sort last
        place_of_cell[self.cells] = places

        packed = np.empty(len(codes) + len(self.padding), dtype=dtype)
        place_of_cell.take(codes, out=packed[: len(codes)], mode="clip")
        packed[: len(codes)] |= np.arange(len(codes), dtype=dtype)
        packed[len(codes) :] = (places | highest_row).repeat(self.lengths - self.sizes)
        packed.sort()
        packed &= highest_row
        return packed[: self.n_slots].astype(np.intp)

    def _runs_among(self, first: int, stop: int) -> _Batch:
        """The batch of the cells at these positions."""
        lengths = self.lengths[first:stop]
        starts = self.starts[first:stop]
        (changes,) = (lengths[1:] != lengths[:-1]).nonzero()
        cell_edges = pairwise([0, *(changes + 1).tolist(), len(lengths)])
        slot_edges = pairwise([int(starts[0]), *starts[changes + 1].tolist(), int(starts[-1] + lengths[-1])])
        runs = [(slice(*cells), slice(*slots)) for cells, slots in zip(cell_edges, slot_edges, strict=True)]
        return _Batch(self.cells[first:stop], runs)

    def gather(self, values: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """A column's value in each slot. It is written to `out`, unless the column is shared and so kept."""
        if id(values) not in self._shared:
            return self._take(values, out)
        if id(values) not in self._gathered:
            self._gathered[id(values)] = self._take(values, None)
        return self._gathered[id(values)]

    def _take(self, values: NDArray[Any], out: NDArray[Any] | None) -> NDArray[Any]:
        rows = values[self._rows]
        rows[::_CACHE_LINE].max()  # a read in order brings them into the cache much faster than the gather would
        return rows.take(self._row_of_slot, out=out, mode="clip")

    def expand(self, by_cell: Floats) -> Floats:
        """Each slot's value, given one for every cell of the trial."""
        return by_cell[self.cells].repeat(self.lengths)

    def products(self, left: Floats, right: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Batches of cells, each with its (cells, left columns, right columns) sums of products of gathered columns."""
        for batch in self._batches:
            products = np.empty((len(batch.cells), len(left), len(right)))
            for cells, slots in batch.runs:
                n_cells = cells.stop - cells.start
                left_by_cell = left[:, slots].reshape(len(left), n_cells, -1).transpose(1, 0, 2)
                right_by_cell = right[:, slots].reshape(len(right), n_cells, -1).transpose(1, 2, 0)
                np.matmul(left_by_cell, right_by_cell, out=products[cells])
            yield batch.cells, products

    def paired_products(self, left: Floats, right: Floats) -> Iterator[tuple[Ints, Floats]]:
        """What `products` gives, but only for each left column with the right one in the same place."""
        for batch in self._batches:
            products = np.empty((len(batch.cells), len(left)))
            for cells, slots in batch.runs:
                shape = (len(left), cells.stop - cells.start, -1)
                products[cells] = np.einsum(
                    "acs,acs->ca", left[:, slots].reshape(shape), right[:, slots].reshape(shape)
                )
            yield batch.cells, products


def most_slots(n_rows: int) -> int:
    """A bound on the slots that a stretch of at most so many rows can need."""
    return max(n_rows + n_rows // 4, 3 * min(n_rows, _FEW_ROWS) // 2)


def _by_length(lengths: Ints, first: int) -> Ints:
    """The cells that have rows in the batch that starts at `first`, from the shortest to the longest."""
    lengths = lengths[first : first + _MOST_CELLS]
    narrow = lengths.astype(np.min_scalar_type(lengths.max()))  # which gets a radix sort
    return first + narrow.argsort(kind="stable")[len(lengths) - np.count_nonzero(lengths) :]


def _significant_bits(n_rows: int) -> int:
    """How many bits of a size its padded length keeps. Two add under a half, and three under a quarter."""
    return 2 if n_rows <= _FEW_ROWS else 3


def _padded(sizes: Ints, n_bits: int) -> Ints:
    """Each size, rounded up to so many significant bits."""
    step = 1 << np.maximum(np.frexp(sizes)[1] - n_bits, 0)
    return (sizes + step - 1) & -step


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges with these starts and lengths, one after another."""
    values = (starts + lengths - lengths.cumsum()).repeat(lengths)
    values += np.arange(len(values))
    return values
