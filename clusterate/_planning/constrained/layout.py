"""The summary of balanced_assignments(), with its checks of validity."""

from collections.abc import Iterator, Sequence

import numpy as np

from clusterate._design import Ints, Names
from clusterate._messages import Message, Voice, counted, phrase, warning, worded
from clusterate._planning.constrained.compute import Constrained
from clusterate._reporting import Document, Facts, NumberCell, Table, numbers

_SHOWN = 10
_FEW = 100  # assignments
_UNEVEN = 0.1  # from a cluster's chance without the constraint


def _uneven(found: Constrained) -> Ints:
    gaps = np.abs(found.chances - found.shares)
    return np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps > _UNEVEN)]


def notes(found: Constrained, names: Names) -> Iterator[Message]:
    looser, n_kept = phrase("Raise {keep}, or balance fewer columns."), len(found.is_treated)
    if n_kept < _FEW:
        cause = f"The set has {counted(n_kept, 'assignment')}, and a randomization test needs about {_FEW}."
        yield warning("few_assignments", cause, phrase("Raise {keep}."))
    if len(uneven := _uneven(found)):
        cause = f"The chance of an arm moves by over 10 points for {names.first_few(uneven)}, which risks bias."
        yield warning("uneven_chances", cause, looser)
    pairs, together = found.linked_pairs
    if len(pairs):
        n_fixed = int(np.count_nonzero(together % 1 == 0))
        fixed = f" ({n_fixed:,} of them always or never)" * bool(n_fixed)
        cause = f"Clusters share an arm under 25% or over 75% of the time in {counted(len(pairs), 'pair')}{fixed}."
        yield Message("linked_pairs", f"{cause} Standard errors assume a freer design.", looser, warns=bool(n_fixed))
    remedy = phrase("Adjust for the balanced columns, and give this set to the randomization test as {assignments}.")
    yield Message("analysis", "The analysis should follow the design.", remedy)


def document(
    found: Constrained, names: Names, covariates: Sequence[str], labels: Sequence[object], voice: Voice
) -> Document:
    (control, treated), (pairs, together) = found.allocation.sum(axis=0), found.linked_pairs
    blocks = f" in {len(found.blocks):,} blocks" * (len(found.blocks) > 1)
    low, high = (f"{chance:.0%}" for chance in (found.chances.min(), found.chances.max()))
    counts = f"{control:,} in arm {labels[0]} and {treated:,} in arm {labels[1]}"
    given = ", given each block's counts" * bool(np.ptp(found.shares))
    facts = [
        (
            "Design",
            f"{control + treated:,} clusters{blocks}: {counts}",
        ),
        ("Scored", f"{numbers.assignments(found.n_candidates, found.is_enumerated)} assignments"),
        ("Kept", f"{len(found.is_treated):,}, with a score of at most {found.cutoff:.4g}"),
        (f"Chance of arm {labels[1]}", f"{low} for every cluster" if low == high else f"{low} to {high}{given}"),
        ("Linked pairs", f"{len(pairs) or 'none'} (in one arm under 25% or over 75% of the time)"),
    ]
    gaps = [[name, numbers.fixed(gap)] for name, gap in zip(covariates, found.largest_gaps(), strict=True)]
    parts: list[Facts | Table] = [Facts(facts), Table(["", "Largest gap between arms, in SDs"], gaps, "lr")]
    if len(uneven := _uneven(found)[:_SHOWN]):
        rows = [
            [names.text(j), NumberCell(f"{found.chances[j]:.0%}"), NumberCell(f"{found.shares[j]:.0%}")] for j in uneven
        ]
        parts.append(Table(["Cluster", "Chance", "Unconstrained"], rows, "lrr", "The most uneven chances"))
    if len(pairs):
        rows = [
            [f"{names.text(a)} and {names.text(b)}", NumberCell(f"{share:.0%}")]
            for (a, b), share in zip(pairs[:_SHOWN], together, strict=False)
        ]
        parts.append(Table(["Clusters", "Share an arm"], rows, "lr", "The most linked pairs"))
    return Document("Balanced assignments", parts, worded(notes(found, names), voice))
