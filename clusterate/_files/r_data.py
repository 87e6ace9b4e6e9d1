"""R's .rds and .RData files, through rdata, which parses them and runs nothing."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import FileTable
from clusterate._files.container import reporting_damage
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, did_you_mean, first_few, phrase, warning

_MISSING_INTEGER64 = -(2**63)


class _LabelledColumn(NamedTuple):
    """A column that haven read from Stata or SPSS."""

    values: Any
    attrs: Mapping[str, Any]


def read_r(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    """The table and labels of the data frame that the user named, or else of the file's only one."""
    options.allow_only({"sheet", "encoding"}, "R")
    rdata = import_extra("rdata", "r", "Reading an R file")
    is_workspace = content.startswith(b"RD")
    remedy = phrase("Save it again. If the cause is its text, give an encoding, as with {encoding}.", encoding="cp1252")
    with reporting_damage("R", remedy), warnings.catch_warnings():
        # It warns of each class, such as a tibble or a date, that it reads as the plain values beneath.
        warnings.filterwarnings("ignore", module="rdata")
        warnings.filterwarnings("ignore", message="Missing constructor|Warning: converting a masked")
        parsed = _parse(rdata, content, is_workspace)
        frame = _choose_frame(_data_frames(parsed.object, is_workspace), options.sheet)
        columns = _convert_columns(rdata, parsed, frame, options.encoding or "utf-8")
    return _as_table(columns, notes)


def _parse(rdata: ModuleType, content: bytes, is_workspace: bool) -> Any:
    """rdata's tree of the file's objects, with R's compact forms of vectors expanded."""
    expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    expanders[b"compact_intseq"] = partial(_expand_sequence, expanders[b"compact_intseq"])
    expanders[b"deferred_string"] = partial(_expand_numbers_as_text, expanders[b"deferred_string"])
    extension = ".rda" if is_workspace else ".rds"
    return rdata.parser.parse_data(content, extension=extension, altrep_constructor_dict=expanders)


def _expand_sequence(default_expand: Callable[[Any], Any], state: Any) -> tuple[Any, Any]:
    """A sequence's type and values. rdata 1.1 leaves the last two values off a descending one, such as 6:1."""
    length, start, step = map(int, state.value)
    info, _ = default_expand(state)
    values = start + step * np.arange(length)
    return info, values.astype(np.int32)


def _expand_numbers_as_text(default_expand: Callable[[Any], Any], state: Any) -> tuple[Any, Any]:
    """The type and cells of as.character(numbers). rdata 1.1 spells their NAs as words."""
    info, cells = default_expand(state)
    numbers = np.ma.masked_invalid(state.value[0].value)
    mended = []
    for cell, is_missing in zip(cells, np.ma.getmaskarray(numbers), strict=True):
        if is_missing:
            cell = replace(cell, value=None)
        mended.append(cell)
    return info, mended


def _data_frames(root: Any, is_workspace: bool) -> dict[str, Any]:
    """The unconverted data frames, by name. A workspace's functions and models are left unread."""
    objects = _entries(root) if is_workspace else {"": root}
    frames = {}
    for name, node in objects.items():
        classes = _entries(node.attributes).get("class")
        if classes is not None and b"data.frame" in [class_name.value for class_name in classes.value]:
            frames[name] = node
    return frames


def _entries(node: Any) -> dict[str, Any]:
    """The values in one of R's linked lists, by their tags."""
    entries = {}
    while node is not None and node.tag is not None:
        value, rest = node.value
        symbol = node.tag.referenced_object or node.tag
        entries[symbol.value.value.decode(errors="replace")] = value
        node = rest
    return entries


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


def _convert_columns(rdata: ModuleType, parsed: Any, frame: Any, encoding: str) -> list[tuple[str, Any]]:
    """The name and the values of each column.

    They are converted one by one, since a whole frame would come back without the columns that repeat a name.
    """
    if not len(frame.value):
        return []
    constructors = {
        "factor": partial(_factor, ordered=False),
        "ordered": partial(_factor, ordered=True),
        "data.frame": lambda columns, _: [columns],  # within a column, which is then skipped
        "haven_labelled": _LabelledColumn,
        "integer64": _integer64,
    }
    converter = rdata.conversion.SimpleConverter(constructors, default_encoding=encoding)

    def convert(node: Any) -> Any:
        return converter.convert(replace(parsed, object=node))

    names = convert(_entries(frame.attributes)["names"])
    columns = [convert(node) for node in frame.value]
    return list(zip(map(str, names), columns, strict=True))


def _factor(codes: Any, attrs: Mapping[str, Any], ordered: bool) -> Any:
    """A factor as a Categorical. A code or a level may be NA."""
    written_levels = np.ma.asarray(attrs["levels"]).tolist()
    level_codes, levels = pd.factorize(pd.Series(written_levels, dtype=object))
    # R counts levels from 1, which leaves 0 for NA.
    r_codes = _masked_array(codes).filled(0).clip(0)
    pandas_codes = np.append(-1, level_codes)[r_codes]
    return pd.Categorical.from_codes(pandas_codes, pd.Index(levels.tolist()), ordered=ordered)


def _integer64(values: Any, attrs: Mapping[str, Any]) -> Any:
    """Nullable integers. R's bit64 package keeps their bits in floats."""
    integers = np.asarray(values, float).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == _MISSING_INTEGER64)


def _masked_array(vector: Any) -> Any:
    """A vector's values, without any names that rdata has wrapped them in."""
    return np.ma.asarray(getattr(vector, "values", vector))


def _as_table(columns: list[tuple[str, Any]], notes: list[Message]) -> FileTable:
    """The columns that have one value for each row, with haven's labels. The others are skipped, with a note."""
    names = []
    kept = []
    skipped = []
    labelled = {}
    for name, values in columns:
        if isinstance(values, _LabelledColumn):
            labelled[name] = values.attrs
            values = values.values
        series = _as_series(values)
        if series is None:
            skipped.append(name)
        else:
            names.append(name)
            kept.append(series)
    if skipped:
        cause = f"Skipped the columns {first_few(skipped)}, which hold lists or matrices."
        notes.append(warning("skipped_columns", cause))
    lengths = set(map(len, kept))
    if len(lengths) > 1:
        raise DataError("The data frame's columns differ in length.", "In R, save it with write.csv.")

    value_labels = {name: _value_labels(attrs.get("labels")) for name, attrs in labelled.items()}
    variable_labels = {name: str(attrs["label"][0]) for name, attrs in labelled.items() if "label" in attrs}
    n_rows = max(lengths, default=0)
    return FileTable(names, kept, n_rows, value_labels=value_labels, variable_labels=variable_labels)


def _as_series(vector: Any) -> "pd.Series[Any] | None":
    """A column's values, or None if it holds a list or a matrix."""
    if isinstance(vector, pd.api.extensions.ExtensionArray):
        return pd.Series(vector)
    if isinstance(vector, list | dict | tuple):
        return None
    if np.shape(vector)[1:] not in ((), (1,)):  # scale() leaves a matrix of one column
        return None
    values = _masked_array(vector).ravel()
    if values.dtype.kind in "UO":
        return pd.Series(values.tolist(), dtype=object)
    if np.ma.is_masked(values):
        return pd.Series(values.astype(float).filled(np.nan))
    return pd.Series(values.data)


def _value_labels(named_values: Any) -> dict[Any, str]:
    """The label of each value but NaN. haven keeps them as a vector of the values, named by their labels."""
    if getattr(named_values, "dims", ()) == ():
        return {}
    labels = named_values.coords[named_values.dims[0]].values
    values = np.ravel(named_values).tolist()
    value_labels = {}
    for value, label in zip(values, labels, strict=False):
        is_nan = value != value
        if not is_nan:
            value_labels[value] = str(label)
    return value_labels
