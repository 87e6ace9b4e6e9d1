"""Per-cell sums of products of in-memory columns: the one loop over all the rows.

Rows are taken a stretch at a time, so that sorting and gathering stay in the processor's cache. Within a stretch,
cells of about the same size are padded with zeros to one length, and one batched matrix product gives all their sums.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from clusterate._reduction.groups import Floats, Ints
from clusterate._reduction.moments import WEIGHT_POWERS, Moments

_STRETCH_ROWS = 1 << 16
_ROWS_PER_CELL = 32  # with many cells or columns, a longer stretch keeps the matrices from being tiny
_STRETCH_VALUES = 1 << 23


def cell_moments(cell: Ints, n_cells: int, columns: Sequence[Floats], weight: Floats | None) -> Moments:
    """Rows whose `cell` is `n_cells` are left out, and may hold anything."""
    p = len(columns)
    sums = np.zeros((1 if weight is None else len(WEIGHT_POWERS), n_cells, p + 1, p + 1))
    # Each cell is centred on one of its own rows before multiplying, so a cluster-level column gives exact zeros.
    shift = np.zeros((p, n_cells + 1))
    count = np.zeros(n_cells, dtype=np.intp)
    length = min(max(_STRETCH_ROWS, max(_ROWS_PER_CELL, 2 * p) * n_cells), _STRETCH_VALUES // (p + 1), len(cell))
    # The last entry stays zero, for the padding to point at.
    buffer, gathered = np.zeros(length + 1), np.empty((p + 1, length + length // 4))
    for start in range(0, len(cell), length):
        stretch = slice(start, start + length)
        codes = cell[stretch].astype(np.intp, copy=False)
        layout, part = _Layout(codes, n_cells, padding=length), buffer[: len(codes)]
        values, is_new = gathered[:, : len(layout.rows)], count[layout.cells] == 0
        new_cells, first_rows = layout.cells[is_new], layout.rows[layout.starts[is_new]]
        count[layout.cells] += layout.sizes
        for column, centres, target in zip(columns, shift, values, strict=False):
            centres[new_cells] = column[stretch][first_rows]
            np.subtract(column[stretch], centres.take(codes, out=part, mode="clip"), out=part)
            buffer.take(layout.rows, out=target, mode="clip")
        values[p] = layout.rows != length
        if weight is None:
            for cells, run in layout.runs(values):
                sums[0, cells, :p] += run[:, :p] @ run.swapaxes(1, 2)
            continue
        part[:] = weight[stretch]
        row_weight = buffer.take(layout.rows, mode="clip")
        for (cells, run), (_, weights) in zip(layout.runs(values), layout.runs(row_weight[None]), strict=True):
            weighted = run * weights
            sums[0, cells] += weighted @ run.swapaxes(1, 2)
            sums[1, cells, :p] += run[:, :p] @ run.swapaxes(1, 2)
            sums[2, cells] += (weighted * weights) @ run.swapaxes(1, 2)
    # Leaving the row of ones out of the unweighted product steers BLAS from its slower symmetric routine.
    sums[int(weight is not None), :, p, p] = count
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

    def runs(self, values: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The cells of each length, with a (cells, columns, length) view of their gathered values."""
        for first, last in pairwise([*np.flatnonzero(np.diff(self.lengths, prepend=0)).tolist(), len(self.cells)]):
            start, length = int(self.starts[first]), int(self.lengths[first])
            run = values[:, start : start + (last - first) * length].reshape(len(values), last - first, length)
            yield self.cells[first:last], run.swapaxes(0, 1)


def _sorting_order(codes: Ints, n_cells: int) -> Ints:
    """A stable argsort, done as a plain sort of (cell, row) packed in one integer, which NumPy vectorizes."""
    row_bits = (len(codes) - 1).bit_length()
    dtype: Any = np.uint32 if row_bits + n_cells.bit_length() <= 32 else np.uint64
    packed = codes.astype(dtype) << dtype(row_bits)
    packed |= np.arange(len(codes), dtype=dtype)
    packed.sort()
    packed &= dtype((1 << row_bits) - 1)
    return packed
