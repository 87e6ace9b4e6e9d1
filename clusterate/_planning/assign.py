"""Random assignment of clusters to arms, within blocks."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Floats, Ints, label_text
from clusterate._design.arms import Arms
from clusterate._errors import ClusterateError, DesignError, check_count, warning_once
from clusterate._inference import make_generator
from clusterate._limits import MAX_ARMS
from clusterate._messages import counted
from clusterate._planning.roster import Roster, read_roster
from clusterate._rows.encoding import MISSING_LABELS

_ROUNDING = 1e-12  # relative; a third of three clusters is one, however the share was rounded


def assign(
    data: Any,
    *,
    cluster: str | Sequence[str] | None = None,
    block: str | Sequence[str] | None = None,
    arms: int | Sequence[Any] = 2,
    shares: Sequence[float] | None = None,
    rng: Any,
) -> Any:
    """Assign whole clusters to arms at random, within blocks.

    Each arm gets its share of every block, rounded down, and a lottery allots the clusters that are left over. Every
    cluster's chance of an arm is exactly that arm's share. For one seed, the result depends on the labels, not on
    their type or on the order of the rows.

    Parameters
    ----------
    data : table or path
        A pandas, Polars or Arrow table, or a file's path, with a row for each cluster or for each person.
    cluster : str or list of str, optional
        The column or columns that identify a cluster. By default each row is assigned on its own, and the rows'
        values stand in for labels: name an id column to make the result independent of the other columns.
    block : str or list of str, optional
        The column or columns that identify a block, such as the pairs from `match_pairs`.
    arms : int or list
        The number of arms, which are then 0, 1, ..., or their labels.
    shares : list of float, optional
        The arms' relative sizes, as in [2, 1, 1]. By default they are equal.
    rng : int or numpy.random.Generator
        The seed. Record it.

    Returns
    -------
    Series
        Each row's arm: a Polars or Arrow column for such a table, and otherwise a pandas Series on the data's index.
    """
    labels = _arm_labels(arms)
    probabilities = _probabilities(shares, len(labels))
    if rng is None:
        cause = "An assignment needs a seed, so that it can be checked later."
        raise ClusterateError(cause, "Give rng= a whole number.")
    with warning_once() as notes:
        generator, roster = make_generator(rng), read_roster(data, cluster, block, notes)
    counts = _round_at_random(_expected_counts(roster, probabilities, labels), generator)
    blocks = roster.blocks
    shuffled = np.lexsort((generator.random(roster.n_clusters), blocks.expand(np.arange(len(blocks)))))
    arm = np.empty(roster.n_clusters, dtype=np.intp)
    arm[shuffled] = np.repeat(np.tile(np.arange(len(labels)), len(blocks)), counts.ravel())
    return roster.column("arm", labels, arm)


def _listed(values: Any) -> list[Any]:
    """The items of an ordered collection as Python scalars, and nothing for anything else."""
    is_ordered = isinstance(values, list | tuple | range | pd.Series | pd.Index) or getattr(values, "ndim", 0) == 1
    return [value.item() if isinstance(value, np.generic) else value for value in values] if is_ordered else []


def _arm_labels(arms: Any) -> list[Any]:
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


def _expected_counts(roster: Roster, probabilities: Floats, labels: list[Any]) -> Floats:
    """(blocks, arms). Below one, the lottery could leave a block without that arm."""
    expected = np.outer(roster.blocks.sizes, probabilities)
    expected = np.where(np.abs(expected - np.rint(expected)) < _ROUNDING * expected, np.rint(expected), expected)
    small = np.flatnonzero(expected.min(axis=1) < 1)
    if not len(small):
        return expected
    rarest = int(np.argmin(probabilities))
    need = (
        f"Arm {labels[rarest]!r} has a share of {probabilities[rarest]:.3g}, so it takes "
        f"{np.ceil((1 - _ROUNDING) / probabilities[rarest]):,.0f} clusters to be sure of every arm"
    )
    if not roster.block_names.keys:
        raise DesignError(f"{need}, and the data has {roster.n_clusters:,}.", "Use fewer arms, or more even shares.")
    cause = f"{need}. There are fewer in {counted(len(small), 'block')}: {roster.block_names.first_few(small)}."
    raise DesignError(cause, "Merge such a block with a similar one, or use fewer arms or more even shares.")


def _round_at_random(expected: Floats, generator: np.random.Generator) -> Ints:
    """Round each count up with a chance equal to its fraction, keeping each block's total.

    This is systematic sampling of the arms, taken in random order so that any of them can gain together.
    """
    whole, order = np.floor(expected), np.argsort(generator.random(expected.shape), axis=1)
    ends = np.cumsum(np.take_along_axis(expected - whole, order, axis=1), axis=1)
    n_left = np.rint(ends[:, -1:])
    allotted = np.minimum(np.floor(ends + generator.random((len(ends), 1))), n_left)
    allotted[:, -1:] = n_left
    extra = np.take_along_axis(np.diff(allotted, axis=1, prepend=0.0), np.argsort(order, axis=1), axis=1)
    return (whole + extra).astype(np.intp)
