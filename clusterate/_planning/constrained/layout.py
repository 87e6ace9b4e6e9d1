"""The summary of balanced_assignments(), with its checks of validity."""

from collections.abc import Iterator, Sequence

import numpy as np

from clusterate._design import Ints, Names
from clusterate._messages import Message, Voice, counted, phrase, warning, worded
from clusterate._planning.constrained.compute import ConstrainedDesign
from clusterate._reporting import Document, Facts, NumberCell, Table, numbers

_MAX_ROWS = 10  # in a table of clusters or of pairs
_FEW_ASSIGNMENTS = 100
_UNEVEN = 0.1  # from a cluster's chance without the constraint


def notes(design: ConstrainedDesign, names: Names) -> Iterator[Message]:
    """A note for each check of validity that fails, and then one on how to analyse the trial."""
    loosen = phrase("Raise {keep}, or balance fewer columns.")
    if design.n_kept < _FEW_ASSIGNMENTS:
        kept = counted(design.n_kept, "assignment")
        cause = f"The set has {kept}, and a randomization test needs about {_FEW_ASSIGNMENTS}."
        yield warning("few_assignments", cause, phrase("Raise {keep}."))

    uneven = _uneven_clusters(design)
    if len(uneven):
        cause = f"The chance of an arm moves by over 10 points for {names.first_few(uneven)}, which risks bias."
        yield warning("uneven_chances", cause, loosen)

    pairs, same_arm_chances = design.linked_pairs
    if len(pairs):
        n_fixed = int(np.count_nonzero((same_arm_chances == 0) | (same_arm_chances == 1)))
        cause = f"Clusters share an arm under 25% or over 75% of the time in {counted(len(pairs), 'pair')}"
        if n_fixed:
            cause += f" ({n_fixed:,} of them always or never)"
        yield Message("linked_pairs", f"{cause}. Standard errors assume a freer design.", loosen, warns=n_fixed > 0)

    remedy = phrase("Adjust for the balanced columns, and give this set to the randomization test as {assignments}.")
    yield Message("analysis", "The analysis should follow the design.", remedy)


def _uneven_clusters(design: ConstrainedDesign) -> Ints:
    """The clusters whose chance of treatment the constraint moves too far, the furthest first."""
    shifts = np.abs(design.chances - design.unconstrained_chances)
    n_uneven = np.count_nonzero(shifts > _UNEVEN)
    return np.argsort(-shifts, kind="stable")[:n_uneven]


def document(
    design: ConstrainedDesign, names: Names, covariates: Sequence[str], labels: Sequence[object], voice: Voice
) -> Document:
    """The summary: facts of the set, the balance that it reaches, and a table for each check that fails."""
    parts: list[Facts | Table] = [_facts(design, labels), _gaps_table(design, covariates)]
    uneven = _uneven_clusters(design)
    if len(uneven):
        parts.append(_uneven_table(design, uneven, names))
    pairs, _ = design.linked_pairs
    if len(pairs):
        parts.append(_linked_table(design, names))
    return Document("Balanced assignments", parts, worded(notes(design, names), voice))


def _facts(design: ConstrainedDesign, labels: Sequence[object]) -> Facts:
    pairs, _ = design.linked_pairs
    n_linked = len(pairs) or "none"
    return Facts(
        [
            ("Design", _design_text(design, labels)),
            ("Scored", f"{numbers.assignments(design.n_candidates, design.is_enumerated)} assignments"),
            ("Kept", f"{design.n_kept:,}, with a score of at most {design.cutoff:.4g}"),
            (f"Chance of arm {labels[1]}", _chances_text(design)),
            ("Linked pairs", f"{n_linked} (in one arm under 25% or over 75% of the time)"),
        ]
    )


def _design_text(design: ConstrainedDesign, labels: Sequence[object]) -> str:
    """Words such as "12 clusters in 2 blocks: 7 in arm 0 and 5 in arm 1"."""
    n_control, n_treated = design.allocation.sum(axis=0)
    clusters = f"{n_control + n_treated:,} clusters"
    if len(design.blocks) > 1:
        clusters += f" in {len(design.blocks):,} blocks"
    return f"{clusters}: {n_control:,} in arm {labels[0]} and {n_treated:,} in arm {labels[1]}"


def _chances_text(design: ConstrainedDesign) -> str:
    """The range of the clusters' chances of treatment, in words."""
    lowest = f"{design.chances.min():.0%}"
    highest = f"{design.chances.max():.0%}"
    if lowest == highest:
        return f"{lowest} for every cluster"
    blocks_differ = np.ptp(design.unconstrained_chances) > 0
    if blocks_differ:
        return f"{lowest} to {highest}, given each block's counts"
    return f"{lowest} to {highest}"


def _gaps_table(design: ConstrainedDesign, covariates: Sequence[str]) -> Table:
    rows = [[name, numbers.fixed(gap)] for name, gap in zip(covariates, design.largest_gaps(), strict=True)]
    return Table(["", "Largest gap between arms, in SDs"], rows, "lr")


def _uneven_table(design: ConstrainedDesign, uneven: Ints, names: Names) -> Table:
    rows = []
    for cluster in uneven[:_MAX_ROWS]:
        chance = NumberCell(f"{design.chances[cluster]:.0%}")
        unconstrained = NumberCell(f"{design.unconstrained_chances[cluster]:.0%}")
        rows.append([names.text(cluster), chance, unconstrained])
    return Table(["Cluster", "Chance", "Unconstrained"], rows, "lrr", "The most uneven chances")


def _linked_table(design: ConstrainedDesign, names: Names) -> Table:
    pairs, same_arm_chances = design.linked_pairs
    rows = []
    for (first, second), chance in zip(pairs[:_MAX_ROWS], same_arm_chances[:_MAX_ROWS], strict=True):
        rows.append([f"{names.text(first)} and {names.text(second)}", NumberCell(f"{chance:.0%}")])
    return Table(["Clusters", "Share an arm"], rows, "lr", "The most linked pairs")
