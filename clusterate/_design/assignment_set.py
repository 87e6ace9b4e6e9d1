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
from clusterate._design.labels import Names, as_number
from clusterate._design.sample import TwoArmSample
from clusterate._design.trial import Trial
from clusterate._errors import DataError, DesignError
from clusterate._limits import MAX_ARMS
from clusterate._messages import first_few

_ESCAPES = {ord(character): f"%{ord(character):02X}" for character in "%=&\r\n"}
_FORMULA_START = re.compile(r"^[-+@\t]")  # a spreadsheet would calculate such a heading


def headings(columns: Sequence[str], names: Names, n_clusters: int) -> list[str]:
    """Such as district=east&school=101."""
    keys = [(column.translate(_ESCAPES), key) for column, key in zip(columns, names.keys, strict=True)]
    found = ("&".join(f"{name}={key.text(j).translate(_ESCAPES)}" for name, key in keys) for j in range(n_clusters))
    return [_FORMULA_START.sub(lambda start: f"%{ord(start[0]):02X}", heading) for heading in found]


def _labels(heading: str, is_exact: bool) -> tuple[object, ...]:
    texts = [part.partition("=")[2] for part in heading.split("&")]
    return tuple(text if is_exact or as_number(text) is None else Decimal(text) for text in texts)


def _in_order_of(example: str, wanted: Sequence[str]) -> Sequence[str]:
    """Where the same columns were named in another order."""
    own, theirs = ([part.partition("=")[0] for part in each.split("&")] for each in (example, wanted[0]))
    if not set(own) <= set(theirs) or len(own) < len(set(theirs)):
        return wanted
    return ["&".join(heading.split("&")[theirs.index(name)] for name in own) for heading in wanted]


@dataclass(frozen=True, eq=False)
class AssignmentSet:
    headings: Sequence[str]
    labels: Sequence[Any]  # of the arms
    arms: NDArray[np.int8]  # (assignments, clusters) positions in `labels`

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(np.array(self.labels)[self.arms], columns=list(self.headings))

    @classmethod
    def read(cls, given: Any) -> "AssignmentSet":
        if isinstance(own := getattr(given, "_assignments", given), cls):
            return own
        frame = _frame(given)
        frame = frame[[name for name in frame.columns if "=" in str(name)]]
        if frame.empty:
            cause = "The set of assignments needs a row for each, and a column for each cluster, such as 'school=101'."
            raise DataError(cause, "Save it with to_frame().to_csv(path, index=False).")
        codes, labels = pd.factorize(frame.to_numpy().ravel())
        if codes.min() < 0 or len(labels) > MAX_ARMS:
            raise DataError("Every cell of the set of assignments must hold an arm.", "Use the file as it was saved.")
        values = _typed(labels.tolist()) if isinstance(given, str | os.PathLike) else labels.tolist()
        return cls(list(map(str, frame.columns)), values, codes.astype(np.int8).reshape(frame.shape))

    def positions(self, wanted: Sequence[str]) -> Ints:
        """Of these clusters. Columns may have been renamed, 007 read as 7, or the blocks named on one side only."""
        wanted = _in_order_of(self.headings[0], wanted)
        depth = min(heading.count("&") + 1 for heading in (*wanted, *self.headings))
        for is_exact in (True, False):
            own, theirs = ([_labels(h, is_exact)[-depth:] for h in each] for each in (self.headings, wanted))
            uses, place = Counter(own), {labels: position for position, labels in enumerate(own)}
            repeats = Counter(theirs)
            lacking = [h for h, labels in zip(wanted, theirs, strict=True) if (uses[labels], repeats[labels]) != (1, 1)]
            if not lacking:
                return np.array([place[labels] for labels in theirs])
        cause = f"The set of assignments has no one column for the clusters {first_few(lacking)}."
        remedy = f"It has {first_few(self.headings, limit=3)}: use the same blocks and clusters."
        raise DesignError(cause, remedy, kind="other_clusters")

    def comparable(self, trial: Trial, sample: TwoArmSample) -> Mask:
        """The treated slots of the assignments that a test of this sample may draw.

        Other arms, and the counts in each block, stay as observed. Conditioning on them keeps the test exact, also
        when some clusters were not analysed.
        """
        formula = trial.request.formula
        if not trial.is_clustered:
            raise DesignError("A set of assignments lists clusters.", "Name their column after the formula's bar.")
        wanted = headings(formula.block + formula.cluster, trial.cluster_names, len(trial.arm))
        arms = [trial.arms.find(label) for label in self.labels]
        drawn = np.array([-1 if arm is None else arm for arm in arms], np.int8)[self.arms[:, self.positions(wanted)]]
        if not (drawn == trial.arm).all(axis=1).any():
            cause = "The observed assignment is not in the set, so a test within it would be invalid."
            remedy = (
                f"Use the set that the trial was drawn from, and its labels for the arms: {first_few(self.labels)}."
            )
            raise DesignError(cause, remedy, kind="other_assignment")
        arm = trial.arm[sample.design.position[sample.design.treated > 0][0]]
        is_other = (trial.arm != 0) & (trial.arm != arm)
        drawn = drawn[(drawn[:, is_other] == trial.arm[is_other]).all(axis=1)][:, sample.design.position]
        counts = [
            np.add.reduceat(drawn == each, sample.design.blocks.starts, axis=1, dtype=np.int32) for each in (0, arm)
        ]
        return drawn[(np.stack(counts, axis=2) == sample.design.allocation).all(axis=(1, 2))] == arm


def _typed(texts: list[str]) -> list[Any]:
    """Labels are numbers or truth values only if they are written as Python writes those."""
    for read in (int, float, "True".__eq__):
        with suppress(ValueError):
            if [str(read(text)) for text in texts] == texts:
                return list(map(read, texts))
    return texts


def _frame(given: Any) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        try:
            with open(os.path.expanduser(given), encoding="utf-8-sig", newline="") as file:
                return pd.read_csv(file, keep_default_na=False, na_values=[""], dtype=object)
        except (OSError, ValueError) as error:
            cause = f"Cannot read the assignments in {os.fspath(given)!r}: {error}."
            raise DataError(cause, "Give the CSV file as it was saved.") from None
    frame = nw.from_native(given, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise DataError("assignments must be the result of balanced_assignments(), its to_frame(), or that CSV file.")
    return given if isinstance(given, pd.DataFrame) else pd.DataFrame(frame.to_dict(as_series=False))
