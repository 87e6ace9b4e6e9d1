"""Per-cell sums of products of in-memory columns: the one loop over all the rows.

Rows are taken a stretch at a time, so that sorting and gathering stay in the processor's cache. Within a stretch,
cells of about the same size are padded with zeros to one length, and one batched matrix product gives all their sums.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from clusterate._reduction.groups import Floats, Ints
from clusterate._reduction.moments import WEIGHT_POWERS, Moments

_STRETCH_ROWS = 1 << 17
_ROWS_PER_CELL = 32  # with many cells or columns, a longer stretch keeps the matrices from being tiny
_STRETCH_VALUES = 1 << 23


def cell_moments(cell: Ints, example: Ints, columns: Sequence[Floats], weight: Floats | None) -> Moments:
    """`example` is a row of each cell that has any. Rows whose `cell` is one past the last are left out."""
    n_cells, p, unweighted = len(example), len(columns), int(weight is not None)
    # Each cell is centred on one of its own rows before multiplying, so a cluster-level column gives exact zeros.
    shift = np.zeros((p, n_cells + 1))
    shift[:, :-1] = np.where(cell[example] == np.arange(n_cells), [column[example] for column in columns], 0.0)
    length = min(max(_STRETCH_ROWS, max(_ROWS_PER_CELL, 2 * p) * n_cells), _STRETCH_VALUES // (p + 1), len(cell))
    sums = np.zeros((1 if weight is None else len(WEIGHT_POWERS), n_cells, p + 1, p + 1))
    count = np.zeros(n_cells, dtype=np.intp)
    # The last entry stays zero, for the padding to point at.
    buffer, gathered = np.zeros(length + 1), np.empty((p + 1, length + length // 4))
    for stretch in (slice(start, start + length) for start in range(0, len(cell), length)):
        codes = cell[stretch]
        layout, part = _Layout(codes, n_cells, padding=length), buffer[: len(codes)]
        values = gathered[:, : len(layout.rows)]
        count[layout.cells] += layout.sizes
        for column, centres, target in zip(columns, shift, values, strict=False):
            np.subtract(column[stretch], centres.take(codes, out=part, mode="clip"), out=part)
            buffer.take(layout.rows, out=target, mode="clip")
        values[p] = layout.rows != length
        sums[unweighted, layout.cells, :p] += layout.products(values[:p], values)
        if weight is not None:
            part[:] = weight[stretch]
            row_weight = buffer.take(layout.rows, mode="clip")
            weighted = values * row_weight
            sums[0, layout.cells] += layout.products(weighted, values)
            sums[2, layout.cells] += layout.products(np.multiply(weighted, row_weight, out=weighted), values)
    # Leaving the row of ones out of the unweighted product steers BLAS from its slower symmetric routine.
    sums[unweighted, :, p, p] = count
    return Moments.from_shifted_sums(count, sums, shift[:, :-1])


class _Layout:
    """The rows of a stretch, cell by cell, with cells of one padded length next to each other."""

    def __init__(self, codes: Ints, n_cells: int, padding: int) -> None:
        sizes = np.bincount(codes, minlength=n_cells + 1)[:-1]
        # Keeping three significant bits pads by under a quarter.
        step = 1 << np.maximum(np.frexp(sizes)[1] - 3, 0)
        padded = (sizes + step - 1) & -step
        self.cells = np.argsort(padded)[n_cells - np.count_nonzero(sizes) :]
        self.sizes, self.lengths = sizes[self.cells], padded[self.cells]
        self.starts = np.cumsum(self.lengths) - self.lengths
        moves = sizes - np.cumsum(sizes)
        moves[self.cells] += self.starts
        places = np.repeat(moves, sizes)
        places += np.arange(len(places))
        self.rows = np.full(self.lengths.sum(), padding)
        self.rows[places] = _sorting_order(codes, n_cells)[: len(places)]

    def products(self, left: Floats, right: Floats) -> Floats:
        """(cells, left columns, right columns) sums of products of gathered columns."""
        products = np.empty((len(self.cells), len(left), len(right)))
        for first, last in pairwise([*np.flatnonzero(np.diff(self.lengths, prepend=0)).tolist(), len(self.cells)]):
            start, shape = int(self.starts[first]), (-1, last - first, int(self.lengths[first]))
            run = slice(start, start + shape[1] * shape[2])
            a, b = left[:, run].reshape(shape), right[:, run].reshape(shape)
            np.matmul(a.transpose(1, 0, 2), b.transpose(1, 2, 0), out=products[first:last])
        return products


def _sorting_order(codes: Ints, n_cells: int) -> Ints:
    """A stable argsort, done as a plain sort of (cell, row) packed in one integer, which NumPy vectorizes."""
    row_bits = (len(codes) - 1).bit_length()
    dtype: Any = np.uint32 if row_bits + n_cells.bit_length() <= 32 else np.uint64
    packed = codes.astype(dtype) << dtype(row_bits)
    packed |= np.arange(len(codes), dtype=dtype)
    packed.sort()
    packed &= dtype((1 << row_bits) - 1)
    return packed
