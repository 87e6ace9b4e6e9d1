"""R's .rds and .RData files, through rdata, which parses them and runs nothing."""

import warnings
from collections.abc import Callable, Iterator, Mapping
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


def read_r(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    options.allow_only({"sheet", "encoding"}, "R")
    rdata, is_workspace = import_extra("rdata", "r", "Reading an R file"), content.startswith(b"RD")
    classes = {
        "factor": partial(_factor, ordered=False),
        "ordered": partial(_factor, ordered=True),
        "data.frame": lambda columns, _: [columns],  # within a column, which is then skipped
        "haven_labelled": _Labelled,
        "integer64": lambda values, _: pd.arrays.IntegerArray(
            whole := np.asarray(values, float).view(np.int64), whole == -(2**63)
        ),
    }
    remedy = phrase("Save it again. If the cause is its text, give an encoding, as with {encoding}.", encoding="cp1252")
    with reporting_damage("R", remedy), warnings.catch_warnings():
        # It warns of each class, such as a tibble or a date, that it reads as the plain values beneath.
        warnings.filterwarnings("ignore", module="rdata")
        warnings.filterwarnings("ignore", message="Missing constructor|Warning: converting a masked")
        defaults = rdata.parser.DEFAULT_ALTREP_MAP
        compact = {**defaults, **{name: partial(mend, defaults[name]) for name, mend in _MENDED.items()}}
        extension = ".rda" if is_workspace else ".rds"
        parsed = rdata.parser.parse_data(content, extension=extension, altrep_constructor_dict=compact)
        converter = rdata.conversion.SimpleConverter(classes, default_encoding=options.encoding or "utf-8")
        frame = _choose(dict(_frames(parsed.object, is_workspace)), options.sheet)
        # One by one, since a whole frame would come back without the columns that repeat a name.
        nodes = [dict(_entries(frame.attributes))["names"], *frame.value] if len(frame.value) else []
        names, *values = [converter.convert(replace(parsed, object=node)) for node in nodes] or [[]]
        columns = list(zip(map(str, names), values, strict=True))
    labelled = {name: column for name, column in columns if isinstance(column, _Labelled)}
    series = [(name, _as_series(own.values if isinstance(own, _Labelled) else own)) for name, own in columns]
    if nested := [name for name, column in series if column is None]:
        notes.append(
            warning("skipped_columns", f"Skipped the columns {first_few(nested)}, which hold lists or matrices.")
        )
    kept = [column for _, column in series if column is not None]
    if len(lengths := set(map(len, kept))) > 1:
        raise DataError("The data frame's columns differ in length.", "In R, save it with write.csv.")
    value_labels = {name: _value_labels(column.attrs.get("labels")) for name, column in labelled.items()}
    labels = {name: str(column.attrs["label"][0]) for name, column in labelled.items() if "label" in column.attrs}
    names = [name for name, column in series if column is not None]
    return FileTable(names, kept, max(lengths, default=0), None, value_labels, labels)


def _sequence(expand: Callable[[Any], Any], state: Any) -> tuple[Any, Any]:
    """rdata 1.1 leaves the last two values off a descending sequence, such as 6:1."""
    length, start, step = map(int, state.value)
    return expand(state)[0], (start + step * np.arange(length)).astype(np.int32)


def _numbers_as_text(expand: Callable[[Any], Any], state: Any) -> tuple[Any, Any]:
    """rdata 1.1 spells the NAs of as.character(numbers) as words."""
    (info, cells), numbers = expand(state), np.ma.masked_invalid(state.value[0].value)
    return info, [
        replace(c, value=None) if gap else c for c, gap in zip(cells, np.ma.getmaskarray(numbers), strict=True)
    ]


_MENDED = {b"compact_intseq": _sequence, b"deferred_string": _numbers_as_text}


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


def _choose(frames: dict[str, Any], wanted: str | int | None) -> Any:
    if not frames:
        raise DataError("The file holds no data frame.", "In R, save one with saveRDS(as.data.frame(x), path).")
    if wanted is None and len(frames) > 1:
        cause = f"The file holds several data frames: {first_few(frames, limit=12)}."
        raise DataError(cause, phrase("Choose one, as with {sheet}.", sheet=next(iter(frames))))
    name = wanted if isinstance(wanted, str) else dict(enumerate(frames)).get(wanted or 0)
    if name not in frames:
        raise DataError(f"The file has no data frame {wanted!r}.", did_you_mean(str(wanted), frames), kind="no_sheet")
    return frames[name]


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
