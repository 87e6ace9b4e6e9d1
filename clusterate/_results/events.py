"""Recognise an outcome that counts events, whether it comes as rows of two values, or as counts or shares."""

from typing import Any, NamedTuple

import numpy as np

from clusterate._design import Floats, Trial

_UNITS = (100_000, 1000, 100, 1)  # rates are given per so many
_ROUNDED_SHARE = 0.005  # a share that was saved with two decimals


class Events(NamedTuple):
    events: Floats  # in each cluster
    trials: Floats | None  # None for counts that have no upper limit
    top: int | None = None  # the value that marks an event, if each row is one trial


def find_events(trial: Trial) -> Events | None:
    outcome, size, coding = trial.outcome, trial.size, trial.outcome.two_values()
    is_whole = bool(np.allclose(size, np.rint(size), rtol=1e-9, atol=0))
    if coding is not None:
        # A row for each cluster and value, with whole weights, is a table of frequencies.
        is_table = trial.is_clustered and is_whole and outcome.count.max() <= 2 and size.max() > 2
        mean, trials = (outcome.mean[0], size) if is_table else (outcome.unweighted_mean[0], outcome.count)
        share = (mean - coding[0]) / (coding[1] - coding[0])
        return Events(share * trials, trials.astype(float), None if is_table else coding[1])
    mean = outcome.mean[0]
    if mean.min() < 0 or 0 < mean.max() < 1e-8:
        return None
    if outcome.count.max() == 1 and _are_whole(mean):  # counts, whatever weights they were given
        return Events(np.rint(mean), None)
    for unit in _UNITS:
        are_trials = is_whole and mean.max() <= unit
        slack = np.minimum(_ROUNDED_SHARE * size, 0.25) if are_trials and unit == 1 else 1e-6
        if _are_whole(events := mean * size / unit, slack) and events.max() > 0.5:
            return Events(np.rint(events), size if are_trials else None)
    return None


def _are_whole(values: Floats, slack: Any = 1e-6) -> bool:
    return bool((np.abs(values - np.rint(values)) <= slack).all())
