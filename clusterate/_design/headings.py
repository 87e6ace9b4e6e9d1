"""The headings that name the clusters in a set of assignments, and how a trial's clusters are found among them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from itertools import product
from urllib.parse import unquote

import numpy as np

from clusterate._arrays import Ints
from clusterate._design.labels import Names, as_number
from clusterate._errors import DesignError
from clusterate._messages import first_few

_TRUTH_VALUES = {"false": "0", "true": "1"}
_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in "%=&\r\n"}
_FORMULA_START = re.compile(r"^[-+@\t]")  # a spreadsheet would calculate such a heading


def headings(columns: Sequence[str], names: Names, n_clusters: int) -> list[str]:
    """Each cluster's heading, such as district=east&school=101. Characters with a meaning are escaped as in a URL."""
    escaped_columns = [column.translate(_ESCAPES) for column in columns]
    cluster_headings = []
    for cluster in range(n_clusters):
        parts = []
        for column, key in zip(escaped_columns, names.keys, strict=True):
            label = key.text(cluster).translate(_ESCAPES)
            parts.append(f"{column}={label}")
        cluster_headings.append(_FORMULA_START.sub(_escaped, "&".join(parts)))
    return cluster_headings


def _escaped(character: re.Match[str]) -> str:
    return f"%{ord(character[0]):02X}"


def _columns_in(heading: str) -> list[str]:
    """The names of the key columns in a heading."""
    return [part.partition("=")[0] for part in heading.split("&")]


def respelled(heading: str, respell: Callable[[str], str]) -> str:
    """The heading, with each of its labels as `respell` gives it."""
    parts = []
    for part in heading.split("&"):
        column, _, label = part.partition("=")
        parts.append(f"{column}={respell(unquote(label)).translate(_ESCAPES)}")
    return "&".join(parts)


def _as_number(label: str) -> object:
    """The number that a label spells, so that 007 equals 7; or else the label."""
    if as_number(label) is None:
        return label
    return Decimal(label)


def _as_retyped(label: str) -> object:
    """A value that survives a spreadsheet, which trims spaces, drops a leading apostrophe and capitalizes true."""
    text = unicodedata.normalize("NFC", label).strip().removeprefix("'")
    return _as_number(_TRUTH_VALUES.get(text.lower(), text))


def _last_labels(heading: str, n_labels: int, key: Callable[[str], object]) -> tuple[object, ...]:
    """The keys of the last labels in a heading."""
    return tuple(key(part.partition("=")[2]) for part in heading.split("&")[-n_labels:])


def _in_order_of(example: str, wanted: Sequence[str]) -> Sequence[str]:
    """The wanted headings, with their parts in the order of `example` if it names the same columns."""
    example_columns = _columns_in(example)
    wanted_columns = _columns_in(wanted[0])
    if not set(example_columns) <= set(wanted_columns) or len(example_columns) < len(set(wanted_columns)):
        return wanted
    order = [wanted_columns.index(column) for column in example_columns]
    reordered = []
    for heading in wanted:
        parts = heading.split("&")
        reordered.append("&".join(parts[position] for position in order))
    return reordered


def find_headings(stored: Sequence[Sequence[str]], wanted: Sequence[Sequence[str]]) -> Ints:
    """The position among the stored headings of each wanted one. Either side has one list for each way to spell them.

    Key columns may have been renamed, 007 read as 7, or the blocks named on one side only. So only the last labels,
    which both sides have, are compared: as text, then as numbers, and then loosely. They must match one to one.
    """
    wanted = [_in_order_of(stored[0][0], spelling) for spelling in wanted]
    n_labels = min(heading.count("&") + 1 for heading in (*wanted[0], *stored[0]))
    keys: list[Callable[[str], object]] = [str, _as_number, _as_retyped]
    failures = []
    for stored_headings, wanted_headings, key in product(stored, wanted, keys):
        stored_keys = [_last_labels(heading, n_labels, key) for heading in stored_headings]
        wanted_keys = [_last_labels(heading, n_labels, key) for heading in wanted_headings]
        times_stored = Counter(stored_keys)
        times_wanted = Counter(wanted_keys)
        unmatched = []
        for heading, labels in zip(wanted[-1], wanted_keys, strict=True):
            if times_stored[labels] != 1 or times_wanted[labels] != 1:
                unmatched.append(heading)
        if not unmatched:
            position_of = {labels: position for position, labels in enumerate(stored_keys)}
            return np.array([position_of[labels] for labels in wanted_keys])
        failures.append(unmatched)
    fewest = min(failures, key=len)
    cause = f"The set of assignments has no one column for the clusters {first_few(fewest)}."
    remedy = f"It has {first_few(stored[0], limit=3)}: use the same blocks and clusters."
    raise DesignError(cause, remedy, kind="other_clusters")
