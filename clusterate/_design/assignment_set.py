"""A listed set of assignments, and its stored form: a row for each assignment, and a column for each cluster."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._arrays import Ints, Mask
from clusterate._design.design import Design, TwoArmDesign
from clusterate._design.labels import Names, as_number
from clusterate._errors import DataError, DesignError
from clusterate._limits import MAX_ARMS
from clusterate._messages import first_few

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


def _last_labels(heading: str, n_labels: int, as_numbers: bool) -> tuple[object, ...]:
    """The last labels in a heading. With `as_numbers`, those that spell a number become one, so that 007 equals 7."""
    labels: list[object] = []
    for part in heading.split("&")[-n_labels:]:
        text = part.partition("=")[2]
        if as_numbers and as_number(text) is not None:
            labels.append(Decimal(text))
        else:
            labels.append(text)
    return tuple(labels)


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


@dataclass(frozen=True, eq=False)
class AssignmentSet:
    """The assignments that a constrained design allows."""

    headings: Sequence[str]  # of the clusters
    labels: Sequence[Any]  # of the arms
    arms: NDArray[np.int8]  # (assignments, clusters) positions in `labels`

    def to_frame(self) -> pd.DataFrame:
        """The stored form, whose cells hold the arms' labels."""
        return pd.DataFrame(np.array(self.labels)[self.arms], columns=list(self.headings))

    @classmethod
    def read(cls, source: Any) -> "AssignmentSet":
        """The set in the result of balanced_assignments(), in its frame, or in that frame's CSV file."""
        held = getattr(source, "_assignments", source)
        if isinstance(held, cls):
            return held

        is_file = isinstance(source, str | os.PathLike)
        frame = _read_file(source) if is_file else _as_pandas(source)
        cluster_columns = [name for name in frame.columns if "=" in str(name)]  # leaves out a saved index
        frame = frame[cluster_columns]
        if frame.empty:
            cause = "The set of assignments needs a row for each, and a column for each cluster, such as 'school=101'."
            raise DataError(cause, "Save it with to_frame().to_csv(path, index=False).")

        codes, distinct = pd.factorize(frame.to_numpy().ravel())
        if codes.min() < 0 or len(distinct) > MAX_ARMS:
            raise DataError("Every cell of the set of assignments must hold an arm.", "Use the file as it was saved.")
        labels = distinct.tolist()
        if is_file:
            labels = _with_types(labels)
        return cls([str(name) for name in frame.columns], labels, codes.astype(np.int8).reshape(frame.shape))

    def positions(self, wanted: Sequence[str]) -> Ints:
        """The position in the set of the cluster with each wanted heading. They must match one to one.

        Key columns may have been renamed, 007 read as 7, or the blocks named on one side only. So only the last labels,
        which both sides have, are compared: first as text, and then as numbers.
        """
        wanted = _in_order_of(self.headings[0], wanted)
        n_labels = min(heading.count("&") + 1 for heading in (*wanted, *self.headings))
        for as_numbers in (False, True):
            stored_keys = [_last_labels(heading, n_labels, as_numbers) for heading in self.headings]
            wanted_keys = [_last_labels(heading, n_labels, as_numbers) for heading in wanted]
            times_stored = Counter(stored_keys)
            times_wanted = Counter(wanted_keys)
            unmatched = []
            for heading, key in zip(wanted, wanted_keys, strict=True):
                if times_stored[key] != 1 or times_wanted[key] != 1:
                    unmatched.append(heading)
            if not unmatched:
                position_of = {key: position for position, key in enumerate(stored_keys)}
                return np.array([position_of[key] for key in wanted_keys])
        cause = f"The set of assignments has no one column for the clusters {first_few(unmatched)}."
        remedy = f"It has {first_few(self.headings, limit=3)}: use the same blocks and clusters."
        raise DesignError(cause, remedy, kind="other_clusters")

    def comparable(self, design: Design, two_arms: TwoArmDesign, key_columns: Sequence[str]) -> Mask:
        """(assignments, slots): the treated slots of the assignments that a test of two of a design's arms may draw.

        Other arms, and the counts in each block, stay as observed. Conditioning on them keeps the test exact, also
        when some clusters were not analysed. `key_columns` are those of the blocks and then of the clusters.
        """
        drawn = self._arms_of(design, key_columns)
        treated_arm = design.arm[two_arms.position[two_arms.treated > 0][0]]
        is_other = (design.arm != 0) & (design.arm != treated_arm)
        keeps_other_arms = np.all(drawn[:, is_other] == design.arm[is_other], axis=1)
        drawn = drawn[keeps_other_arms][:, two_arms.position]
        keeps_counts = np.ones(len(drawn), dtype=bool)
        for arm, observed in zip((0, treated_arm), two_arms.allocation.T, strict=True):
            counts = np.add.reduceat(drawn == arm, two_arms.blocks.starts, axis=1, dtype=np.int32)
            keeps_counts &= np.all(counts == observed, axis=1)
        return drawn[keeps_counts] == treated_arm

    def _arms_of(self, design: Design, key_columns: Sequence[str]) -> NDArray[np.int8]:
        """(assignments, clusters) arms of the design's clusters, or -1 for a label that is none of its arms."""
        if not design.is_clustered:
            raise DesignError("A set of assignments lists clusters.", "Name their column after the formula's bar.")
        arm_of_label = np.full(len(self.labels), -1, dtype=np.int8)
        for position, label in enumerate(self.labels):
            arm = design.arms.find(label)
            if arm is not None:
                arm_of_label[position] = arm
        columns = self.positions(headings(key_columns, design.cluster_names, design.n_clusters))
        drawn = arm_of_label[self.arms[:, columns]]
        if not np.all(drawn == design.arm, axis=1).any():
            cause = "The observed assignment is not in the set, so a test within it would be invalid."
            labels = first_few(self.labels)
            remedy = f"Use the set that the trial was drawn from, and its labels for the arms: {labels}."
            raise DesignError(cause, remedy, kind="other_assignment")
        return drawn


def _with_types(texts: list[str]) -> list[Any]:
    """A file's labels as numbers or truth values if all are written as Python writes those, and otherwise as text."""
    for number_type in (int, float):
        with suppress(ValueError):
            numbers = [number_type(text) for text in texts]
            if [str(number) for number in numbers] == texts:
                return numbers
    if set(texts) <= {"True", "False"}:
        return [text == "True" for text in texts]
    return texts


def _read_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A CSV file's cells as text. Only an empty one is missing."""
    try:
        with open(os.path.expanduser(path), encoding="utf-8-sig", newline="") as file:
            return pd.read_csv(file, keep_default_na=False, na_values=[""], dtype=object)
    except (OSError, ValueError) as error:
        cause = f"Cannot read the assignments in {os.fspath(path)!r}: {error}."
        raise DataError(cause, "Give the CSV file as it was saved.") from None


def _as_pandas(table: Any) -> pd.DataFrame:
    """Any eager table as a pandas one. Anything else is refused."""
    frame = nw.from_native(table, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise DataError("assignments must be the result of balanced_assignments(), its to_frame(), or that CSV file.")
    if isinstance(table, pd.DataFrame):
        return table
    return pd.DataFrame(frame.to_dict(as_series=False))
