"""Per-piece sums of products of in-memory columns: the one loop over all the rows.

Rows are taken a stretch at a time, so that sorting and gathering stay in the processor's cache. Within a stretch,
pieces of about the same size are padded with zeros to one length, and one batched matrix product gives all their sums.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from clusterate._design import Column, Floats, Ints, Moments
from clusterate._design.moments import WEIGHT_POWERS

_STRETCH_ROWS = 1 << 17
_ROWS_PER_PIECE = 32  # with many pieces or columns, a longer stretch keeps the matrices from being tiny
_STRETCH_VALUES = 1 << 23


def piece_moments(piece: Ints, example: Ints, named: Mapping[Column, Floats], weight: Floats | None) -> Moments:
    """`example` is a row of each piece that has any. Rows whose `piece` is one past the last are left out."""
    columns = [*named.values()]
    n_pieces, p, unweighted = len(example), len(columns), int(weight is not None)
    # Each piece is centred on one of its own rows before multiplying, so a cluster-level column gives exact zeros.
    shift = np.zeros((p, n_pieces + 1))
    shift[:, :-1] = np.where(piece[example] == np.arange(n_pieces), [column[example] for column in columns], 0.0)
    length = min(max(_STRETCH_ROWS, max(_ROWS_PER_PIECE, 2 * p) * n_pieces), _STRETCH_VALUES // (p + 1), len(piece))
    sums = np.zeros((1 if weight is None else len(WEIGHT_POWERS), n_pieces, p + 1, p + 1))
    count = np.zeros(n_pieces, dtype=np.intp)
    # The last entry stays zero, for the padding to point at.
    buffer, gathered = np.zeros(length + 1), np.empty((p + 1, length + length // 4))
    for stretch in (slice(start, start + length) for start in range(0, len(piece), length)):
        codes = piece[stretch]
        layout, part = _Stretch(codes, n_pieces, padding=length), buffer[: len(codes)]
        values = gathered[:, : len(layout.rows)]
        count[layout.pieces] += layout.sizes
        for column, centres, target in zip(columns, shift, values, strict=False):
            np.subtract(column[stretch], centres.take(codes, out=part, mode="clip"), out=part)
            buffer.take(layout.rows, out=target, mode="clip")
        values[p] = layout.rows != length
        products = layout.products(values[:p], values)
        if stretch.start:
            products += sums[unweighted, layout.pieces, :p]
        sums[unweighted, layout.pieces, :p] = products
        if weight is not None:
            part[:] = weight[stretch]
            row_weight = buffer.take(layout.rows, mode="clip")
            weighted = values * row_weight
            sums[0, layout.pieces] += layout.products(weighted, values)
            sums[2, layout.pieces] += layout.products(np.multiply(weighted, row_weight, out=weighted), values)
    # Leaving the row of ones out of the unweighted product steers BLAS from its slower symmetric routine.
    sums[unweighted, :, p, p] = count
    return Moments.from_shifted_sums([*named], count, sums, shift[:, :-1])


class _Stretch:
    """The rows of a stretch, piece by piece, with pieces of one padded length next to each other."""

    def __init__(self, codes: Ints, n_pieces: int, padding: int) -> None:
        sizes = np.bincount(codes, minlength=n_pieces + 1)[:-1]
        # Keeping three significant bits pads by under a quarter.
        step = 1 << np.maximum(np.frexp(sizes)[1] - 3, 0)
        padded = (sizes + step - 1) & -step
        self.pieces = np.argsort(padded)[n_pieces - np.count_nonzero(sizes) :]
        self.sizes, self.lengths = sizes[self.pieces], padded[self.pieces]
        self.starts = np.cumsum(self.lengths) - self.lengths
        moves = sizes - np.cumsum(sizes)
        moves[self.pieces] += self.starts
        places = np.repeat(moves, sizes)
        places += np.arange(len(places))
        self.rows = np.full(self.lengths.sum(), padding)
        self.rows[places] = _sorting_order(codes, n_pieces)[: len(places)]

    def products(self, left: Floats, right: Floats) -> Floats:
        """(pieces, left columns, right columns) sums of products of gathered columns."""
        products = np.empty((len(self.pieces), len(left), len(right)))
        for first, last in pairwise([*np.flatnonzero(np.diff(self.lengths, prepend=0)).tolist(), len(self.pieces)]):
            start, shape = int(self.starts[first]), (-1, last - first, int(self.lengths[first]))
            run = slice(start, start + shape[1] * shape[2])
            a, b = left[:, run].reshape(shape), right[:, run].reshape(shape)
            np.matmul(a.transpose(1, 0, 2), b.transpose(1, 2, 0), out=products[first:last])
        return products


def _sorting_order(codes: Ints, n_pieces: int) -> Ints:
    """A stable argsort, done as a plain sort of (piece, row) packed in one integer, which NumPy vectorizes."""
    row_bits = (len(codes) - 1).bit_length()
    dtype: Any = np.uint32 if row_bits + n_pieces.bit_length() <= 32 else np.uint64
    packed = codes.astype(dtype) << dtype(row_bits)
    packed |= np.arange(len(codes), dtype=dtype)
    packed.sort()
    packed &= dtype((1 << row_bits) - 1)
    return packed
