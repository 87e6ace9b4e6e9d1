"""The clusters of one comparison that an estimator may use."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusterate._design import Mask, Trial, TwoArmSample, make_sample
from clusterate._design.rules import DROP_BLOCKS, KEEP_BLOCKS, KEEP_BY_REGRESSION
from clusterate._errors import DesignError
from clusterate._estimation.estimator import Estimator
from clusterate._messages import Message, counted, phrase


def prepare_sample(estimator: Estimator, trial: Trial, arm: int, notes: list[Message]) -> TwoArmSample:
    estimator.check(trial)
    sample = _admitted(estimator, trial, arm, notes)
    n_control, n_treated = sample.design.block_arms.sum(sample.moments.count > 0).reshape(-1, 2).sum(axis=0)
    if min(n_treated, n_control) < 2:
        raise _thin_arm(n_treated, n_control, trial.noun)
    return estimator.prepare(sample, notes)


def _thin_arm(n_treated: int, n_control: int, noun: str) -> DesignError:
    found = f"there are {n_treated:,} treated and {n_control:,} control"
    cause = f"A standard error needs two {noun}s in each arm, and {found}."
    return DesignError(
        cause, "Check that the formula names the unit randomized, or merge thin groups.", kind="thin_arm"
    )


def _admitted(estimator: Estimator, trial: Trial, arm: int, notes: list[Message]) -> TwoArmSample:
    """Apply `incomplete_blocks` to this comparison, since a subgroup can lack an arm where the trial does not."""
    rule, occupancy = trial.request.options.incomplete_blocks, trial.occupancy
    if occupancy.all():
        sample = make_sample(trial, arm)
        return sample if estimator.keeps_empty_clusters else sample.without_empty_clusters()
    if min(totals := occupancy[:, [arm, 0]].sum(axis=0)) < 2:
        raise _thin_arm(totals[0], totals[1], trial.noun)
    is_complete: Any = (trial.allocation if estimator.keeps_empty_clusters else occupancy)[:, [0, arm]].all(axis=1)
    lacking = np.flatnonzero(~is_complete & occupancy.any(axis=1))
    which = f"{counted(len(lacking), 'block')} ({trial.block_names.first_few(lacking)})"
    if len(lacking) and rule == "drop" and is_complete.any():
        notes.append(Message("dropped_blocks", f"Dropped {which} for lack of an arm. The effect is for the others."))
        trial = replace(trial, moments=trial.moments.emptied(is_complete[trial.block]))
    elif len(lacking) and not (rule == "keep" and estimator.keeps_incomplete_blocks and is_complete.any()):
        raise _lacks_an_arm(estimator, which, trial.allocation[:, [0, arm]].all(), is_complete, trial)
    sample = make_sample(trial, arm)
    if not estimator.keeps_empty_clusters:
        return sample.without_empty_clusters()
    # Only a block that holds none of a subgroup can be without an arm here.
    has_arms: Any = sample.design.allocation.all(axis=1)
    return sample.take(np.flatnonzero(sample.design.blocks.expand(has_arms)), np.flatnonzero(has_arms))


def _lacks_an_arm(
    estimator: Estimator, which: str, were_randomized: Any, is_complete: Mask, trial: Trial
) -> DesignError:
    ways = [phrase("{model}", model="HajekATE")] if were_randomized else []
    if is_complete.any():
        ways.append(KEEP_BLOCKS if estimator.keeps_incomplete_blocks else KEEP_BY_REGRESSION)
    if (is_complete & trial.allocation.all(axis=1)).any():
        ways.append(DROP_BLOCKS)
    cause = f"An arm is absent from {which}, where {estimator.name} has nothing to compare."
    remedy = phrase("Use " + ", or ".join(["{}"] * len(ways)) + ".", *ways) if ways else "Leave that arm out."
    return DesignError(cause, remedy, kind="incomplete_block")
