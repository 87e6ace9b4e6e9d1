"""From pieces to a trial: its clusters in order, and their weights."""

from dataclasses import replace

import numpy as np

from clusterate._arrays import Floats, Ints
from clusterate._design import remarks
from clusterate._design.arms import find_arms
from clusterate._design.assignment_traces import made_by_assignment
from clusterate._design.groups import Groups, divide_or_zero
from clusterate._design.labels import combine, representatives
from clusterate._design.moments import Moments
from clusterate._design.pieces import Pieces
from clusterate._design.request import Options, Request
from clusterate._design.rules import check_one_arm_per_cluster, kept_pieces, observed_arms
from clusterate._design.subgroups import members_only, split_by_subgroup, subgroup_labels
from clusterate._design.trial import Names, Trial
from clusterate._errors import DataError
from clusterate._messages import Message, phrase


def build_trial(pieces: Pieces, request: Request, notes: list[Message]) -> Trial:
    """`notes` has those of the engine. It is added to as the work goes on, so that an error loses none."""
    formula, options, live = request.formula, request.options, np.flatnonzero(pieces.n_rows)
    notes += remarks.tally_notes(pieces.tally)
    meanings = pieces.value_labels.get(request.treatment.name, {})
    arms, arm = find_arms(request.treatment.label, pieces.treatment.take(live), options.control, meanings)
    block_names = Names(tuple(pieces.keys[name].take(live) for name in formula.block))
    cluster_names = Names(tuple(pieces.keys[name].take(live) for name in formula.block + formula.cluster))
    block = combine([key.codes for key in block_names.keys], len(live))
    cluster = combine([key.codes for key in cluster_names.keys], len(live)) if formula.cluster else np.arange(len(live))
    if formula.cluster:
        check_one_arm_per_cluster(cluster, arm, arms, cluster_names, request)
        notes += remarks.shared_label_notes(pieces, request, live, cluster)

    n_rows = pieces.moments.count[live]
    dropped = np.bincount(arm, pieces.incomplete[live], minlength=len(arms.labels)).astype(np.intp)
    lost = representatives(cluster)[np.bincount(cluster, n_rows) == 0] if formula.cluster else arm[:0]
    rows = np.bincount(arm, pieces.n_rows[live]).astype(np.intp)
    randomized = np.array([rows, rows, dropped])
    if formula.cluster:
        randomized[::2] = [np.bincount(arm[own], minlength=len(rows)) for own in (representatives(cluster), lost)]
    notes += remarks.missing_notes(pieces, arms, dropped, lost, cluster_names)
    kept, observed = np.arange(len(live)), observed_arms(arms, arm[n_rows > 0], pieces.tally, request.spares_arms)
    if len(observed) < len(arms.labels):
        kept = np.flatnonzero(np.isin(arm, observed))
        arms, arm, dropped = arms.take(observed), np.searchsorted(observed, arm), dropped[observed]
    kept = kept[kept_pieces(block[kept], arm[kept], n_rows[kept], block_names.take(kept), request, notes)]

    kept = kept[_design_order(block[kept] * len(arms.labels) + arm[kept], cluster[kept] if formula.cluster else None)]
    members = _runs(cluster[kept]) if formula.cluster else Groups(np.ones(len(kept), dtype=np.intp))
    first = kept[members.starts] if formula.cluster else kept
    block_sizes = np.bincount(block[first] if formula.cluster or len(kept) < len(live) else block)
    blocks = Groups(block_sizes[block_sizes > 0])
    parts = pieces.moments.take(kept if len(live) == len(pieces.n_rows) else live[kept])
    pooled = parts.pooled(members) if parts.count.all() else members_only(parts, members, parts.count > 0)
    size = pooled.weight * pieces.weight_unit
    if options.cluster_size is not None:
        size = _given_sizes(
            pieces.numbers(options.cluster_size)[live[kept]], members, cluster_names.take(first), options
        )
        size = size * (pooled.count > 0)
    weight = _cluster_weights(pooled, size, options, blocks)
    analysed = parts.positions("covariate", "outcome", "receipt")
    trial = Trial(
        request=request,
        arms=arms,
        block=blocks.expand(np.arange(len(blocks))),
        arm=arm[first],
        moments=pooled.select(analysed).simplified().with_weight(weight),
        size=size,
        block_names=block_names.take(first[blocks.starts]),
        cluster_names=cluster_names.take(first) if formula.cluster else Names(()),
        matching=pooled.mean[pooled.positions("matching")],
        dropped=dropped,
        randomized=randomized,
        has_lost_clusters=not pooled.count.all(),
        tally=pieces.tally,
        notes=(),
        variable_labels=dict(pieces.variable_labels),
        value_labels={
            name: dict(pieces.value_labels.get(name, {}))
            for name in (*request.outcome_columns, *request.covariate_columns)
        },
        declared_orders=pieces.declared_orders,
        subgroups={},
    )
    if options.by is not None:
        rescaled = parts.weight * members.expand(divide_or_zero(weight, pooled.weight))
        rescaled_parts = parts.select(analysed).with_weight(rescaled)
        groups = subgroup_labels(trial, pieces)
        trial = replace(trial, subgroups=split_by_subgroup(trial, rescaled_parts, members, groups, live[kept]))
        notes += remarks.ungrouped_notes(options.by, int(parts.count[groups.codes[live[kept]] < 0].sum()))
    if request.outcome is not None or formula.covariates:
        notes += made_by_assignment(trial)
    return replace(trial, notes=tuple(dict.fromkeys(notes)))


def _runs(codes: Ints) -> Groups:
    return Groups(np.diff(np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1], [True]]))))


def _design_order(block_and_arm: Ints, cluster: Ints | None) -> Ints:
    if cluster is not None:
        return np.lexsort((cluster, block_and_arm))
    # Narrow integers get a radix sort, which matters when every row is a cluster.
    return np.argsort(block_and_arm.astype(np.min_scalar_type(block_and_arm.max())), kind="stable")


def _given_sizes(by_piece: Floats, members: Groups, names: Names, options: Options) -> Floats:
    size = by_piece[members.starts]
    if len(varies := np.flatnonzero(members.sum(by_piece != members.expand(size)))):
        cause = f"The cluster size {options.cluster_size!r} varies within clusters {names.first_few(varies)}."
        raise DataError(cause, phrase("Give one size for each cluster; for row weights, use {weights}."))
    return size


def _cluster_weights(pooled: Moments, size: Floats, options: Options, blocks: Groups) -> Floats:
    if options.cluster_size is not None:
        return size / size.max()
    if options.estimand == "individual":
        return pooled.weight
    return (pooled.count > 0) * (blocks.expand(1.0 / blocks.sizes) if options.estimand == "block" else 1.0)
