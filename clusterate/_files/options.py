"""The options of read_data, checked once."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from clusterate._errors import DataError
from clusterate._files.cells import clean
from clusterate._messages import Setting, did_you_mean, phrase

MissingCodes = str | float | Iterable[str | float]

_FOR_EVERY_FORMAT = ("na_values", "text_columns")


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_data`. None leaves the matter to the reader."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    first_data_row: int | None = None
    na_values: MissingCodes | Mapping[str, MissingCodes] | None = None
    text_columns: str | Iterable[str] | None = None

    def __post_init__(self) -> None:
        if self.sep == r"\t":  # as a shell hands on a tab
            object.__setattr__(self, "sep", "\t")
        if self.sep is not None and not _can_separate(self.sep):
            raise self._refusal("sep", 'one character, such as ",", ";", "\\t" or " "')
        if self.decimal not in (None, ".", ","):
            raise self._refusal("decimal", '"." or ","')
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise self._refusal("encoding", 'a known name, such as "utf-8", "cp1252" or "shift_jis"') from None
        if self.sheet is not None and not isinstance(self.sheet, str) and not _is_whole(self.sheet, minimum=0):
            raise self._refusal("sheet", "a sheet's name, or its position from 0")
        for option in ("header_row", "first_data_row"):
            row = getattr(self, option)
            if row is not None and not _is_whole(row, minimum=1):
                raise self._refusal(option, "a row number that starts at 1, as in a spreadsheet")

    def _refusal(self, option: str, wanted: str) -> DataError:
        return DataError(phrase("{} must be {}, not {}.", Setting(option), wanted, repr(getattr(self, option))))

    def allow_only(self, applicable: Collection[str], format_name: str) -> None:
        """Refuse any option that is set, and is neither among these nor one for every format."""
        allowed = {*applicable, *_FOR_EVERY_FORMAT}
        for field in dataclasses.fields(self):
            if field.name not in allowed and getattr(self, field.name) is not None:
                cause = phrase("{} does not apply to {} files. Leave it out.", Setting(field.name), format_name)
                raise DataError(cause)

    def missing_codes(self, names: list[str]) -> dict[str, list[str]]:
        """The user's missing-value codes for each column, as text."""
        if not isinstance(self.na_values, Mapping):
            return dict.fromkeys(names, _codes_as_text(self.na_values))
        codes_by_column = {}
        for written_name, codes in self.na_values.items():
            name = _column_named("na_values", written_name, names)
            codes_by_column[name] = _codes_as_text(codes)
        return {name: codes_by_column.get(name, []) for name in names}

    def kept_as_text(self, names: list[str]) -> set[str]:
        """The columns that `text_columns` names."""
        return {_column_named("text_columns", name, names) for name in _as_list(self.text_columns)}


def _can_separate(sep: object) -> bool:
    """Whether this is one character, other than a quote or a line break."""
    return isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'


def _is_whole(value: object, minimum: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum


def _as_list(value: object) -> list[Any]:
    """The items of an option that takes none, one or several."""
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return [value]


def _codes_as_text(codes: object) -> list[str]:
    """Missing-value codes as a file would write them: -99.0 becomes "-99"."""
    texts = []
    for code in _as_list(codes):
        if isinstance(code, str):
            texts.append(clean(code))
        elif isinstance(code, Real):
            texts.append(str(code).removesuffix(".0"))
        else:
            cause = phrase('{na_values} takes words and numbers, such as ["refused", -99], not {}.', repr(code))
            raise DataError(cause)
    return texts


def _column_named(option: str, written_name: object, names: list[str]) -> str:
    """The one of `names` that an option refers to. A name that the file lacks is refused."""
    name = clean(str(written_name))
    if name not in names:
        cause = phrase("{} names the column {}, which the file lacks.", Setting(option), repr(name))
        raise DataError(cause, did_you_mean(name, names))
    return name
