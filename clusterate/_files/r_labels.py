"""The labels of an R data frame, wherever haven, labelled, sjlabelled, Hmisc, foreign or readstata13 put them."""

from contextlib import suppress
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from clusterate._files.r_objects import ObjectReader
from clusterate._files.text_values import AnySeries
from clusterate._files.typed_formats import FIRST_STATA_MISSING_CODE
from clusterate._messages import Message, counted, warning


class FrameLabels:
    """Finds a column's labels in its own attributes, or else in those of its data frame."""

    def __init__(self, reader: ObjectReader, frame: Any, names: list[str], notes: list[Message]) -> None:
        self._reader = reader
        self._frame = frame
        self._names = names
        self._notes = notes
        self._descriptions = self._by_column("variable.labels") or self._by_column("var.labels")
        self._label_sets = {}
        table = reader.attribute(frame, "label.table")
        if table is not None and table.info.type.name == "VEC":
            self._label_sets = dict(zip(reader.names(table), table.value, strict=False))
        # Stata names its sets of labels, and SPSS has one for each column.
        self._set_names = dict(enumerate(names))
        set_names = reader.attribute(frame, "val.labels")
        if set_names is not None:
            self._set_names = self._by_position("val.labels", reader.texts(set_names))

    def _by_column(self, attribute: str) -> dict[int, str]:
        """The texts in one of the frame's attributes, by the position of the column that each is for."""
        node = self._reader.attribute(self._frame, attribute)
        if node is None:
            return {}
        texts = self._reader.texts(node)
        by_name = dict(zip(self._reader.names(node), texts, strict=False))
        if not by_name:
            return self._by_position(attribute, texts)
        return {position: by_name.get(name, "") for position, name in enumerate(self._names)}

    def _by_position(self, attribute: str, texts: list[str]) -> dict[int, str]:
        """The texts by position, if there is one for each column. R leaves them as they are when columns come or go."""
        if len(texts) == len(self._names):
            return dict(enumerate(texts))
        if any(texts):
            sizes = f"it describes {counted(len(texts), 'column')}, and the data frame has {len(self._names):,}"
            cause = f"Left out the labels in the attribute {attribute!r}: {sizes}."
            remedy = "To keep them, import the data into R with haven, which labels each column itself."
            self._notes.append(warning("labels", cause, remedy))
        return {}

    def of_variable(self, position: int) -> str | None:
        """The column's description, if it has one."""
        own = self._reader.texts(self._reader.attribute(self._frame.value[position], "label"))
        if len(own) == 1:
            return own[0].strip()
        return self._descriptions.get(position, "").strip()

    def of_values(self, position: int, column: AnySeries) -> dict[Any, str]:
        """The label of each of the column's codes. NA, tagged or not, has none."""
        node = self._frame.value[position]
        own = self._reader.attribute(node, "labels") or self._reader.attribute(node, "value.labels")
        if isinstance(column.dtype, pd.CategoricalDtype):
            return _of_levels(self._labels_in(own, as_numbers=False), set(column.cat.categories))
        as_numbers = is_numeric_dtype(column)
        if own is not None:
            return self._labels_in(own, as_numbers)
        label_set = self._label_sets.get(self._set_names.get(position, ""))
        labels = self._labels_in(label_set, as_numbers)
        if as_numbers:
            return {code: label for code, label in labels.items() if code < FIRST_STATA_MISSING_CODE}
        return labels

    def _labels_in(self, node: Any, as_numbers: bool) -> dict[Any, str]:
        """The labels in a vector of codes that is named by them. The codes become numbers or text, like the column."""
        codes = self._reader.values(node)
        if codes is None:
            return {}
        labels: dict[Any, str] = {}
        for code, label in zip(codes.tolist(), self._reader.names(node), strict=False):
            if pd.isna(code):
                continue
            if as_numbers:
                with suppress(ValueError):  # text that is no number labels nothing here
                    labels[float(code)] = label
            elif isinstance(code, str):
                labels[code] = label
            else:
                labels[str(code).removesuffix(".0")] = label
        return labels


def _of_levels(labels: dict[Any, str], levels: set[Any]) -> dict[Any, str]:
    """The labels of a factor whose levels are codes. There are none if its levels are the labels already."""
    if levels <= set(labels.values()):
        return {}
    return {code: label for code, label in labels.items() if code in levels}
