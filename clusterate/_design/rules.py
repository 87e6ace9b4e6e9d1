"""Which clusters an analysis keeps when rows, arms or whole blocks are lost. Each remedy must lead to a fit."""

from collections.abc import Sequence

import numpy as np

from clusterate._arrays import Ints, Mask
from clusterate._design.arms import Arms
from clusterate._design.design import Design
from clusterate._design.measurement import Tally
from clusterate._design.request import Request
from clusterate._errors import DesignError
from clusterate._messages import Message, by_column, counted, first_few, phrase

DROP_BLOCKS = phrase("{incomplete_blocks}", incomplete_blocks="drop")
KEEP_BLOCKS = phrase("{incomplete_blocks}", incomplete_blocks="keep")
KEEP_BY_REGRESSION = phrase("{} (with {model} only, where there is a choice)", KEEP_BLOCKS, model="FixedEffectsATE")


def observed_arms(design: Design, n_complete: Ints, tally: Tally, drops_empty_arms: bool) -> Ints:
    """The arms that have a complete row. All must, unless `drops_empty_arms` and a comparison with control is left."""
    is_observed = design.totals(n_complete).sum(axis=0) > 0
    can_compare = is_observed[0] and is_observed[1:].any()
    if not is_observed.all() and not (drops_empty_arms and can_compare):
        labels = [design.arms.labels[arm] for arm in np.flatnonzero(~is_observed)]
        raise DesignError(empty_arm(labels, design.arms, tally))
    return np.flatnonzero(is_observed)


def empty_arm(labels: Sequence[str], arms: Arms, tally: Tally) -> Message:
    """Why these arms have no effect to estimate."""
    cause = (
        f"Every row of arm {first_few(labels)} of {arms.column!r} lacks a value. Missing: {by_column(tally.missing)}."
    )
    remedy = phrase(
        "Fill those in, or leave that arm out; for a covariate, remove it or use {missing}.", missing="impute"
    )
    return Message("empty_arm", cause, remedy)


def kept_clusters(design: Design, n_complete: Ints, request: Request, notes: list[Message]) -> Mask:
    """The clusters with complete rows in the blocks that stay; under "keep", every cluster of a block with any row.

    If only the incomplete blocks kept their lost clusters, the assignment probabilities would depend on who was lost.
    """
    rule = request.options.incomplete_blocks
    has_rows = n_complete > 0
    has_arm = design.totals(n_complete) > 0
    is_complete = np.all(has_arm, axis=1)
    if np.all(is_complete) and rule != "keep":
        return has_rows

    had_arm = design.allocation > 0
    is_lacking = ~is_complete
    if rule == "keep":
        is_lacking &= has_arm.any(axis=1)  # a block that lost every row has nothing to keep
    key = ":".join(request.formula.block)
    lacking = np.flatnonzero(is_lacking)
    which = f"{counted(len(lacking), 'block')} of {key!r} ({design.block_names.first_few(lacking)})"
    if had_arm.sum(axis=1).max() == 1:
        remedy = f"If those units were randomized whole, they are the clusters: write | {key}."
        raise DesignError(f"Every block holds just one arm: {which}.", remedy, kind="no_complete_block")

    if rule == "keep":
        if len(lacking):
            notes.append(Message("kept_blocks", f"Kept {which} in which an arm is absent."))
        return (is_complete | is_lacking)[design.block]
    can_drop = bool(np.any(is_complete))
    if rule == "raise" or not can_drop:
        raise _incomplete_blocks(which, np.all(had_arm[lacking], axis=1), can_drop)
    n_rows = int(n_complete[is_lacking[design.block]].sum())
    dropped = f"Dropped {which}, with {counted(n_rows, 'row')}, for lack of an arm."
    notes.append(Message("dropped_blocks", f"{dropped} The effect is for the other blocks."))
    return has_rows & ~is_lacking[design.block]


def _incomplete_blocks(which: str, is_by_loss: Mask, can_drop: bool) -> DesignError:
    """The error for blocks that lack an arm. `is_by_loss` marks those that had every arm when they were randomized."""
    if not can_drop:
        which = f"every block: {which}"
    if is_by_loss.any():
        which += ", once rows with missing values are dropped"
    keep = KEEP_BLOCKS if is_by_loss.all() else KEEP_BY_REGRESSION
    if can_drop:
        remedy = phrase("Use {} or {}, or merge each such block with a similar one.", DROP_BLOCKS, keep)
    else:
        remedy = phrase("Use {}, which compares each arm with control wherever it can.", keep)
    return DesignError(f"An arm is absent from {which}.", remedy, kind="incomplete_block")
