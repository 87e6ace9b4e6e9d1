"""Per-cell sums of products of in-memory columns: the one loop over all the rows.

Rows are taken a stretch at a time, so that sorting and gathering stay in the processor's cache. Within a stretch,
cells of about the same size are padded to one length, and one batched matrix product gives all their sums.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from clusterate._reduction.groups import Floats, Ints
from clusterate._reduction.moments import WEIGHT_POWERS, Moments

_STRETCH_ROWS = 1 << 17
_ROWS_PER_CELL = 16  # with many cells a longer stretch keeps the matrices from being tiny
_BATCH_VALUES = 1 << 20


def cell_moments(cell: Ints, n_cells: int, columns: Sequence[Floats], weight: Floats | None) -> Moments:
    """Rows whose `cell` is `n_cells` are left out, and may hold anything."""
    width = len(columns) + 1
    sums = np.zeros((1 if weight is None else len(WEIGHT_POWERS), n_cells, width, width))
    # Each cell is centred on one of its own rows before multiplying, so a cluster-level column gives exact zeros.
    shift = np.zeros((width - 1, n_cells))
    count = np.zeros(n_cells, dtype=np.intp)
    length = max(_STRETCH_ROWS, _ROWS_PER_CELL * n_cells)
    for start in range(0, len(cell), length):
        stretch = slice(start, start + length)
        parts = [np.ascontiguousarray(column[stretch]) for column in columns]
        order = _sorting_order(cell[stretch], n_cells)
        sizes = np.bincount(cell[stretch], minlength=n_cells + 1)[:-1]
        starts = np.cumsum(sizes) - sizes
        new = np.flatnonzero((count == 0) & (sizes > 0))
        shift[:, new] = [part[order[starts[new]]] for part in parts]
        count += sizes
        for cells in _batches(sizes, width):
            place = np.arange(sizes[cells[0]])
            is_row = place < sizes[cells, None]
            rows = order.take(starts[cells, None] + place * is_row)
            values = np.empty((width, *rows.shape))
            for part, target in zip(parts, values, strict=False):
                part.take(rows, out=target, mode="clip")
            values[:-1] -= shift[:, cells, None]
            values[-1] = 1.0
            for power, row_weight in enumerate(_powers(is_row, None if weight is None else weight[stretch][rows])):
                sums[power, cells] += (values * row_weight).transpose(1, 0, 2) @ values.transpose(1, 2, 0)
    return Moments.from_shifted_sums(count, sums, shift)


def _powers(is_row: "np.ndarray", weight: Floats | None) -> list[Floats]:
    """Row weights to each of WEIGHT_POWERS, and zero on the padding."""
    present = is_row.astype(np.float64)
    return [present] if weight is None else [present * weight, present, present * weight**2]


def _sorting_order(cell: Ints, n_cells: int) -> Ints:
    """A stable argsort, done as a plain sort of (cell, row) packed in one integer, which NumPy vectorizes."""
    row_bits = (len(cell) - 1).bit_length()
    dtype: Any = np.uint32 if row_bits + n_cells.bit_length() <= 32 else np.uint64
    packed = cell.astype(dtype) << dtype(row_bits)
    packed |= np.arange(len(cell), dtype=dtype)
    packed.sort()
    return (packed & dtype((1 << row_bits) - 1)).astype(np.intp)


def _batches(sizes: Ints, width: int) -> Iterator[Ints]:
    """The non-empty cells, largest first, in batches that fit the cache and need little padding."""
    by_size = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    descending = -sizes[by_size]
    start = 0
    while start < len(by_size):
        longest = -int(descending[start])
        similar = int(np.searchsorted(descending, -0.8 * longest, side="right"))
        worth_a_call = start + 1024 // longest
        fits = start + max(1, _BATCH_VALUES // (8 * width * longest))
        stop = min(max(similar, worth_a_call), fits)
        yield by_size[start:stop]
        start = stop
