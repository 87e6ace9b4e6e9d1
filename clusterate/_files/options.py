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
        if self.sep is not None and (not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n'):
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
            if getattr(self, option) is not None and not _is_whole(getattr(self, option), minimum=1):
                raise self._refusal(option, "a row number that starts at 1, as in a spreadsheet")

    def _refusal(self, option: str, wanted: str) -> DataError:
        return DataError(phrase("{} must be {}, not {}.", Setting(option), wanted, repr(getattr(self, option))))

    def allow_only(self, applicable: Collection[str], format_name: str) -> None:
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is not None and field.name not in (*applicable, *_FOR_EVERY_FORMAT):
                raise DataError(
                    phrase("{} does not apply to {} files. Leave it out.", Setting(field.name), format_name)
                )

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
            raise DataError(
                phrase('{na_values} takes words and numbers, such as ["refused", -99], not {}.', repr(code))
            )
    return [clean(code) if isinstance(code, str) else str(code).removesuffix(".0") for code in codes]


def _known(option: str, given: object, names: list[str]) -> str:
    name = clean(str(given))
    if name not in names:
        cause = phrase("{} names the column {}, which the file lacks.", Setting(option), repr(name))
        raise DataError(cause, did_you_mean(name, names))
    return name
