"""The arms, and how many clusters of each block they can expect."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Floats, Ints, label_text
from clusterate._design.arms import Arms
from clusterate._errors import ClusterateError, DesignError, check_count
from clusterate._limits import MAX_ARMS
from clusterate._messages import Message, counted, first_few, phrase, warning
from clusterate._planning.roster import Roster
from clusterate._rows.encoding import MISSING_LABELS

Shares = Sequence[float] | Mapping[Any, Sequence[float]] | None

_ROUNDING = 1e-12  # relative; a third of three clusters is one, however the share was rounded


def _listed(values: Any) -> list[Any]:
    """The items of an ordered collection as Python scalars, and nothing for anything else."""
    is_ordered = isinstance(values, list | tuple | range | pd.Series | pd.Index) or getattr(values, "ndim", 0) == 1
    return [value.item() if isinstance(value, np.generic) else value for value in values] if is_ordered else []


def arm_labels(arms: Any) -> list[Any]:
    if isinstance(arms, Integral):
        check_count("arms", arms, 2, MAX_ARMS)
        return list(range(int(arms)))
    labels = _listed(arms)
    kinds = {type(label) for label in labels}
    if not 2 <= len(labels) <= MAX_ARMS or not (kinds in ({str}, {bool}) or kinds <= {int, float}):
        raise ClusterateError(
            f"arms must be a whole number, or a list of 2 to {MAX_ARMS} labels that are all text or all numbers, as in "
            f"['control', 'tutoring'], not {arms!r}. Give the arms' sizes in shares=."
        )
    texts = tuple(map(label_text, labels))
    as_models_read_them = Arms("", texts, (None,) * len(texts))
    for arm, text in enumerate(texts):
        if text.strip() in (*MISSING_LABELS, "inf", "-inf") or as_models_read_them.find(text) != arm:
            remedy = "Give each arm a label that differs from the others by more than case or spaces."
            raise ClusterateError(f"The arm {labels[arm]!r} would be read as missing, or as an earlier arm.", remedy)
    return [float(label) for label in labels] if float in kinds else labels


def _probabilities(shares: Any, n_arms: int) -> Floats:
    sizes = [1] * n_arms if shares is None else _listed(shares)
    if len(sizes) != n_arms or not all(isinstance(size, Real) and 0 < float(size) < np.inf for size in sizes):
        raise ClusterateError(
            f"shares must list a positive number for each of the {n_arms} arms, in their order, as in "
            f"{[2] + [1] * (n_arms - 1)}, not {shares!r}."
        )
    relative = np.array(sizes, dtype=np.float64) / float(max(sizes))
    return relative / relative.sum()


def _by_block(roster: Roster, shares: Shares, n_arms: int) -> Floats:
    if not isinstance(shares, Mapping) or not all(map(_listed, shares.values())):
        return np.tile(_probabilities(shares, n_arms), (len(roster.blocks), 1))
    given = {":".join(map(label_text, key if isinstance(key, tuple) else [key])): own for key, own in shares.items()}
    names = [roster.block_names.text(block) for block in range(len(roster.blocks))]
    if set(given) != set(names):
        lacking, unknown = [name for name in names if name not in given], sorted(set(given) - set(names))
        faults = [f"lacks {first_few(lacking)}"] * bool(lacking) + [f"has {first_few(unknown)}"] * bool(unknown)
        raise ClusterateError(
            phrase("{shares} needs a list for each block and no other, but {}.", " and ".join(faults))
        )
    return np.array([_probabilities(given[name], n_arms) for name in names])


def _expected(sizes: Ints, probabilities: Floats) -> Floats:
    expected = sizes[:, None] * probabilities
    return np.where(np.abs(expected - np.rint(expected)) < _ROUNDING * expected, np.rint(expected), expected)


def expected_counts(
    roster: Roster, shares: Shares, labels: list[Any], pools: bool | None, notes: list[Message]
) -> tuple[Ints, Floats]:
    """Each cluster's stratum, and (strata, arms) counts. Below one, the lottery could leave a block without that arm.

    `pools` is None where pooling is not on offer.
    """
    probabilities, sizes = _by_block(roster, shares, len(labels)), roster.blocks.sizes
    expected = _expected(sizes, probabilities)
    is_small = expected.min(axis=1) < 1
    if not is_small.any():
        return roster.block, expected
    small = np.flatnonzero(is_small)
    own, which = probabilities[small[0]], f"{counted(len(small), 'block')}: {roster.block_names.first_few(small)}"
    need = (
        f"Arm {labels[int(np.argmin(own))]!r} has a share of {own.min():.3g}, so it takes "
        f"{np.ceil((1 - _ROUNDING) / own.min()):,.0f} clusters to be sure of every arm"
    )
    if not roster.block_names.keys:
        raise DesignError(f"{need}, and the data has {roster.n_clusters:,}.", "Use fewer arms, or more even shares.")
    can_pool = pools is not None and np.allclose(probabilities[small], own)
    if not (pools and can_pool):
        remedy = "Merge such a block with a similar one, or use fewer arms or more even shares"
        pooling = phrase(", or {small_blocks}", small_blocks="pool") if can_pool else ""
        why_not = " Their shares differ, so they cannot be pooled." * bool(pools)
        raise DesignError(f"{need}. There are fewer in {which}.{why_not}", phrase("{}{}.", remedy, pooling))
    pooled = _expected(sizes[small].sum(keepdims=True), own[None])
    advice = "In the analysis, give them one block label."
    if pooled.min() < 1:
        advice = (
            "They are too few to hold every arm: in the analysis, merge them with a block that has the same shares."
        )
    notes.append(warning("pooled_blocks", f"Pooled the clusters of {which}.", advice))
    stratum = np.where(is_small, (~is_small).sum(), np.cumsum(~is_small) - 1)
    return stratum[roster.block], np.vstack([expected[~is_small], pooled])
