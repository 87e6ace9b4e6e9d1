"""Recognise an outcome that counts events: as rows of two values, or as counts, rates or shares."""

from typing import NamedTuple

import numpy as np

from clusterate._design import Floats, Ints, Trial

_RATE_UNITS = (100_000, 1000, 100, 1)  # rates are given per so many
_ROUNDED_SHARE = 0.005  # the error of a share that was saved with two decimals
_MOST_SLACK = 0.25  # the furthest from a whole number that a count of events is ever allowed to be
_GLANCE = 128  # clusters, enough to clear an ordinary outcome without a look at the rest


class EventCounts(NamedTuple):
    """An outcome read as a number of events in each cluster."""

    events: Floats
    trials: Floats | None  # None for counts that have no upper limit
    event_value: int | None = None  # the value that marks an event, if each row is one trial
    unit: int = 1  # a rate or share is given per so many


def clusters_to_glance_at(trial: Trial) -> Ints:
    """The positions of a few clusters, spread evenly over the trial so that they reach every arm. None is empty."""
    n_clusters = len(trial.arm)
    n_chosen = min(_GLANCE, n_clusters)
    positions = np.arange(n_chosen) * (n_clusters - 1) // (n_chosen - 1)
    return positions[trial.moments.count[positions] > 0]


def find_events(trial: Trial, glance: Ints) -> EventCounts | None:
    """The events that the outcome counts, as rows of two values or as counts, rates or shares. None if it does not."""
    coding = (0, 1) if trial.is_zero_one else trial.outcome.two_values()
    if coding is not None:
        return _events_of_two_values(trial, *coding)
    # Counts are whole, and so are rates and shares times their clusters' sizes. A continuous outcome leaves here.
    means = trial.outcome.mean[0][glance]
    if not (are_whole(means * trial.size[glance], _MOST_SLACK) or are_whole(means)):
        return None
    return _events_of_counts_or_rates(trial)


def _events_of_two_values(trial: Trial, low: int, high: int) -> EventCounts:
    """The rows whose outcome is `high`, among all a cluster's rows; in a table of frequencies, their weights."""
    outcome = trial.outcome
    size = trial.size
    # A row for each cluster and value, with whole weights, is a table of frequencies.
    if trial.is_clustered and outcome.count.max() <= 2 and size.max() > 2 and has_whole_sizes(trial):
        share = (outcome.mean[0] - low) / (high - low)
        return EventCounts(share * size, size)
    share = (outcome.unweighted_mean[0] - low) / (high - low)
    return EventCounts(share * outcome.count, outcome.count.astype(float), event_value=high)


def _events_of_counts_or_rates(trial: Trial) -> EventCounts | None:
    """The events under the largest unit that makes them all whole numbers, or None if no unit does."""
    mean = trial.outcome.mean[0]
    largest = mean.max()
    if mean.min() < 0 or 0 < largest < 1e-8:
        return None
    if trial.outcome.count.max() == 1 and are_whole(mean):  # counts, whatever weights they were given
        return EventCounts(np.rint(mean), None)
    sizes_are_whole = has_whole_sizes(trial)
    for unit in _RATE_UNITS:
        events = mean * trial.size / unit
        sizes_are_trials = sizes_are_whole and largest <= unit
        slack: Floats | float = 1e-6
        if sizes_are_trials and unit == 1:
            slack = np.minimum(_ROUNDED_SHARE * trial.size, _MOST_SLACK)
        if are_whole(events, slack) and events.max() > 0.5:
            trials = trial.size if sizes_are_trials else None
            return EventCounts(np.rint(events), trials, unit=unit)
    return None


def has_whole_sizes(trial: Trial) -> bool:
    return are_whole(trial.size, 1e-9 * np.rint(trial.size))


def are_whole(values: Floats, slack: Floats | float = 1e-6) -> bool:
    return bool((np.abs(values - np.rint(values)) <= slack).all())
