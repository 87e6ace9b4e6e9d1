"""The notes and warnings that say what was dropped, filled in or found odd."""

from collections.abc import Iterator

from clusterate._arrays import Ints
from clusterate._design.arms import Arms
from clusterate._design.labels import combine, repeated, representatives
from clusterate._design.moments import Column
from clusterate._design.pieces import Pieces, Tally
from clusterate._design.request import Request
from clusterate._design.trial import Names
from clusterate._messages import Message, by_column, counted, warning


def tally_notes(tally: Tally) -> Iterator[Message]:
    if tally.unplaced:
        dropped = f"Dropped {counted(tally.n_unplaced, 'row')} with no treatment, block, cluster or weight."
        yield warning("unplaced_rows", f"{dropped} Missing: {by_column(tally.unplaced)}.")
    if tally.n_zero_weight:
        yield Message("zero_weights", f"Left out {counted(tally.n_zero_weight, 'row')} with a weight of zero.")
    if tally.imputed:
        example = Column.indicator(next(iter(tally.imputed))).name
        yield Message("imputed", f"Imputed {by_column(tally.imputed)}, each with an indicator such as {example!r}.")


def missing_notes(pieces: Pieces, arms: Arms, dropped: Ints, lost: Ints, names: Names) -> Iterator[Message]:
    if dropped.any():
        per_arm = ", ".join(f"{count:,} in arm {label}" for label, count in zip(arms.labels, dropped, strict=True))
        rows = f"Dropped {counted(int(dropped.sum()), 'row')} with missing values ({per_arm})."
        yield Message("dropped_rows", f"{rows} Missing: {by_column(pieces.tally.missing)}.")
    if len(lost):
        which = f"{counted(len(lost), 'whole cluster')} to missing values: {names.first_few(lost)}"
        yield Message("lost_clusters", f"Lost {which}.")


def shared_label_notes(pieces: Pieces, request: Request, live: Ints, cluster: Ints) -> Iterator[Message]:
    formula = request.formula
    if not formula.block:
        return
    example = live[representatives(cluster)]
    names = Names(tuple(pieces.keys[name].take(example) for name in formula.cluster))
    label = combine([key.codes for key in names.keys], len(example))
    shared = repeated(label)
    if len(shared):
        found = f"Labels of {':'.join(formula.cluster)!r} occur in more than one block ({names.first_few(shared)})."
        yield Message("shared_labels", f"{found} Each counts as a separate cluster in each block.")


def ungrouped_notes(column: str, n_rows: int) -> Iterator[Message]:
    if n_rows:
        rows = f"{counted(n_rows, 'row')}, which count in the full sample but in no subgroup"
        yield Message("ungrouped_rows", f"{column!r} is missing in {rows}.")
