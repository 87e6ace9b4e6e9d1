"""The options of read_data, checked once."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from clusterate._errors import DataError, did_you_mean
from clusterate._files.cells import clean

MissingCodes = str | float | Iterable[str | float]

_FOR_EVERY_FORMAT = ("na_values", "text_columns")


@dataclass(frozen=True)
class Options:
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    na_values: MissingCodes | Mapping[str, MissingCodes] | None = None
    text_columns: str | Iterable[str] | None = None

    def __post_init__(self) -> None:
        if self.sep is not None and (not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n'):
            raise DataError(f'sep must be one character, such as ",", ";", "\\t" or " ", not {self.sep!r}.')
        if self.decimal not in (None, ".", ","):
            raise DataError(f'decimal must be "." or ",", not {self.decimal!r}.')
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise DataError(
                    f'encoding={self.encoding!r} is unknown. Give a name such as "utf-8", "cp1252" or "shift_jis".'
                ) from None
        if self.sheet is not None and not isinstance(self.sheet, str) and not _is_whole(self.sheet, minimum=0):
            raise DataError(f"sheet must be a sheet's name, or its position from 0, not {self.sheet!r}.")
        if self.header_row is not None and not _is_whole(self.header_row, minimum=1):
            raise DataError(
                f"header_row is a row number that starts at 1, as in a spreadsheet, not {self.header_row!r}."
            )

    def allow_only(self, applicable: Collection[str], format_name: str) -> None:
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is not None and field.name not in (*applicable, *_FOR_EVERY_FORMAT):
                raise DataError(f"The option {field.name} does not apply to {format_name} files. Leave it out.")

    def missing_codes(self, names: list[str]) -> dict[str, list[str]]:
        """The user's missing-value codes for each column, as text."""
        if not isinstance(self.na_values, Mapping):
            return dict.fromkeys(names, _codes_as_text(self.na_values))
        given = {_known("na_values", name, names): _codes_as_text(codes) for name, codes in self.na_values.items()}
        return {name: given.get(name, []) for name in names}

    def kept_as_text(self, names: list[str]) -> set[str]:
        return {_known("text_columns", name, names) for name in _listed(self.text_columns)}


def _is_whole(value: object, minimum: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum


def _listed(given: object) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def _codes_as_text(given: object) -> list[str]:
    codes = _listed(given)
    for code in codes:
        if not isinstance(code, str | Real):
            raise DataError(f'na_values takes words and numbers, such as ["refused", -99], not {code!r}.')
    return [clean(code) if isinstance(code, str) else str(code).removesuffix(".0") for code in codes]


def _known(option: str, given: object, names: list[str]) -> str:
    name = clean(str(given))
    if name not in names:
        raise DataError(f"{option} names the column {name!r}, which the file lacks. {did_you_mean(name, names)}")
    return name
