"""Constrained randomization: the assignments that balance some baseline columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Floats, Groups, Names
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import ClusterateError, DataError, DesignError, check_count, check_number, warning_once
from clusterate._limits import MAX_CONSTRAINED_CLUSTERS, MAX_RESAMPLES
from clusterate._messages import Message, Voice, in_python, phrase, warning, worded
from clusterate._planning.allocation import expected_counts, round_evenly
from clusterate._planning.assign import seeded_generator
from clusterate._planning.baseline import cluster_means, read_covariate
from clusterate._planning.constrained import layout
from clusterate._planning.constrained.compute import ConstrainedDesign, keep_best
from clusterate._planning.roster import Roster, check_names_clusters, named_columns, read_roster
from clusterate._planning.shares import ArmShares, Shares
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
    arm_shares = ArmShares.read(arms, shares)
    labels = arm_shares.labels
    generator = seeded_generator(rng)
    if len(labels) != 2:
        raise ClusterateError("Constrained randomization takes two arms.", "For more, use blocks of similar clusters.")
    check_number("keep", keep, 0, 1, closed="high")
    check_count("n_candidates", n_candidates, 1, MAX_RESAMPLES)
    check_names_clusters(cluster)
    with warning_once() as notes:
        roster = read_roster(data, cluster, block, notes)
        if roster.n_clusters > MAX_CONSTRAINED_CLUSTERS:
            cause = f"Constrained randomization takes at most {MAX_CONSTRAINED_CLUSTERS:,} clusters."
            raise DesignError(cause, "So many balance well in blocks of similar clusters.")
        means = _means_to_balance(roster, on, notes)
        _, expected = expected_counts(roster, arm_shares, small_blocks=None, notes=notes)
        allocation = round_evenly(expected, generator)
        design = keep_best(np.array(list(means.values())), allocation, keep, n_candidates, generator)
        notes += layout.notes(design, roster.cluster_names)
    assignments = AssignmentSet(roster.headings, labels, design.is_treated.view(np.int8), [roster.headings_as_read])
    return BalancedAssignments(design, assignments, roster.cluster_names, list(means))


def _means_to_balance(roster: Roster, on: Any, notes: list[Message]) -> dict[str, Floats]:
    """The cluster means of each number or dummy in `on`, by name. Those that vary within no block are left out."""
    to_balance: dict[str, Floats] = {}
    for column in named_columns(roster.table, "on", on):
        varying = {}
        for name, values in read_covariate(roster, column, notes).items():
            means = cluster_means(roster, column, values, notes)
            if _varies_within(roster.blocks, means):
                varying[name] = means
        if not varying:
            where = " within any block" if len(roster.blocks) > 1 else ""
            notes.append(warning("dropped_covariates", f"Left out {column!r}, whose cluster means do not vary{where}."))
        to_balance |= varying
    if not to_balance:
        raise DataError("There is nothing to balance.", phrase("In {on}, name a column that differs between clusters."))
    return to_balance


def _varies_within(blocks: Groups, means: Floats) -> bool:
    """Whether any cluster's mean differs from the first of its block by more than rounding error."""
    first_in_block = blocks.expand(means[blocks.starts])
    return np.abs(means - first_in_block).max() > 1e-13


class BalancedAssignments(Summary):
    """The acceptable assignments; `len()` counts them. It prints and exports as its summary."""

    def __init__(
        self, design: ConstrainedDesign, assignments: AssignmentSet, cluster_names: Names, covariates: Sequence[str]
    ) -> None:
        self._design = design
        self._assignments = assignments
        self._cluster_names = cluster_names
        self._covariates = covariates

    def __len__(self) -> int:
        return self._design.n_kept

    @property
    def cutoff(self) -> float:
        """The highest score that was kept."""
        return self._design.cutoff

    @property
    def notes(self) -> tuple[str, ...]:
        """The checks of validity that failed, and how to analyse the trial."""
        return worded(layout.notes(self._design, self._cluster_names))

    def to_frame(self) -> pd.DataFrame:
        """A row for each assignment, and a column for each cluster. Save it with ``to_csv(path, index=False)``."""
        return self._assignments.to_frame()

    def summary(self) -> Summary:
        """The balance that was reached, each cluster's chance of treatment, and pairs that are too closely linked."""
        return Summary(self._content())

    def _content(self, voice: Voice = in_python) -> Document:
        return layout.document(self._design, self._cluster_names, self._covariates, self._assignments.labels, voice)
