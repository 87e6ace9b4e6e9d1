"""From pieces to a trial: the rules about the design, which are the same for every engine."""

from dataclasses import replace

import numpy as np

from clusterate._arrays import Floats, Ints, Mask
from clusterate._design import remarks
from clusterate._design.arms import Arms, find_arms
from clusterate._design.groups import Groups
from clusterate._design.labels import Labels, combine, label_text, representatives
from clusterate._design.moments import Moments
from clusterate._design.pieces import Pieces
from clusterate._design.request import Request
from clusterate._design.trial import Names, Trial, allocation
from clusterate._errors import DataError, DesignError
from clusterate._limits import MAX_SUBGROUPS
from clusterate._messages import Message, by_column, counted, first_few, phrase


def build_trial(pieces: Pieces, request: Request, notes: list[Message]) -> Trial:
    """`notes` has those of the engine. It is added to as the work goes on, so that an error loses none."""
    formula, options = request.formula, request.options
    is_weighed = np.ones(len(pieces.incomplete), dtype=bool)
    if options.cluster_size is not None:
        is_weighed = pieces.numbers(options.cluster_size) > 0
    live = np.flatnonzero((pieces.n_rows > 0) & is_weighed)
    notes += remarks.tally_notes(pieces.tally, int(pieces.n_rows[~is_weighed].sum()))

    meanings = pieces.value_labels.get(request.treatment.name, {})
    arms, arm = find_arms(request.treatment.label, pieces.treatment.take(live), options.control, meanings)
    block_names = Names(tuple(pieces.keys[name].take(live) for name in formula.block))
    cluster_names = Names(tuple(pieces.keys[name].take(live) for name in formula.block + formula.cluster))
    block = combine([key.codes for key in block_names.keys], len(live))
    cluster = combine([key.codes for key in cluster_names.keys], len(live)) if formula.cluster else np.arange(len(live))
    if formula.cluster:
        _check_one_arm_per_cluster(cluster, arm, arms, cluster_names, request)
        notes += remarks.shared_label_notes(pieces, request, live, cluster)

    incomplete, has_rows = pieces.incomplete[live], pieces.moments.count[live] > 0
    dropped = np.bincount(arm, incomplete, minlength=len(arms.labels)).astype(np.intp)
    lost = representatives(cluster)[np.bincount(cluster, has_rows) == 0] if formula.cluster else arm[:0]
    notes += remarks.missing_notes(pieces, arms, dropped, lost, cluster_names)
    _check_arms_have_rows(arms, arm[has_rows], pieces)
    n_rows = pieces.moments.count[live]
    in_complete_block = _complete_blocks(block, arm, n_rows, block_names, request, notes)

    kept = np.flatnonzero(has_rows & in_complete_block)
    kept = kept[_design_order(block[kept] * len(arms.labels) + arm[kept], cluster[kept] if formula.cluster else None)]
    members = _runs(cluster[kept])
    first = kept[members.starts]
    blocks = _runs(block[first])
    parts = pieces.moments.take(live[kept])
    pooled = parts.pooled(members)
    size = None if options.cluster_size is None else pieces.keys[options.cluster_size].take(live[kept])
    weight = _cluster_weights(pooled.weight, request, blocks, size, members, cluster_names.take(first))
    analysed = parts.positions("covariate", "outcome", "receipt")

    subgroups: dict[str, Moments] = {}
    if options.by is not None:
        rescaled = parts.select(analysed).with_weight(parts.weight * members.expand(weight / pooled.weight))
        labels = pieces.keys[options.by].take(live[kept])
        subgroups = _subgroups(rescaled, members, labels, live, options.by, pieces)
        notes += remarks.ungrouped_notes(options.by, int(parts.count[labels.codes < 0].sum()))
    return Trial(
        request=request,
        arms=arms,
        block=blocks.expand(np.arange(len(blocks))),
        arm=arm[first],
        moments=pooled.select(analysed).simplified().with_weight(weight),
        block_names=block_names.take(first[blocks.starts]),
        cluster_names=cluster_names.take(first) if formula.cluster else Names(()),
        matching=pooled.mean[pooled.positions("matching")],
        dropped=dropped,
        tally=pieces.tally,
        notes=tuple(dict.fromkeys(notes)),
        variable_labels=dict(pieces.variable_labels),
        outcome_meanings={name: dict(pieces.value_labels.get(name, {})) for name in request.outcome_columns},
        subgroups=subgroups,
    )


def _runs(codes: Ints) -> Groups:
    return Groups(np.diff(np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1], [True]]))))


def _design_order(block_and_arm: Ints, cluster: Ints | None) -> Ints:
    if cluster is not None:
        return np.lexsort((cluster, block_and_arm))
    # Narrow integers get a radix sort, which matters when every row is a cluster.
    return np.argsort(block_and_arm.astype(np.min_scalar_type(block_and_arm.max())), kind="stable")


def _check_one_arm_per_cluster(cluster: Ints, arm: Ints, arms: Arms, names: Names, request: Request) -> None:
    example = representatives(cluster)
    is_mixed = arm != arm[example][cluster]
    if is_mixed.any():
        mixed = example[np.unique(cluster[is_mixed])]
        found = first_few(arms.labels[each] for each in np.unique(arm[cluster == cluster[mixed[0]]]))
        key = ":".join(request.formula.block + request.formula.cluster)
        raise DesignError(
            f"The treatment {request.treatment.name!r} varies within {counted(len(mixed), 'cluster')} ({key}): "
            f"{names.first_few(mixed)}. The first has the arms {found}.",
            "A cluster is randomized whole, so correct those rows. "
            f"If rows were randomized within these groups, they are blocks: write | {key} / 1.",
            kind="mixed_cluster",
        )


def _check_arms_have_rows(arms: Arms, arm: Ints, pieces: Pieces) -> None:
    empty = np.flatnonzero(np.bincount(arm, minlength=len(arms.labels)) == 0)
    if len(empty):
        which = f"arm {first_few(arms.labels[a] for a in empty)} of {arms.column!r}"
        cause = f"Every row of {which} lacks a value. Missing: {by_column(pieces.tally.missing)}."
        remedy = phrase("Fill those in; for a covariate, remove it or use {missing}.", missing="impute")
        raise DesignError(cause, remedy, kind="empty_arm")


def _complete_blocks(
    block: Ints, arm: Ints, n_rows: Ints, names: Names, request: Request, notes: list[Message]
) -> Mask:
    """Which pieces are in a block that has every arm."""
    n_blocks, n_arms, has_rows = int(block.max()) + 1, int(arm.max()) + 1, n_rows > 0
    is_complete: Mask = allocation(block[has_rows], arm[has_rows], n_arms, n_blocks).min(axis=1) > 0
    if is_complete.all():
        return np.ones(len(block), dtype=bool)
    lacking = representatives(block, n_blocks)[~is_complete]
    which = f"{counted(len(lacking), 'block')} of {':'.join(request.formula.block)!r} ({names.first_few(lacking)})"
    if not is_complete.any():
        raise DesignError(
            f"An arm is absent from every block: {which}.",
            f"If those units were randomized whole, they are the clusters: write | {':'.join(request.formula.block)}.",
            kind="no_complete_block",
        )
    if request.options.incomplete_blocks == "raise":
        by_loss = (allocation(block, arm, n_arms).all(axis=1) & ~is_complete).any()
        cause = f"An arm is absent from {which}{(', once rows with missing values are dropped' if by_loss else '')}."
        remedy = phrase("Merge such a block with a similar one, or use {incomplete_blocks}.", incomplete_blocks="drop")
        raise DesignError(cause, remedy, kind="incomplete_block")
    lost = f"Dropped {which}, with {counted(int(n_rows[~is_complete[block]].sum()), 'row')}, for lack of an arm."
    notes.append(Message("dropped_blocks", f"{lost} The effect is for the other blocks."))
    return is_complete[block]


def _cluster_weights(
    weight: Floats, request: Request, blocks: Groups, size: Labels | None, members: Groups, names: Names
) -> Floats:
    if size is not None:
        varies = np.flatnonzero(members.sum(size.codes != members.expand(size.codes[members.starts])))
        if len(varies):
            raise DataError(
                f"The cluster size {request.options.cluster_size!r} varies within clusters {names.first_few(varies)}.",
                phrase("Give one size for each cluster; for row weights, use {weights}."),
            )
        sizes = size.values.astype(np.float64)[size.codes[members.starts]]
        return sizes / sizes.max()
    if request.options.estimand == "block":
        return blocks.expand(1.0 / blocks.sizes)
    return np.ones(len(weight)) if request.options.estimand == "cluster" else weight


def _subgroups(
    parts: Moments, members: Groups, labels: Labels, live: Ints, column: str, pieces: Pieces
) -> dict[str, Moments]:
    # A subgroup whose rows all lack the outcome is still listed, to be reported as having no estimate.
    codes = np.setdiff1d(pieces.keys[column].codes[live], [-1])
    if not 0 < len(codes) <= MAX_SUBGROUPS:
        raise DataError(
            phrase("{by} makes {} subgroups; there must be from 1 to {}.", f"{len(codes):,}", MAX_SUBGROUPS, by=column),
            "Name a column of a few categories, cutting a continuous one into bands.",
        )
    meanings = {label_text(value): str(meaning) for value, meaning in pieces.value_labels.get(column, {}).items()}
    subgroups = {}
    cluster = members.expand(np.arange(len(members)))
    for code in codes:
        text = label_text(labels.values[code])
        own = _members_only(parts, cluster, np.flatnonzero(labels.codes == code))
        subgroups[f"{text} ({meanings[text]})" if text in meanings else text] = own.simplified()
    return subgroups


def _members_only(parts: Moments, cluster: Ints, own: Ints) -> Moments:
    """Every cluster's moments over the pieces `own`. A cluster with none borrows another's values, at no weight."""
    has_members = np.bincount(cluster[own], minlength=cluster[-1] + 1) > 0
    pooled = parts.take(own).pooled(_runs(cluster[own])) if len(own) else parts
    spread = pooled.take(np.maximum(np.cumsum(has_members) - 1, 0))
    return replace(spread, count=spread.count * has_members, totals=spread.totals * has_members)
