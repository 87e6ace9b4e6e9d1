"""R's .rds and .RData files, through rdata, which parses them and runs nothing."""

import warnings
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import FileTable
from clusterate._files.decoding import code_page_note
from clusterate._files.failures import reporting_failure
from clusterate._files.options import ReadOptions
from clusterate._files.r_labels import FrameLabels
from clusterate._files.r_objects import ObjectReader
from clusterate._files.text_values import AnySeries
from clusterate._messages import Message, did_you_mean, first_few, phrase, warning


def read_r(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    """The table and labels of the data frame that the user named, or else of the file's only one."""
    options.allow_only({"sheet", "encoding"}, "R")
    import_extra("rdata", "r", "Reading an R file")
    from clusterate._files.r_parser import parse

    is_workspace = content.startswith(b"RD")
    with reporting_failure("R", "In R, save the data frame alone with saveRDS(x, path), or with write.csv."):
        with warnings.catch_warnings():
            # It warns of parts of functions that it passes over.
            warnings.filterwarnings("ignore", module="rdata")
            parsed = parse(content, is_workspace)
        reader = ObjectReader(parsed.extra.encoding, options.encoding)
        objects = reader.entries(parsed.object) if is_workspace else {"": parsed.object}
        frames = {name: node for name, node in objects.items() if "data.frame" in reader.classes(node)}
        table = _as_table(reader, _choose_frame(frames, options.sheet), notes)
    if reader.guessed:
        notes.append(code_page_note(reader.guessed[0]))
    return table


def _choose_frame(frames: dict[str, Any], wanted: str | int | None) -> Any:
    """The data frame with this name or position. If none is wanted, there must be just one."""
    names = list(frames)
    if not names:
        raise DataError("The file holds no data frame.", "In R, save one with saveRDS(as.data.frame(x), path).")
    if wanted is None:
        if len(names) > 1:
            cause = f"The file holds several data frames: {first_few(names, limit=12)}."
            raise DataError(cause, phrase("Choose one, as with {sheet}.", sheet=names[0]))
        return frames[names[0]]
    if isinstance(wanted, str):
        if wanted in frames:
            return frames[wanted]
    elif wanted < len(names):
        return frames[names[wanted]]
    raise DataError(f"The file has no data frame {wanted!r}.", did_you_mean(str(wanted), names), kind="no_sheet")


def _as_table(reader: ObjectReader, frame: Any, notes: list[Message]) -> FileTable:
    """The columns that have one value for each row, with their labels. The others are skipped, with a note."""
    all_names = reader.names(frame) or [""] * len(frame.value)
    labels = FrameLabels(reader, frame, all_names, notes)
    names = []
    columns = []
    skipped = []
    value_labels = {}
    variable_labels = {}
    for position, (name, node) in enumerate(zip(all_names, frame.value, strict=True)):
        column = reader.values(node)
        if column is None or _has_several_columns(reader, node):
            skipped.append(name)
            continue
        names.append(name)
        columns.append(_without_declared_missing(reader, node, column))
        value_labels[name] = labels.of_values(position, column)
        variable_labels[name] = labels.of_variable(position)
    if skipped:
        cause = f"Skipped the columns {first_few(skipped)}, which hold lists, matrices or other objects."
        notes.append(warning("skipped_columns", cause))
    lengths = set(map(len, columns))
    if len(lengths) > 1:
        raise DataError("The data frame's columns differ in length.", "In R, save it with write.csv.")
    n_rows = max(lengths, default=0)
    return FileTable(names, columns, n_rows, value_labels=value_labels, variable_labels=variable_labels)


def _has_several_columns(reader: ObjectReader, node: Any) -> bool:
    """Whether this is a matrix or an array, other than one of a single column, as scale() leaves."""
    sizes = reader.values(reader.attribute(node, "dim"))
    return sizes is not None and bool((sizes.iloc[1:] != 1).any())


def _without_declared_missing(reader: ObjectReader, node: Any, column: AnySeries) -> AnySeries:
    """The column, with a gap for each code that SPSS declared missing. haven lists those, or gives their range."""
    codes = reader.values(reader.attribute(node, "na_values"))
    if codes is not None:
        column = column.mask(_comparable(column, codes).isin(codes))
    ends = reader.values(reader.attribute(node, "na_range"))
    if ends is not None and len(ends) == 2:
        low, high = ends
        is_within = _comparable(column, ends).dropna().between(low, high)
        column = column.mask(is_within.reindex(column.index, fill_value=False))
    return column


def _comparable(column: AnySeries, codes: AnySeries) -> AnySeries:
    """The column as numbers or as text, like the codes. It may have kept them when it was made a factor or text."""
    if is_numeric_dtype(column) and is_numeric_dtype(codes):
        return column
    if is_numeric_dtype(codes):
        return pd.to_numeric(column.astype(object), errors="coerce")
    return column.astype(object).map(str, na_action="ignore")
