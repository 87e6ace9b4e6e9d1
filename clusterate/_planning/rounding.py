"""Round (blocks, arms) expected counts at random, keeping each block's total and each count's expectation."""

import math

import numpy as np

from clusterate._design import Floats, Ints

_UNIT = math.lcm(*range(1, 21))  # fractions are whole numbers of 1 / _UNIT, so that their sums are exact


def round_at_random(expected: Floats, generator: np.random.Generator) -> Ints:
    """Round each count up with a chance equal to its fraction, keeping each block's total.

    This is systematic sampling of the arms, taken in random order so that any of them can gain together.
    """
    whole, order = np.floor(expected), np.argsort(generator.random(expected.shape), axis=1)
    ends = np.cumsum(np.take_along_axis(expected - whole, order, axis=1), axis=1)
    n_left = np.rint(ends[:, -1:])
    allotted = np.minimum(np.floor(ends + generator.random((len(ends), 1))), n_left)
    allotted[:, -1:] = n_left
    extra = np.take_along_axis(np.diff(allotted, axis=1, prepend=0.0), np.argsort(order, axis=1), axis=1)
    return (whole + extra).astype(np.intp)


def round_evenly(expected: Floats, generator: np.random.Generator) -> Ints:
    """Also keep each arm's total within one of its expectation: Cox's (1987) controlled rounding.

    With a last row that makes the arms' totals whole, the fractional cells form cycles. Moving a cycle's cells up and
    down in turn keeps every total, and makes one of them whole.
    """
    cells = np.rint(expected * _UNIT).astype(np.int64)
    excess = cells.sum(axis=1) - np.rint(expected.sum(axis=1)).astype(np.int64) * _UNIT
    cells[np.arange(len(cells)), np.argmax(cells % _UNIT, axis=1)] -= excess
    cells = np.vstack([cells, -cells.sum(axis=0) % _UNIT])
    order = generator.permutation(len(cells))
    rows = cells[order].tolist()
    waiting = [np.flatnonzero(column % _UNIT).tolist() for column in cells[order].T]  # each arm's fractional rows
    for start, row in enumerate(rows):
        while any(value % _UNIT for value in row):
            cycle = _cycle(rows, waiting, start)
            up = min(-sign * rows[r][arm] % _UNIT for r, arm, sign in cycle)
            down = min(sign * rows[r][arm] % _UNIT for r, arm, sign in cycle)
            move = up if generator.random() * (up + down) < down else -down
            for r, arm, sign in cycle:
                rows[r][arm] += sign * move
    cells[order] = rows
    return (cells[:-1] // _UNIT).astype(np.intp)


def _cycle(rows: list[list[int]], waiting: list[list[int]], row: int) -> list[tuple[int, int, int]]:
    """Cells as (row, arm, sign). The walk goes along a row, then along an arm, until it meets either again."""
    path: list[tuple[int, int, int]] = []
    left_arm: dict[int, int] = {}
    left_row, arm = {row: 0}, -1
    while True:
        arm = next(other for other, value in enumerate(rows[row]) if value % _UNIT and other != arm)
        path.append((row, arm, 1))
        if arm in left_arm:
            return path[left_arm[arm] :]
        left_arm[arm], row = len(path), _another_row(rows, waiting[arm], arm, row)
        path.append((row, arm, -1))
        if row in left_row:
            return path[left_row[row] :]
        left_row[row] = len(path)


def _another_row(rows: list[list[int]], stack: list[int], arm: int, row: int) -> int:
    """One whose cell for this arm is fractional. Rows that have become whole leave the stack."""
    while True:
        position = -2 if stack[-1] == row else -1
        if rows[stack[position]][arm] % _UNIT:
            return stack[position]
        del stack[position]
