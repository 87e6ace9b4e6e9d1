"""Stata files, through pandas."""

import io
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from pandas.api.types import is_numeric_dtype
from pandas.io.stata import StataReader

from clusterate._errors import DataError
from clusterate._files.cells import FileTable
from clusterate._files.container import reporting_damage
from clusterate._files.decoding import code_page_note, decode_as_utf8_or_western
from clusterate._files.options import ReadOptions
from clusterate._messages import Message, warning

_FIRST_MISSING_CODE = 2_147_483_621
_RELEASE_WITHOUT_UNICODE = b"<release>117<"


def read_stata(content: bytes, options: ReadOptions, notes: list[Message]) -> FileTable:
    tagged = content.startswith(b"<stata_dta>")
    is_unicode = tagged and _RELEASE_WITHOUT_UNICODE not in content[:50]
    options.allow_only(() if is_unicode else {"encoding"}, "Stata 14 and later" if is_unicode else "Stata")
    if tagged and b"</stata_dta>" not in content[-4096:]:
        raise DataError("This Stata file is cut short.", "Export or copy it again.")

    reader: Any = StataReader(io.BytesIO(content), convert_dates=False, convert_categoricals=False)
    with reporting_damage("Stata"), warnings.catch_warnings(action="ignore", category=UnicodeWarning), reader:
        frame = reader.read()
        label_sets, variable_labels = reader.value_labels(), reader.variable_labels()
        # pandas has no public way to tell which set of labels a variable uses.
        set_names = dict(zip(frame.columns, reader._lbllist, strict=True))

    guessed: list[str] = []
    recode = _checker(content, guessed) if is_unicode else _recoder(options.encoding, guessed)
    table = FileTable(
        list(frame.columns),
        [column if is_numeric_dtype(column) else column.map(recode) for _, column in frame.items()],
        len(frame),
        value_labels={
            name: {int(code): recode(label) for code, label in label_sets[used].items() if code < _FIRST_MISSING_CODE}
            for name, used in set_names.items()
            if used and used in label_sets
        },
        variable_labels={name: recode(label) for name, label in variable_labels.items()},
    )
    if guessed and is_unicode:
        cause = "Some text in the file is not UTF-8, and was read as Latin-1."
        notes.append(warning("encoding", cause, "If it looks wrong, mend it in Stata."))
    elif guessed:
        notes.append(code_page_note(guessed[0]))
    return table


def _checker(content: bytes, guessed: list[str]) -> Callable[[str], str]:
    """pandas falls back on Latin-1 for text that is not UTF-8. Such text's own UTF-8 is then not in the file."""

    @cache
    def check(text: str) -> str:
        if not guessed and not text.isascii() and max(text) <= "\xff" and text.encode() not in content:
            guessed.append(text)
        return text

    return check


def _recoder(encoding: str | None, guessed: list[str]) -> Callable[[str], str]:
    """Files before Stata 14 do not declare their encoding, and pandas takes it to be Latin-1."""

    def recode(text: str) -> str:
        stored = text.encode("latin-1")
        try:
            return stored.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                raise DataError(f"The text {text!r} is not valid {encoding}.", "Give another encoding.") from error
            guessed.append(decode_as_utf8_or_western(stored))
            return guessed[-1]

    return recode
