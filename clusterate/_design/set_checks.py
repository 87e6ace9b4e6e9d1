"""Signs of damage in a set of assignments, whose arms are an (assignments, clusters) array of codes.

Every assignment from balanced_assignments() has the same counts. A set that was made in another way may allot its
leftover clusters anew in each row, so a few rows that differ are damage, while many are only a doubt.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusterate._arrays import Ints
from clusterate._design.groups import Groups
from clusterate._design.labels import label_text
from clusterate._errors import DataError
from clusterate._limits import MAX_ARMS
from clusterate._messages import Message, counted, warning

USE_AS_SAVED = "Use the set as it was first saved, or make it again from the same data, options and seed."

_FEW = 0.05  # of the assignments
_ENOUGH_FOR_A_PATTERN = 20  # assignments

Arms = NDArray[np.int8]


def check_cells(codes: Ints, labels: Sequence[Any], headings: Sequence[str]) -> None:
    """Refuse a cell that is empty, with the code -1, or that holds no arm.

    An arm occurs in most assignments and, if there are more than two, in more than one cluster.
    """
    if codes.min() < 0:
        raise _bad_cell(codes == -1, "nothing", headings)
    if not 2 <= len(labels) <= MAX_ARMS:
        cause = f"The set of assignments holds {counted(len(labels), 'label')}, and must hold 2 to {MAX_ARMS} arms."
        raise DataError(cause, USE_AS_SAVED)
    for code, label in enumerate(labels):
        has_label = codes == code
        is_in_few_rows = has_label.any(axis=1).mean() <= 0.5
        is_in_one_column = len(labels) > 2 and has_label.any(axis=0).sum() == 1
        if is_in_few_rows or is_in_one_column:
            raise _bad_cell(has_label, repr(label_text(label)), headings)


def _bad_cell(is_bad: NDArray[np.bool_], content: str, headings: Sequence[str]) -> DataError:
    """The error that names the first of these cells."""
    row, column = divmod(int(is_bad.argmax()), len(headings))
    cause = (
        f"Every cell of the set of assignments must hold an arm, but assignment {row + 1:,} has {content} "
        f"for {headings[column]!r}."
    )
    if row == len(is_bad) - 1:
        cause += " That is the last row, so the file may be cut short."
    return DataError(cause, USE_AS_SAVED)


def arm_counts(arms: Arms, groups: Groups) -> NDArray[np.int32]:
    """A row for each assignment, of each arm's clusters in each group. The last arm follows from the others."""
    counts = [np.add.reduceat(arms == arm, groups.starts, axis=1, dtype=np.int32) for arm in range(arms.max())]
    return np.hstack(counts)


def _totals(arms: Arms) -> NDArray[np.int32]:
    return arm_counts(arms, Groups([arms.shape[1]]))


def _odd_rows(counts: NDArray[np.int32]) -> Ints:
    """The assignments whose counts are not the most usual ones."""
    ((usual, _),) = Counter(row.tobytes() for row in counts).most_common(1)
    return np.flatnonzero((counts != np.frombuffer(usual, dtype=counts.dtype)).any(axis=1))


def check_alike(counts: NDArray[np.int32]) -> None:
    """Refuse one assignment, or a few, whose counts differ from those that all the others have."""
    odd = _odd_rows(counts)
    if 0 < len(odd) <= max(_FEW * len(counts), 1):
        which = f"Assignment {odd[0] + 1:,} of the set"
        if len(odd) > 1:
            which += f", like {len(odd) - 1:,} more,"
        cause = f"{which} gives the arms other numbers of clusters than the rest do: a cell or a column has changed."
        raise DataError(cause, USE_AS_SAVED)


def check_counts(arms: Arms, headings: Sequence[str]) -> None:
    """Refuse a few assignments with other totals than the rest, or a lone one that does not halve every block."""
    check_alike(_totals(arms))
    counts, blocks = _counts_in_blocks(arms, headings)
    is_uneven = (2 * counts[:, : len(blocks)] != blocks.sizes).any(axis=1)
    # Even if these are no blocks, a sound set has the mirror image of such an assignment too.
    if len(arms) >= _ENOUGH_FOR_A_PATTERN and is_uneven.sum() == 1:
        check_alike(counts)


def _counts_in_blocks(arms: Arms, headings: Sequence[str]) -> tuple[NDArray[np.int32], Groups]:
    """The `arm_counts` of the clusters whose headings differ only in the last label, and those groups.

    They are usually the blocks, but a cluster's label may itself have several parts.
    """
    _, block = np.unique([heading.rpartition("&")[0] for heading in headings], return_inverse=True)
    order = np.argsort(block, kind="stable")
    blocks = Groups.of_sorted(block[order])
    return arm_counts(arms[:, order], blocks), blocks


def doubts(arms: Arms, headings: Sequence[str]) -> Iterator[Message]:
    """A warning of a set that could be sound, but is unlike those that balanced_assignments() makes."""
    rows = {row.tobytes() for row in arms}
    counts, _ = _counts_in_blocks(arms, headings)
    odd = _odd_rows(counts)
    if len(_odd_rows(_totals(arms))):
        sign = "do not all give the arms the same numbers of clusters, as if a column were changed or lost"
    elif len(odd) == 1 and len(arms) >= _ENOUGH_FOR_A_PATTERN:
        sign = f"have the same counts in each block, but for assignment {odd[0] + 1:,}"
    elif len(rows) < len(arms):
        sign = f"include {counted(len(arms) - len(rows), 'repeat')}"
    elif _lacks_some_mirror_images(arms, rows):
        sign = "lack some of their mirror images, as if rows were changed or lost"
    else:
        return
    cause = f"The set's {len(arms):,} assignments {sign}."
    yield warning("doubtful_set", cause, f"If it was not made so, it is damaged. {USE_AS_SAVED}")


def _lacks_some_mirror_images(arms: Arms, rows: set[bytes]) -> bool:
    """Whether most assignments of two arms have their opposite in the set, but not all."""
    if arms.max() != 1 or len(arms) < _ENOUGH_FOR_A_PATTERN:
        return False
    n_mirrored = sum((1 - row).tobytes() in rows for row in arms)
    return len(arms) / 2 < n_mirrored < len(arms)
