"""R's .rds and .RData files, through rdata, which parses them and runs nothing."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterate._errors import DataError, import_extra
from clusterate._files.cells import FileTable
from clusterate._files.container import reporting_damage
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, did_you_mean, first_few, phrase, warning


class _Labelled(NamedTuple):
    """A column that haven read from Stata or SPSS."""

    values: Any
    attrs: Mapping[str, Any]


class _Frame(NamedTuple):
    columns: Any


def read_r(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    options.allow_only({"sheet", "encoding"}, "R")
    rdata, is_workspace = import_extra("rdata", "r", "Reading an R file"), content.startswith(b"RD")
    classes = {
        "factor": partial(_factor, ordered=False),
        "ordered": partial(_factor, ordered=True),
        "data.frame": lambda columns, _: _Frame(columns),
        "haven_labelled": _Labelled,
        "integer64": lambda values, _: pd.arrays.IntegerArray(
            whole := np.asarray(values, float).view(np.int64), whole == -(2**63)
        ),
    }
    remedy = phrase("Save it again. If the cause is its text, give an encoding, as with {encoding}.", encoding="cp1252")
    with reporting_damage("R", remedy), warnings.catch_warnings():
        # It warns of each class, such as a tibble or a date, that it reads as the plain values beneath.
        warnings.filterwarnings("ignore", module="rdata")
        warnings.filterwarnings("ignore", message="Missing constructor")
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        converter = rdata.conversion.SimpleConverter(classes, default_encoding=options.encoding or "utf-8")
        objects = {
            name: converter.convert(replace(parsed, object=own)) for name, own in _frames(parsed.object, is_workspace)
        }
    columns = _choose({str(name): each for name, each in objects.items() if isinstance(each, _Frame)}, options.sheet)
    labelled = {str(name): column for name, column in columns.items() if isinstance(column, _Labelled)}
    series = {
        str(name): _as_series(labelled[name].values if name in labelled else own) for name, own in columns.items()
    }
    if nested := [name for name, column in series.items() if column is None]:
        notes.append(
            warning("skipped_columns", f"Skipped the columns {first_few(nested)}, which hold lists or matrices.")
        )
    kept = {name: column for name, column in series.items() if column is not None}
    value_labels = {name: _value_labels(column.attrs.get("labels")) for name, column in labelled.items()}
    labels = {name: str(column.attrs["label"][0]) for name, column in labelled.items() if "label" in column.attrs}
    return FileTable(
        list(kept), list(kept.values()), max(map(len, kept.values()), default=0), None, value_labels, labels
    )


def _frames(top: Any, is_workspace: bool) -> Iterator[tuple[str, Any]]:
    """A workspace's functions and models are left unread."""
    for name, own in _entries(top) if is_workspace else [("", top)]:
        classes = dict(_entries(own.attributes)).get("class")
        if classes is not None and b"data.frame" in [each.value for each in classes.value]:
            yield name, own


def _entries(node: Any) -> Iterator[tuple[str, Any]]:
    """Of one of R's linked lists."""
    while node is not None and node.tag is not None:
        value, rest = node.value
        yield (node.tag.referenced_object or node.tag).value.value.decode(errors="replace"), value
        node = rest


def _factor(codes: Any, attrs: Mapping[str, Any], ordered: bool) -> Any:
    """A code or a level may be NA."""
    ranks, levels = pd.factorize(pd.Series(np.ma.asarray(attrs["levels"]).tolist(), dtype=object))
    codes = np.ma.asarray(getattr(codes, "values", codes)).filled(0).clip(0)
    return pd.Categorical.from_codes(np.append(-1, ranks)[codes], pd.Index(levels.tolist()), ordered=ordered)


def _choose(frames: dict[str, _Frame], wanted: str | int | None) -> Mapping[str, Any]:
    if not frames:
        raise DataError("The file holds no data frame.", "In R, save one with saveRDS(as.data.frame(x), path).")
    if wanted is None and len(frames) > 1:
        cause = f"The file holds several data frames: {first_few(frames, limit=12)}."
        raise DataError(cause, phrase("Choose one, as with {sheet}.", sheet=next(iter(frames))))
    name = wanted if isinstance(wanted, str) else dict(enumerate(frames)).get(wanted or 0)
    if name not in frames:
        raise DataError(f"The file has no data frame {wanted!r}.", did_you_mean(str(wanted), frames), kind="no_sheet")
    return frames[name].columns or {}


def _as_series(values: Any) -> "pd.Series[Any] | None":
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if isinstance(values, list | dict | tuple) or np.shape(values)[1:] not in ((), (1,)):  # scale() leaves one column
        return None
    values = np.ma.asarray(getattr(values, "values", values)).ravel()
    if values.dtype.kind in "UO":
        return pd.Series(values.tolist(), dtype=object)
    return pd.Series(values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values.data)


def _value_labels(named: Any) -> dict[Any, str]:
    names = [] if getattr(named, "dims", ()) == () else named.coords[named.dims[0]].values
    return {value: str(name) for value, name in zip(np.ravel(named).tolist(), names, strict=False) if value == value}
