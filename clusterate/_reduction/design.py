"""From cells to a trial: the rules about the design, which are the same for every engine."""

from dataclasses import replace

import numpy as np

from clusterate._errors import DataError, DesignError, counted, first_few, warn
from clusterate._limits import MAX_SUBGROUPS
from clusterate._reduction import remarks
from clusterate._reduction.arms import Arms, find_arms
from clusterate._reduction.cells import Cells, bad_weights, by_column
from clusterate._reduction.groups import Floats, Groups, Ints, Mask
from clusterate._reduction.labels import Labels, combine, label_text, representatives
from clusterate._reduction.moments import Moments
from clusterate._reduction.request import Request
from clusterate._reduction.trial import Names, Trial, allocation


def build_trial(cells: Cells, request: Request) -> Trial:
    formula, options = request.formula, request.options
    _check_magnitudes(cells, request)
    _check_ids_are_exact(cells, request)
    live, size_notes = _live_cells(cells, options.cluster_size)
    warnings = [*cells.warnings, *remarks.unplaced_warnings(cells), *remarks.lookalike_warnings(cells, request, live)]
    for message in warnings:
        warn(message)

    meanings = cells.value_labels.get(request.treatment.name, {})
    arms, arm = find_arms(request.treatment.label, cells.treatment.take(live), options.control, meanings)
    block_names = Names(tuple(cells.keys[name].take(live) for name in formula.block))
    cluster_names = Names(tuple(cells.keys[name].take(live) for name in formula.block + formula.cluster))
    block = combine([key.codes for key in block_names.keys], len(live))
    cluster = combine([key.codes for key in cluster_names.keys], len(live)) if formula.cluster else np.arange(len(live))
    notes = [*warnings, *size_notes, *remarks.imputation_notes(cells)]
    if formula.cluster:
        _check_one_arm_per_cluster(cluster, arm, arms, cluster_names, request)
        notes += remarks.shared_label_notes(cells, request, live, cluster)

    incomplete, has_rows = cells.incomplete[live], cells.moments.count[live] > 0
    dropped = np.bincount(arm, incomplete, minlength=len(arms.labels)).astype(np.intp)
    notes += remarks.missing_notes(cells, arms, dropped)
    if formula.cluster:
        notes += remarks.lost_cluster_notes(cluster, has_rows, cluster_names)
    _check_arms_have_rows(arms, arm[has_rows], cells)
    in_complete_block, block_notes = _complete_blocks(block, arm, has_rows, cells, live, block_names, arms, request)

    kept = np.flatnonzero(has_rows & in_complete_block)
    kept = kept[_design_order(block[kept] * len(arms.labels) + arm[kept], cluster[kept] if formula.cluster else None)]
    members = _runs(cluster[kept])
    first = kept[members.starts]
    blocks = _runs(block[first])
    parts = cells.moments.take(live[kept])
    pooled = parts.pooled(members)
    size = None if options.cluster_size is None else cells.keys[options.cluster_size].take(live[kept])
    weight = _cluster_weights(pooled.weight, request, blocks, size, members, cluster_names.take(first))
    n_analysed = len(cells.covariates) + len(request.outcomes)

    subgroups: dict[str, Moments] = {}
    if options.by is not None:
        rescaled = parts.with_weight(parts.weight * members.expand(weight / pooled.weight))
        labels = cells.keys[options.by].take(live[kept])
        subgroups = _subgroups(rescaled, members, labels, live, options.by, cells)
        notes += remarks.ungrouped_notes(options.by, int(parts.count[labels.codes < 0].sum()))
    return Trial(
        request=request,
        arms=arms,
        block=blocks.expand(np.arange(len(blocks))),
        arm=arm[first],
        moments=pooled.select(range(n_analysed)).simplified().with_weight(weight),
        covariates=cells.covariates,
        block_names=block_names.take(first[blocks.starts]),
        cluster_names=cluster_names.take(first) if formula.cluster else Names(()),
        matching=pooled.mean[n_analysed:].copy(),
        dropped=dropped,
        tally=cells.tally,
        notes=(*notes, *block_notes),
        variable_labels=dict(cells.variable_labels),
        outcome_meanings={name: dict(cells.value_labels.get(name, {})) for name in request.outcome_columns},
        subgroups=subgroups,
    )


def _runs(codes: Ints) -> Groups:
    return Groups(np.diff(np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1], [True]]))))


def _design_order(block_and_arm: Ints, cluster: Ints | None) -> Ints:
    if cluster is not None:
        return np.lexsort((cluster, block_and_arm))
    # Narrow integers get a radix sort, which matters when every row is a cluster.
    return np.argsort(block_and_arm.astype(np.min_scalar_type(block_and_arm.max())), kind="stable")


def _check_magnitudes(cells: Cells, request: Request) -> None:
    moments = cells.moments
    names = (*cells.covariates, *(outcome.name for outcome in request.outcomes), *request.options.order_by)
    largest = np.maximum(np.maximum(moments.mean.max(axis=1), -moments.mean.min(axis=1)), 0.0)
    spread = 0.0 if moments.covariance is None else np.sqrt(np.abs(moments.variance).max(axis=1))
    extreme = [
        name for name, size in zip(names, largest + spread, strict=True) if not (size == 0 or 1e-60 < size < 1e60)
    ]
    if extreme:
        raise DataError(f"The values of {first_few(extreme)} are too large or too small to square. Change their units.")


def _check_ids_are_exact(cells: Cells, request: Request) -> None:
    for name in request.formula.block + request.formula.cluster:
        ids = cells.keys[name].values
        if ids.dtype.kind == "f" and np.abs(ids).max(initial=0) >= 2.0 ** (np.finfo(ids.dtype).nmant + 1):
            raise DataError(
                f"The ids in {name!r} are too long for {ids.dtype}, which may have rounded different ids to one. "
                "Read that column again as text or as integers."
            )


def _live_cells(cells: Cells, size_column: str | None) -> tuple[Ints, list[str]]:
    """The cells that hold a row of the trial, complete or not, and notes on rows of no weight."""
    is_live = (cells.moments.count > 0) | (cells.incomplete > 0)
    n_weightless = cells.tally.n_zero_weight
    if size_column is not None:
        labels = cells.keys[size_column]
        size, rows = labels.values.astype(np.float64)[labels.codes], cells.moments.count + cells.incomplete
        is_bad = is_live & ((size < 0) | np.isinf(size))
        if is_bad.any():
            raise bad_weights(size_column, int(rows[is_bad].sum()))
        n_weightless += int(rows[size == 0].sum())
        is_live &= size > 0
        if not is_live.any():
            raise DataError(f"The cluster size {size_column!r} is zero in every row. Give each cluster's size.")
    notes = [f"Left out {counted(n_weightless, 'row')} with a weight of zero."] if n_weightless else []
    return np.flatnonzero(is_live), notes


def _check_one_arm_per_cluster(cluster: Ints, arm: Ints, arms: Arms, names: Names, request: Request) -> None:
    example = representatives(cluster, int(cluster.max()) + 1)
    is_mixed = arm != arm[example][cluster]
    if is_mixed.any():
        mixed = example[np.unique(cluster[is_mixed])]
        found = first_few(arms.labels[each] for each in np.unique(arm[cluster == cluster[mixed[0]]]))
        key = ":".join(request.formula.block + request.formula.cluster)
        raise DesignError(
            f"The treatment {request.treatment.name!r} varies within {counted(len(mixed), 'cluster')} ({key}): "
            f"{names.first_few(mixed)}. The first has the arms {found}. A cluster is randomized whole, so correct "
            f"those rows. If rows were randomized within these groups, they are blocks: write | {key} / 1."
        )


def _check_arms_have_rows(arms: Arms, arm: Ints, cells: Cells) -> None:
    empty = np.flatnonzero(np.bincount(arm, minlength=len(arms.labels)) == 0)
    if len(empty):
        raise DesignError(
            f"Every row of arm {first_few(arms.labels[a] for a in empty)} of {arms.column!r} lacks a value. "
            f"Missing: {by_column(cells.tally.missing)}. Fill those in; for a covariate, remove it or use "
            "missing='impute'."
        )


def _complete_blocks(
    block: Ints, arm: Ints, has_rows: Mask, cells: Cells, live: Ints, names: Names, arms: Arms, request: Request
) -> tuple[Mask, list[str]]:
    """Which cells are in a block that has every arm."""
    n_blocks, n_arms = int(block.max()) + 1, len(arms.labels)
    is_complete: Mask = allocation(block[has_rows], arm[has_rows], n_arms, n_blocks).min(axis=1) > 0
    if is_complete.all():
        return np.ones(len(block), dtype=bool), []
    lacking = representatives(block, n_blocks)[~is_complete]
    which = f"{counted(len(lacking), 'block')} of {':'.join(request.formula.block)!r} ({names.first_few(lacking)})"
    if not is_complete.any():
        raise DesignError(
            f"An arm is absent from every block: {which}. If those units were randomized whole, they are the "
            f"clusters: write | {':'.join(request.formula.block)}."
        )
    if request.options.incomplete_blocks == "raise":
        by_loss = (allocation(block, arm, n_arms).all(axis=1) & ~is_complete).any()
        raise DesignError(
            f"An arm is absent from {which}{', once rows with missing values are dropped' if by_loss else ''}. "
            "Merge such a block with a similar one, or drop it with incomplete_blocks='drop'."
        )
    n_rows = int(cells.moments.count[live][~is_complete[block]].sum())
    note = f"Dropped {which}, with {counted(n_rows, 'row')}, for lack of an arm. The effect is for the other blocks."
    return is_complete[block], [note]


def _cluster_weights(
    weight: Floats, request: Request, blocks: Groups, size: Labels | None, members: Groups, names: Names
) -> Floats:
    if size is not None:
        varies = np.flatnonzero(members.sum(size.codes != members.expand(size.codes[members.starts])))
        if len(varies):
            raise DataError(
                f"The cluster size {request.options.cluster_size!r} varies within clusters {names.first_few(varies)}. "
                "Give one size for each cluster; for row weights, use weights=."
            )
        sizes = size.values.astype(np.float64)[size.codes[members.starts]]
        return sizes / sizes.max()
    if request.options.estimand == "block":
        return blocks.expand(1.0 / blocks.sizes)
    return np.ones(len(weight)) if request.options.estimand == "cluster" else weight


def _subgroups(
    parts: Moments, members: Groups, labels: Labels, live: Ints, column: str, cells: Cells
) -> dict[str, Moments]:
    # A subgroup whose rows all lack the outcome is still listed, to be reported as having no estimate.
    codes = np.setdiff1d(cells.keys[column].codes[live], [-1])
    if not 0 < len(codes) <= MAX_SUBGROUPS:
        raise DataError(
            f"by={column!r} makes {len(codes):,} subgroups; there must be from 1 to {MAX_SUBGROUPS}. "
            "Name a column of a few categories, cutting a continuous one into bands."
        )
    meanings = {label_text(value): str(meaning) for value, meaning in cells.value_labels.get(column, {}).items()}
    subgroups = {}
    cluster = members.expand(np.arange(len(members)))
    for code in codes:
        text = label_text(labels.values[code])
        own = _members_only(parts, cluster, np.flatnonzero(labels.codes == code))
        subgroups[f"{text} ({meanings[text]})" if text in meanings else text] = own.simplified()
    return subgroups


def _members_only(parts: Moments, cluster: Ints, own: Ints) -> Moments:
    """Every cluster's moments over the cells `own`. A cluster with none borrows another's values, at no weight."""
    has_members = np.bincount(cluster[own], minlength=cluster[-1] + 1) > 0
    pooled = parts.take(own).pooled(_runs(cluster[own])) if len(own) else parts
    spread = pooled.take(np.maximum(np.cumsum(has_members) - 1, 0))
    return replace(spread, count=spread.count * has_members, totals=spread.totals * has_members)
