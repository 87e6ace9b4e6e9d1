"""The notes and warnings that say what the reduction dropped, filled in or found odd."""

from collections.abc import Iterator

import numpy as np

from clusterate._errors import counted
from clusterate._reduction.arms import Arms
from clusterate._reduction.cells import Cells, by_column, indicator_name
from clusterate._reduction.groups import Ints, Mask
from clusterate._reduction.labels import combine, lookalikes, repeated, representatives
from clusterate._reduction.request import Request
from clusterate._reduction.trial import Names


def unplaced_warnings(cells: Cells) -> Iterator[str]:
    if cells.tally.unplaced:
        yield (
            f"Dropped {counted(cells.tally.n_unplaced, 'row')} with no treatment, block, cluster or weight. "
            f"Missing: {by_column(cells.tally.unplaced)}."
        )


def lookalike_warnings(cells: Cells, request: Request, live: Ints) -> Iterator[str]:
    for name in dict.fromkeys(request.formula.block + request.formula.cluster):
        labels = cells.keys[name]
        yield from lookalikes(name, labels.values[np.flatnonzero(np.bincount(labels.codes[live]))])


def imputation_notes(cells: Cells) -> Iterator[str]:
    if cells.tally.imputed:
        example = indicator_name(next(iter(cells.tally.imputed)))
        yield f"Imputed {by_column(cells.tally.imputed)}, each with an indicator such as {example!r}."


def missing_notes(cells: Cells, arms: Arms, dropped: Ints) -> Iterator[str]:
    if dropped.any():
        per_arm = ", ".join(f"{count:,} in arm {label}" for label, count in zip(arms.labels, dropped, strict=True))
        yield (
            f"Dropped {counted(int(dropped.sum()), 'row')} with missing values ({per_arm}). "
            f"Missing: {by_column(cells.tally.missing)}."
        )


def shared_label_notes(cells: Cells, request: Request, live: Ints, cluster: Ints) -> Iterator[str]:
    formula = request.formula
    if not formula.block:
        return
    example = live[representatives(cluster, int(cluster.max()) + 1)]
    names = Names(tuple(cells.keys[name].take(example) for name in formula.cluster))
    label = combine([key.codes for key in names.keys], len(example))
    shared = repeated(label)
    if len(shared):
        yield (
            f"Labels of {':'.join(formula.cluster)!r} occur in more than one block ({names.first_few(shared)}). "
            "Each counts as a separate cluster in each block."
        )


def lost_cluster_notes(cluster: Ints, has_rows: Mask, names: Names) -> Iterator[str]:
    n_complete = np.bincount(cluster, has_rows)
    lost = representatives(cluster, len(n_complete))[n_complete == 0]
    if len(lost):
        yield f"Lost {counted(len(lost), 'whole cluster')} to missing values: {names.first_few(lost)}."


def ungrouped_notes(column: str, n_rows: int) -> Iterator[str]:
    if n_rows:
        yield f"{column!r} is missing in {counted(n_rows, 'row')}, which count in the full sample but in no subgroup."
