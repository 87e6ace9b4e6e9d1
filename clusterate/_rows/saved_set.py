"""A set of assignments from any source, such as a copy that a spreadsheet saved."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design.assignment_set import AssignmentSet, with_types
from clusterate._design.headings import respelled
from clusterate._design.set_checks import USE_AS_SAVED, doubts
from clusterate._errors import DataError, message_of
from clusterate._files.numerals import parse
from clusterate._files.read import DataFile
from clusterate._messages import Message

_FRACTION_OR_WHOLE = re.compile(r"-?(0|[1-9][0-9]*)([.,](0|[0-9]*[1-9]))?")


def read_assignments(source: Any, notes: list[Message]) -> AssignmentSet:
    """The set in the result of balanced_assignments(), in its frame, or in a file of any format, checked whole."""
    try:
        assignments = AssignmentSet.read(source)
    except DataError as error:
        if message_of(error).kind != "not_as_saved":
            raise
        as_text = AssignmentSet.of_frame(_read_copy(source, notes))
        assignments = replace(as_text, labels=_retyped_labels(as_text.labels))
    if assignments.other_spellings:  # it comes straight from its roster, or has been read here before
        return assignments
    notes += doubts(assignments.arms, assignments.headings)

    # The headings have the ids as the roster wrote them, and the trial's file gives them as numbers.
    spellings = []
    for mark in ".,":
        spellings.append([respelled(heading, partial(_plain_number, mark=mark)) for heading in assignments.headings])
    return replace(assignments, other_spellings=spellings)


def _plain_number(label: str, mark: str) -> str:
    """The label as Python writes it, if it is a number under this decimal mark."""
    numeral = parse(label, mark)
    if numeral is None:
        return label
    return numeral.plain


def _read_copy(path: str | os.PathLike[str], notes: list[Message]) -> pd.DataFrame:
    """A file's cells as text, under its own headings. The options that the reader advises are not on offer here."""
    remarks: list[Message] = []
    try:
        file = DataFile(path).open(remarks)
    except DataError as error:
        if not message_of(error).settings:
            raise
        raise DataError(replace(message_of(error), remedy=USE_AS_SAVED)) from None
    for remark in remarks:
        if remark.kind == "skipped_rows":
            cause = f"{os.fspath(path)!r} holds more than a set of assignments. {remark.cause}"
            raise DataError(cause, USE_AS_SAVED)
        if remark.kind in ("encoding", "sheet"):
            notes.append(replace(remark, remedy="If that is wrong, save the set alone, as CSV in UTF-8."))

    columns = []
    for position in range(len(file.names)):
        cells = file.written_cells(position, force=True)
        assert cells is not None
        columns.append(cells.words[cells.codes])
    return pd.DataFrame(np.column_stack(columns), columns=file.written_names, dtype=object)


def _retyped_labels(texts: Sequence[str]) -> list[Any]:
    """The arms' labels with their types, also where a spreadsheet wrote True as TRUE, or 0.0 and 0.5 as 0 and 0,5."""
    if set(texts) == {"TRUE", "FALSE"}:
        return [text == "TRUE" for text in texts]
    has_fraction = any("." in text or "," in text for text in texts)
    if has_fraction and all(map(_FRACTION_OR_WHOLE.fullmatch, texts)):
        return [float(text.replace(",", ".")) for text in texts]
    return with_types(texts)
