"""A stretch of in-memory rows, laid out so that one batched matrix product gives the sums of all its cells.

Rows are taken a stretch at a time, so that sorting and gathering stay in the processor's cache. Within a stretch, each
cell gets a run of slots, and cells of about the same size are padded to one length.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusterate._design import Floats, Ints

_FEW_ROWS = 1 << 13  # with no more, the number of matrix products matters more than their size


class Stretch:
    """Some rows in slots: cell by cell, with the cells of one padded length next to each other.

    `cells` are those that have rows here, and `sizes`, `lengths` and `starts` their rows, slots and first slots.
    """

    def __init__(self, cell: NDArray[Any], rows: slice, n_cells: int, shared: set[int]) -> None:
        """`shared` has the identities of the columns that are worth keeping once they are gathered."""
        self._rows = rows
        self._shared = shared
        self._gathered: dict[int, NDArray[Any]] = {}
        codes = cell[rows]
        sizes = np.bincount(codes, minlength=n_cells + 1)[:-1]
        lengths = _padded(sizes, _significant_bits(len(codes)))
        narrow = lengths.astype(np.min_scalar_type(lengths.max()))  # which gets a radix sort
        self.cells = narrow.argsort(kind="stable")[n_cells - np.count_nonzero(sizes) :]
        self.sizes = sizes[self.cells]
        self.lengths = lengths[self.cells]
        self.starts = self.lengths.cumsum() - self.lengths
        self.n_slots = int(self.lengths.sum())
        self.padding = _ranges(self.starts + self.sizes, self.lengths - self.sizes)
        self._runs = self._find_runs()

        # A slot takes the row that stands as far into its cell's run of the sorted rows. Padding takes any row.
        sorted_starts = (sizes.cumsum() - sizes)[self.cells]
        sorted_position = _ranges(sorted_starts, self.lengths)
        self._row_of_slot = _sorting_order(codes, n_cells).take(sorted_position, mode="clip").astype(np.intp)

    def _find_runs(self) -> list[tuple[slice, slice]]:
        """The positions in `cells`, and the slots, of each run of cells that have one length."""
        (changes,) = (self.lengths[1:] != self.lengths[:-1]).nonzero()
        cell_edges = pairwise([0, *(changes + 1).tolist(), len(self.cells)])
        slot_edges = pairwise([0, *self.starts[changes + 1].tolist(), self.n_slots])
        return [(slice(*cells), slice(*slots)) for cells, slots in zip(cell_edges, slot_edges, strict=True)]

    def gather(self, values: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """A column's value in each slot. It is written to `out`, unless the column is shared and so kept."""
        if id(values) not in self._shared:
            return values[self._rows].take(self._row_of_slot, out=out, mode="clip")
        if id(values) not in self._gathered:
            self._gathered[id(values)] = values[self._rows].take(self._row_of_slot, mode="clip")
        return self._gathered[id(values)]

    def expand(self, by_cell: Floats) -> Floats:
        """Each slot's value, given one for every cell of the trial."""
        return by_cell[self.cells].repeat(self.lengths)

    def products(self, left: Floats, right: Floats) -> Floats:
        """(cells, left columns, right columns) sums of products of gathered columns."""
        products = np.empty((len(self.cells), len(left), len(right)))
        for cells, slots in self._runs:
            n_cells = cells.stop - cells.start
            left_by_cell = left[:, slots].reshape(len(left), n_cells, -1).transpose(1, 0, 2)
            right_by_cell = right[:, slots].reshape(len(right), n_cells, -1).transpose(1, 2, 0)
            np.matmul(left_by_cell, right_by_cell, out=products[cells])
        return products

    def paired_products(self, left: Floats, right: Floats) -> Floats:
        """(cells, columns) sums of the products of each left column with the right one in the same place."""
        products = np.empty((len(self.cells), len(left)))
        for cells, slots in self._runs:
            shape = (len(left), cells.stop - cells.start, -1)
            products[cells] = np.einsum("acs,acs->ca", left[:, slots].reshape(shape), right[:, slots].reshape(shape))
        return products


def most_slots(n_rows: int) -> int:
    """A bound on the slots that a stretch of at most so many rows can need."""
    return max(n_rows + n_rows // 4, 3 * min(n_rows, _FEW_ROWS) // 2)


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
