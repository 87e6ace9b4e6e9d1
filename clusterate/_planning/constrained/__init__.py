"""Constrained randomization: the assignments that balance some baseline columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Floats, Names
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import ClusterateError, DataError, DesignError, check_count, check_number, warning_once
from clusterate._limits import MAX_CONSTRAINED_CLUSTERS, MAX_RESAMPLES
from clusterate._messages import Message, Voice, in_python, phrase, warning, worded
from clusterate._planning.assign import seeded
from clusterate._planning.cluster_means import cluster_means, coded
from clusterate._planning.constrained import layout
from clusterate._planning.constrained.compute import Constrained, keep_best
from clusterate._planning.roster import Roster, named_columns, read_roster
from clusterate._planning.rounding import round_evenly
from clusterate._planning.shares import Shares, arm_labels, expected_counts
from clusterate._reporting import Document, Summary


def balanced_assignments(
    data: Any,
    *,
    on: str | Sequence[str],
    cluster: str | Sequence[str],
    block: str | Sequence[str] | None = None,
    keep: float = 0.1,
    rng: Any,
    arms: int | Sequence[Any] = 2,
    shares: Shares = None,
    n_candidates: int = 100_000,
) -> "BalancedAssignments":
    """The assignments of two arms that best balance some baseline columns. `assign` then draws one of them.

    The other parameters are those of `assign`. Leftover clusters are allotted once, as by ``leftovers="even"``, so
    every assignment in the set has the same counts.

    Parameters
    ----------
    on : str or list of str
        The columns, numeric or categorical, whose cluster means are balanced.
    keep : float
        The share of the candidates to keep. Ties are kept too.
    n_candidates : int
        If the design has no more assignments than this, all are scored. Otherwise so many are drawn at random.
    """
    labels, generator = arm_labels(arms), seeded(rng)
    if len(labels) != 2:
        raise ClusterateError("Constrained randomization takes two arms.", "For more, use blocks of similar clusters.")
    check_number("keep", keep, 0, 1, closed="high")
    check_count("n_candidates", n_candidates, 1, MAX_RESAMPLES)
    with warning_once() as notes:
        roster = read_roster(data, cluster, block, notes)
        if roster.n_clusters > MAX_CONSTRAINED_CLUSTERS:
            cause = f"Constrained randomization takes at most {MAX_CONSTRAINED_CLUSTERS:,} clusters."
            raise DesignError(cause, "So many balance well in blocks of similar clusters.")
        headings, values = roster.headings, _cluster_values(roster, on, notes)
        allocation = round_evenly(expected_counts(roster, shares, labels, None, notes)[1], generator)
        found = keep_best(np.array(list(values.values())), allocation, keep, n_candidates, generator)
        notes += layout.notes(found, roster.cluster_names)
    listed = AssignmentSet(headings, labels, found.is_treated.view(np.int8))
    return BalancedAssignments(found, listed, roster.cluster_names, list(values))


def _cluster_values(roster: Roster, on: Any, notes: list[Message]) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    blocks = roster.blocks
    for column in named_columns(roster.table, "on", on):
        means = {name: cluster_means(roster, column, notes, own) for name, own in coded(roster, column, notes).items()}
        varying = {n: own for n, own in means.items() if np.abs(own - blocks.expand(own[blocks.starts])).max() > 1e-13}
        if not varying:
            where = " within any block" * (len(blocks) > 1)
            notes.append(warning("dropped_covariates", f"Left out {column!r}, whose cluster means do not vary{where}."))
        found |= varying
    if not found:
        raise DataError("There is nothing to balance.", phrase("In {on}, name a column that differs between clusters."))
    return found


class BalancedAssignments(Summary):
    """The acceptable assignments; `len()` counts them. It prints and exports as its summary."""

    def __init__(self, found: Constrained, listed: AssignmentSet, names: Names, covariates: Sequence[str]) -> None:
        self._found, self._assignments, self._names, self._covariates = found, listed, names, covariates

    def __len__(self) -> int:
        return len(self._found.is_treated)

    @property
    def cutoff(self) -> float:
        """The highest score that was kept."""
        return self._found.cutoff

    @property
    def notes(self) -> tuple[str, ...]:
        """The checks of validity that failed, and how to analyse the trial."""
        return worded(layout.notes(self._found, self._names))

    def to_frame(self) -> pd.DataFrame:
        """A row for each assignment, and a column for each cluster. Save it with ``to_csv(path, index=False)``."""
        return self._assignments.to_frame()

    def summary(self) -> Summary:
        """The balance that was reached, each cluster's chance of treatment, and pairs that are too closely linked."""
        return Summary(self._content())

    def _content(self, voice: Voice = in_python) -> Document:
        return layout.document(self._found, self._names, self._covariates, self._assignments.labels, voice)
