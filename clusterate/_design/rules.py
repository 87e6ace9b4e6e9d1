"""The rules about arms and blocks, which are the same for every engine. Each remedy must lead to a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clusterate._arrays import Ints, Mask
from clusterate._design.arms import Arms
from clusterate._design.labels import representatives
from clusterate._design.pieces import Tally
from clusterate._design.request import Request
from clusterate._design.trial import Names, allocation
from clusterate._errors import DesignError
from clusterate._messages import Message, by_column, counted, first_few, phrase

DROP_BLOCKS = phrase("{incomplete_blocks}", incomplete_blocks="drop")
KEEP_BLOCKS = phrase("{incomplete_blocks}", incomplete_blocks="keep")
KEEP_BY_REGRESSION = phrase("{} (with {model} only, where there is a choice)", KEEP_BLOCKS, model="FixedEffectsATE")


def check_one_arm_per_cluster(cluster: Ints, arm: Ints, arms: Arms, names: Names, request: Request) -> None:
    example = representatives(cluster)
    mixed = np.unique(cluster[arm != arm[example][cluster]])
    if not len(mixed):
        return
    key, unmixed_arms = ":".join(request.formula.block + request.formula.cluster), np.delete(arm[example], mixed)
    found = first_few(arms.labels[each] for each in np.unique(arm[cluster == mixed[0]]))
    cause = (
        f"The treatment {request.treatment.name!r} varies within {counted(len(mixed), 'cluster')} ({key}): "
        f"{names.first_few(example[mixed])}. The first has the arms {found}."
    )
    as_blocks = f"If rows or smaller units were randomized within these, write | {key} / 1 or | {key} / unit."
    remedy = phrase("A cluster is randomized whole, so correct those rows. {}", as_blocks)
    if len(unmixed_arms) > 1 and not unmixed_arms.any():
        remedy = phrase(
            "Only control clusters are unmixed, so it may record receipt, or treatment in a later period. Put the "
            "assigned arm first. For each period's effect add {subgroups}, or adjust for the baseline; for the effect "
            "of receipt, use {cace}. {}",
            as_blocks,
        )
    raise DesignError(cause, remedy, kind="mixed_cluster")


def observed_arms(arms: Arms, arm: Ints, tally: Tally, spares_arms: bool) -> Ints:
    """Those that occur in `arm`, which must be all of them unless `spares_arms` and a comparison is left."""
    is_observed = np.bincount(arm, minlength=len(arms.labels)) > 0
    if not is_observed.all() and not (spares_arms and is_observed[0] and is_observed[1:].any()):
        raise DesignError(empty_arm([arms.labels[a] for a in np.flatnonzero(~is_observed)], arms, tally))
    return np.flatnonzero(is_observed)


def empty_arm(labels: Sequence[str], arms: Arms, tally: Tally) -> Message:
    cause = (
        f"Every row of arm {first_few(labels)} of {arms.column!r} lacks a value. Missing: {by_column(tally.missing)}."
    )
    remedy = phrase(
        "Fill those in, or leave that arm out; for a covariate, remove it or use {missing}.", missing="impute"
    )
    return Message("empty_arm", cause, remedy)


def kept_pieces(block: Ints, arm: Ints, n_rows: Ints, names: Names, request: Request, notes: list[Message]) -> Mask:
    """Those with rows in the blocks that stay; and in a block that is kept without an arm, its lost clusters too."""
    has_rows, rule, n_arms = n_rows > 0, request.options.incomplete_blocks, int(arm.max()) + 1
    is_present = allocation(block[has_rows], arm[has_rows], n_arms, int(block.max()) + 1) > 0
    is_complete: Any = is_present.all(axis=1)
    if is_complete.all():
        return has_rows
    was_present: Any = allocation(block, arm, n_arms) > 0
    is_lacking = ~is_complete & (is_present if rule == "keep" else was_present).any(axis=1)
    lacking, key = representatives(block)[is_lacking], ":".join(request.formula.block)
    which = f"{counted(len(lacking), 'block')} of {key!r} ({names.first_few(lacking)})"
    if was_present.sum(axis=1).max() == 1:
        remedy = f"If those units were randomized whole, they are the clusters: write | {key}."
        raise DesignError(f"Every block holds just one arm: {which}.", remedy, kind="no_complete_block")
    if rule == "keep":
        notes += [Message("kept_blocks", f"Kept {which} in which an arm is absent.")] * bool(is_lacking.any())
        return has_rows | is_lacking[block]
    if is_lacking.any() and (rule == "raise" or not is_complete.any()):
        raise _incomplete(which, was_present[is_lacking].all(axis=1), is_complete.any())
    if is_lacking.any():
        lost = f"Dropped {which}, with {counted(int(n_rows[is_lacking[block]].sum()), 'row')}, for lack of an arm."
        notes.append(Message("dropped_blocks", f"{lost} The effect is for the other blocks."))
    return has_rows & is_complete[block]


def _incomplete(which: str, is_by_loss: Mask, can_drop: bool) -> DesignError:
    where = which if can_drop else f"every block: {which}"
    cause = f"An arm is absent from {where}{', once rows with missing values are dropped' * bool(is_by_loss.any())}."
    keep = KEEP_BLOCKS if is_by_loss.all() else KEEP_BY_REGRESSION
    remedy = phrase("Use {} or {}, or merge each such block with a similar one.", DROP_BLOCKS, keep)
    if not can_drop:
        remedy = phrase("Use {}, which compares each arm with control wherever it can.", keep)
    return DesignError(cause, remedy, kind="incomplete_block")
