"""The arguments `arms` and `shares`, as the arms' labels and each one's probability in each block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd

from clusterate._design import Floats, label_text
from clusterate._design.arms import Arms
from clusterate._errors import ClusterateError, check_count
from clusterate._limits import MAX_ARMS
from clusterate._messages import first_few, phrase
from clusterate._planning.roster import Roster
from clusterate._rows.encoding import MISSING_LABELS

Shares = Sequence[float] | Mapping[Any, Sequence[float]] | None


@dataclass(frozen=True, eq=False)
class ArmShares:
    """The arms and their probabilities, checked before any data is read."""

    labels: list[Any]
    probabilities: Floats | dict[str, Floats]  # in every block, or by the block's name

    @classmethod
    def read(cls, arms: Any, shares: Any) -> Self:
        labels = _arm_labels(arms)
        if not (isinstance(shares, Mapping) and all(_listed(value) for value in shares.values())):
            return cls(labels, _probabilities(shares, arms, labels))

        by_name = {}
        for key, block_shares in shares.items():
            name = _block_name(key)
            if name in by_name:
                raise ClusterateError(phrase("{shares} names the block {} twice.", repr(name)), "Keep one of them.")
            by_name[name] = _probabilities(block_shares, arms, labels)
        return cls(labels, by_name)

    def by_block(self, roster: Roster) -> Floats:
        """(blocks, arms) probabilities. Blocks may be named as their file writes them, or as they were read."""
        n_blocks = len(roster.blocks)
        if not isinstance(self.probabilities, dict):
            return np.tile(self.probabilities, (n_blocks, 1))

        names = []
        for block in range(n_blocks):
            name = roster.block_values.text(block)
            if name not in self.probabilities:
                name = roster.block_names.text(block)
            names.append(name)
        lacking = [name for name in names if name not in self.probabilities]
        unknown = sorted(set(self.probabilities) - set(names))
        faults = []
        if lacking:
            faults.append(f"lacks {first_few(lacking)}")
        if unknown:
            faults.append(f"has {first_few(unknown)}")
        if faults:
            cause = phrase("{shares} needs a list for each block and no other, but {}.", " and ".join(faults))
            raise ClusterateError(cause)
        return np.array([self.probabilities[name] for name in names])


def _arm_labels(arms: Any) -> list[Any]:
    """The arms' labels, from their number or their list. Labels that mix ints and floats all become floats."""
    if isinstance(arms, Integral):
        check_count("arms", _plain(arms), 2, MAX_ARMS)
        return list(range(int(arms)))

    labels = _listed(arms)
    types = {type(label) for label in labels}
    are_of_one_kind = types in ({str}, {bool}) or types <= {int, float}
    if not (2 <= len(labels) <= MAX_ARMS and are_of_one_kind):
        cause = (
            f"arms must be a whole number, or a list of 2 to {MAX_ARMS} labels that are all text or all numbers, as in "
            f"['control', 'tutoring'], not {_plain(arms)!r}."
        )
        raise ClusterateError(cause, phrase("Give the arms' sizes in {shares}."))
    _check_readable(labels)
    if float in types:
        return [float(label) for label in labels]
    return labels


def _is_ordered(values: Any) -> bool:
    return isinstance(values, list | tuple | range | pd.Series | pd.Index) or getattr(values, "ndim", 0) == 1


def _listed(values: Any) -> list[Any]:
    """The items of an ordered collection as Python scalars, and nothing for anything else."""
    if not _is_ordered(values):
        return []
    return [_plain(value) for value in values]


def _plain(value: Any) -> Any:
    """The value in Python's own scalars, lists and dicts, which print as a user would type them."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if _is_ordered(value):
        return _listed(value)
    return value


def _as_models_read_them(labels: list[Any]) -> Arms:
    """The arms, to be found by any spelling of their labels."""
    texts = tuple(label_text(label) for label in labels)
    return Arms("", texts, (None,) * len(texts))


def _check_readable(labels: list[Any]) -> None:
    """Refuse a label that the analysis would read as missing, or as another arm's."""
    arms = _as_models_read_them(labels)
    for arm, text in enumerate(arms.labels):
        reads_as_missing = text.strip() in (*MISSING_LABELS, "inf", "-inf")
        if reads_as_missing or arms.find(text) != arm:
            remedy = "Give each arm a label that differs from the others by more than case or spaces."
            raise ClusterateError(f"The arm {labels[arm]!r} would be read as missing, or as an earlier arm.", remedy)


def _block_name(key: object) -> str:
    """The name that the roster gives to the block with this label, or with this tuple of labels."""
    labels = key if isinstance(key, tuple) else (key,)
    return ":".join(label_text(label) for label in labels)


def _probabilities(shares: Any, arms: Any, labels: list[Any]) -> Floats:
    """Each arm's probability, from the arms' relative sizes. None means equal sizes."""
    n_arms = len(labels)
    equal = [1] * n_arms
    sizes = equal if shares is None else _listed(shares)
    if len(sizes) != n_arms or not all(_is_positive_number(size) for size in sizes):
        example = [2, *equal[1:]]
        raise ClusterateError(
            f"shares must list a positive number for each of the {n_arms} arms, in their order, as in "
            f"{example}, not {_plain(shares)!r}."
        )
    in_order = np.array(sizes, dtype=np.float64)[_share_of_each_arm(shares, arms, labels)]
    relative = in_order / in_order.max()  # so that the sum stays finite
    return relative / relative.sum()


def _is_positive_number(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < np.inf


def _share_of_each_arm(shares: Any, arms: Any, labels: list[Any]) -> list[int]:
    """The position of each arm's share. Shares that have labels follow them, and others are in the arms' order."""
    in_order = list(range(len(labels)))
    if isinstance(shares, pd.Series):
        names = shares.index.tolist()
    elif hasattr(shares, "_fields"):  # a named tuple
        names = list(shares._fields)
    else:
        return in_order

    known_arms = _as_models_read_them(labels)
    named_arms = [known_arms.find(name) for name in names]
    names_the_arms = set(named_arms) == set(in_order)
    are_row_numbers = [str(name) for name in names] == [str(position) for position in in_order]
    if isinstance(arms, pd.Series) and arms.index.is_unique and set(arms.index) == set(names):
        # Two columns of one table, whose index numbers its rows.
        return [names.index(name) for name in arms.index]
    if are_row_numbers and names_the_arms and named_arms != in_order:
        cause = phrase("The labels of {shares}, {}, could be the arms or their positions.", first_few(names))
        raise ClusterateError(cause, "Give a list, in the arms' order.")
    if names_the_arms:
        return [named_arms.index(arm) for arm in in_order]
    if are_row_numbers:
        return in_order
    cause = phrase("{shares} is labelled {}, but the arms are {}.", first_few(names), first_few(labels))
    raise ClusterateError(cause, phrase("Use the same labels in {arms}, or give a list in the arms' order."))
