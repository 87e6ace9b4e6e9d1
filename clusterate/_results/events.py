"""Recognise an outcome that counts events, whether it comes as rows of two values, or as counts or shares."""

from typing import NamedTuple

import numpy as np

from clusterate._design import Floats, Moments, Trial

_CODINGS = ((0, 1), (1, 2), (0, 100), (-1, 1))
_ROUNDED_SHARE = 0.005  # a share that was saved with two decimals


class Events(NamedTuple):
    events: Floats  # in each cluster
    trials: Floats | None  # None for counts that have no upper limit
    top: int | None = None  # the value that marks an event, if each row is one trial


def is_zero_one(trial: Trial) -> bool:
    return _two_values(trial.outcome) == (0, 1)


def _two_values(outcome: Moments) -> tuple[int, int] | None:
    """Within its limits, only a two-valued column has the greatest variance that its mean allows."""
    mean, variance, has_rows = outcome.mean[0], outcome.variance[0], outcome.count > 0
    for low, high in _CODINGS:
        if (np.abs((mean - low) * (high - mean) - variance)[has_rows] < 1e-9 * (high - low) ** 2).all():
            return low, high
    return None


def find_events(trial: Trial) -> Events | None:
    outcome, size = trial.outcome, trial.size
    if coding := _two_values(outcome):
        share = (outcome.unweighted_mean[0] - coding[0]) / (coding[1] - coding[0])
        return Events(share * outcome.count, outcome.count.astype(float), coding[1])
    share, events = outcome.mean[0], outcome.mean[0] * size
    are_trials = bool(share.max() <= 1 and np.allclose(size, np.rint(size), rtol=1e-9, atol=0))
    slack = np.minimum(_ROUNDED_SHARE * size, 0.25) if are_trials else 1e-6
    if share.min() < 0 or (np.abs(events - np.rint(events)) > slack).any():
        return None
    return Events(np.rint(events), size if are_trials else None)
