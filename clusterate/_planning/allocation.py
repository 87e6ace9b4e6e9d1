"""How many clusters of each block go to each arm: their expected counts, and a lottery that rounds those.

Counts are (blocks, arms) arrays. A lottery keeps each block's total and each count's expectation.
"""

import math
from typing import Any, Literal

import numpy as np

from clusterate._design import Floats, Ints
from clusterate._errors import DesignError
from clusterate._messages import Message, counted, phrase, warning
from clusterate._planning.roster import Roster
from clusterate._planning.shares import ArmShares

SmallBlocks = Literal["raise", "pool"]

_ROUNDING = 1e-12  # relative; a third of three clusters is one, however the share was rounded
_UNIT = math.lcm(*range(1, 21))  # fractions are whole numbers of 1 / _UNIT, so that their sums are exact


def expected_counts(
    roster: Roster, shares: ArmShares, small_blocks: SmallBlocks | None, notes: list[Message]
) -> tuple[Ints, Floats]:
    """Each cluster's stratum, and the (strata, arms) expected numbers of clusters.

    A block is small if an arm expects less than one of its clusters, since the lottery could then leave it without
    that arm. Every other block is a stratum, and pooled small blocks make one more, the last. `small_blocks` is None
    where pooling is not on offer.
    """
    probabilities = shares.by_block(roster)
    sizes = roster.blocks.sizes
    expected = _expected(sizes, probabilities)
    is_small = expected.min(axis=1) < 1
    if not is_small.any():
        return roster.block, expected

    small = np.flatnonzero(is_small)
    _check_pooling(roster, small, probabilities[small], shares.labels, small_blocks)
    pooled = _expected(sizes[small].sum(keepdims=True), probabilities[small[:1]])
    if pooled.min() < 1:
        advice = (
            "They are too few to hold every arm: in the analysis, merge them with a block that has the same shares."
        )
    else:
        advice = "In the analysis, give them one block label."
    notes.append(warning("pooled_blocks", f"Pooled the clusters of {_named_blocks(roster, small)}.", advice))

    is_large = ~is_small
    stratum_of_block = np.where(is_large, np.cumsum(is_large) - 1, is_large.sum())
    return stratum_of_block[roster.block], np.vstack([expected[is_large], pooled])


def _expected(sizes: Ints, probabilities: Floats) -> Floats:
    """(blocks, arms) expected counts. One that is whole but for rounding error is made whole."""
    expected = sizes[:, None] * probabilities
    nearest = np.rint(expected)
    return np.where(np.abs(expected - nearest) < _ROUNDING * expected, nearest, expected)


def _check_pooling(
    roster: Roster, small: Ints, probabilities: Floats, labels: list[Any], small_blocks: SmallBlocks | None
) -> None:
    """Refuse the `small` blocks, which have these probabilities, unless pooling is asked for and their shares agree."""
    first = probabilities[0]
    rarest_arm = labels[int(np.argmin(first))]
    n_needed = np.ceil((1 - _ROUNDING) / first.min())
    need = (
        f"Arm {rarest_arm!r} has a share of {first.min():.3g}, so it takes "
        f"{n_needed:,.0f} clusters to be sure of every arm"
    )
    if not roster.has_block_columns:
        raise DesignError(f"{need}, and the data has {roster.n_clusters:,}.", "Use fewer arms, or more even shares.")

    shares_agree = np.allclose(probabilities, first)
    if small_blocks == "pool" and shares_agree:
        return
    cause = f"{need}. There are fewer in {_named_blocks(roster, small)}."
    if small_blocks == "pool":
        cause += " Their shares differ, so they cannot be pooled."
    remedy = "Merge such a block with a similar one, or use fewer arms or more even shares"
    if small_blocks == "raise" and shares_agree:
        raise DesignError(cause, phrase("{}, or {small_blocks}.", remedy, small_blocks="pool"))
    raise DesignError(cause, f"{remedy}.")


def _named_blocks(roster: Roster, blocks: Ints) -> str:
    """Words such as "2 blocks: 'east', 'west'"."""
    return f"{counted(len(blocks), 'block')}: {roster.block_names.first_few(blocks)}"


def round_at_random(expected: Floats, generator: np.random.Generator) -> Ints:
    """Whole counts that keep each block's total. Each is rounded up with a chance equal to its fraction.

    This is systematic sampling of the arms, taken in random order so that any of them can gain together.
    """
    whole = np.floor(expected)
    order = np.argsort(generator.random(expected.shape), axis=1)
    fractions = np.take_along_axis(expected - whole, order, axis=1)
    cumulative = np.cumsum(fractions, axis=1)
    n_leftovers = np.rint(cumulative[:, -1:])

    # An arm gains a cluster where the running sum, from a random start, passes a whole number.
    start = generator.random((len(expected), 1))
    n_allotted = np.minimum(np.floor(cumulative + start), n_leftovers)
    n_allotted[:, -1:] = n_leftovers
    gains_in_order = np.diff(n_allotted, axis=1, prepend=0.0)
    gains = np.take_along_axis(gains_in_order, np.argsort(order, axis=1), axis=1)
    return (whole + gains).astype(np.intp)


def round_evenly(expected: Floats, generator: np.random.Generator) -> Ints:
    """Whole counts that also keep each arm's total within one of its expectation: Cox's (1987) controlled rounding.

    With a last row that makes the arms' totals whole, the fractional cells form cycles. Moving a cycle's cells up and
    down in turn keeps every total, and makes one of them whole.
    """
    cells = _cells_with_whole_totals(expected)
    order = generator.permutation(len(cells))
    shuffled = cells[order]
    rows = shuffled.tolist()
    fractional_rows = [np.flatnonzero(column % _UNIT).tolist() for column in shuffled.T]  # of each arm
    for start, row in enumerate(rows):
        while any(value % _UNIT for value in row):
            _shift_cycle(rows, _find_cycle(rows, fractional_rows, start), generator)
    cells[order] = rows
    return (cells[:-1] // _UNIT).astype(np.intp)


def _cells_with_whole_totals(expected: Floats) -> Ints:
    """(blocks + 1, arms) counts in units of 1 / _UNIT, whose rows and columns all add up to whole clusters."""
    cells = np.rint(expected * _UNIT).astype(np.int64)
    block_sizes = np.rint(expected.sum(axis=1)).astype(np.int64)
    rounding_error = cells.sum(axis=1) - block_sizes * _UNIT
    arm_with_largest_fraction = np.argmax(cells % _UNIT, axis=1)
    cells[np.arange(len(cells)), arm_with_largest_fraction] -= rounding_error
    last_row = -cells.sum(axis=0) % _UNIT
    return np.vstack([cells, last_row])


def _shift_cycle(rows: list[list[int]], cycle: list[tuple[int, int, int]], generator: np.random.Generator) -> None:
    """Move the cycle's cells, in place, until one is whole. The direction is drawn so that the mean move is zero."""
    room_up = min(-sign * rows[row][arm] % _UNIT for row, arm, sign in cycle)
    room_down = min(sign * rows[row][arm] % _UNIT for row, arm, sign in cycle)
    goes_up = generator.random() * (room_up + room_down) < room_down
    move = room_up if goes_up else -room_down
    for row, arm, sign in cycle:
        rows[row][arm] += sign * move


def _find_cycle(rows: list[list[int]], fractional_rows: list[list[int]], row: int) -> list[tuple[int, int, int]]:
    """A cycle of fractional cells, as (row, arm, sign) with alternating signs.

    The walk starts in `row`. It goes along a row, then along an arm, until it meets either again.
    """
    path: list[tuple[int, int, int]] = []
    step_leaving_row = {row: 0}
    step_leaving_arm: dict[int, int] = {}
    arm = -1
    while True:
        arm = next(other for other, value in enumerate(rows[row]) if value % _UNIT and other != arm)
        path.append((row, arm, 1))
        if arm in step_leaving_arm:
            return path[step_leaving_arm[arm] :]
        step_leaving_arm[arm] = len(path)

        row = _another_fractional_row(rows, fractional_rows[arm], arm, row)
        path.append((row, arm, -1))
        if row in step_leaving_row:
            return path[step_leaving_row[row] :]
        step_leaving_row[row] = len(path)


def _another_fractional_row(rows: list[list[int]], stack: list[int], arm: int, row: int) -> int:
    """The top row of the stack, other than `row`, whose cell for this arm is fractional. Whole ones leave the stack."""
    while True:
        position = -2 if stack[-1] == row else -1
        candidate = stack[position]
        if rows[candidate][arm] % _UNIT:
            return candidate
        del stack[position]
