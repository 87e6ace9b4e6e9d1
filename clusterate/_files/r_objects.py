"""The text, values and attributes of the objects in rdata's tree of an R file."""

import codecs
from typing import Any

import numpy as np
import pandas as pd

from clusterate._errors import DataError
from clusterate._files.decoding import decode_as_utf8_or_western
from clusterate._files.text_values import AnySeries

_MISSING_INTEGER64 = -(2**63)
_MARKED_LATIN1 = 1 << 2
_MARKED_UTF8_OR_ASCII = 1 << 3 | 1 << 6


class ObjectReader:
    """Reads the objects of one file. `guessed` gathers the text whose encoding had to be guessed."""

    def __init__(self, declared_encoding: str | None, users_encoding: str | None) -> None:
        self._native_encoding = users_encoding or _codec(declared_encoding)
        self._users_encoding = users_encoding
        self.guessed: list[str] = []

    def text(self, cell: Any) -> str | None:
        """A string, or None for NA: by its own mark, else the user's encoding, else the one that the file declares."""
        stored = cell.value
        if stored is None:
            return None
        encoding = self._native_encoding
        if cell.info.gp & _MARKED_UTF8_OR_ASCII:
            encoding = "utf-8"
        elif cell.info.gp & _MARKED_LATIN1:
            encoding = "cp1252"  # as R takes it
        try:
            return stored.decode(encoding)
        except UnicodeError:
            return self._mismarked_text(stored)

    def _mismarked_text(self, stored: bytes) -> str:
        """Text that is not what the file says it is. R marks what it is given, without a check."""
        western = decode_as_utf8_or_western(stored)
        if self._users_encoding is None:
            if western.encode() != stored:
                self.guessed.append(western)
            return western
        try:
            return stored.decode(self._users_encoding)
        except UnicodeError as error:
            cause = f"The text {western!r} is not valid {self._users_encoding}."
            raise DataError(cause, "Give another encoding.") from error

    def texts(self, node: Any) -> list[str]:
        """The strings in a vector, with "" for NA. There are none if it is absent or of another type."""
        if node is None or node.info.type.name != "STR":
            return []
        return [self.text(cell) or "" for cell in node.value]

    def entries(self, node: Any) -> dict[str, Any]:
        """The values in one of R's linked lists, by their tags."""
        entries = {}
        while node is not None and node.tag is not None:
            value, rest = node.value
            symbol = node.tag.referenced_object or node.tag
            entries[self.text(symbol.value) or ""] = value
            node = rest
        return entries

    def attribute(self, node: Any, name: str) -> Any:
        """The object's attribute of this name, or None."""
        return self.entries(node.attributes).get(name)

    def names(self, node: Any) -> list[str]:
        """The names of a vector's or a list's items, if they have any."""
        return self.texts(self.attribute(node, "names"))

    def classes(self, node: Any) -> list[str]:
        """The object's classes, with the ordinary ones that an S4 class extends."""
        return self.texts(self.attribute(node, "class")) + self.texts(self.attribute(node, ".S3Class"))

    def values(self, node: Any) -> "AnySeries | None":
        """A vector's values, or None if it is absent or no vector. Dates and times are their stored numbers."""
        if node is None:
            return None
        if node.info.type.name == "STR":
            return pd.Series(list(map(self.text, node.value)), dtype=object)
        if not isinstance(node.value, np.ndarray):
            return None
        classes = self.classes(node)
        if "factor" in classes:
            return self._factor(node, ordered="ordered" in classes)
        if "integer64" in classes:  # the bit64 package keeps their bits in floats
            integers = node.value.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(integers, integers == _MISSING_INTEGER64))
        if np.ma.is_masked(node.value):
            return pd.Series(np.ma.filled(node.value.astype(float), np.nan))
        numbers = np.array(node.value)
        if numbers.dtype.kind == "f":
            numbers[np.isnan(numbers)] = np.nan  # R's NA is a kind of NaN at which arithmetic warns
        return pd.Series(numbers)

    def _factor(self, node: Any, ordered: bool) -> AnySeries:
        """A factor as categories. A code or a level may be NA."""
        written_levels = self.values(self.attribute(node, "levels"))
        level_codes, levels = pd.factorize(pd.Series(written_levels, dtype=object))
        # R counts levels from 1, which leaves 0 for NA.
        r_codes = np.ma.filled(node.value, 0).clip(0)
        pandas_codes = np.append(-1, level_codes)[r_codes]
        return pd.Series(pd.Categorical.from_codes(pandas_codes, pd.Index(levels.tolist()), ordered=ordered))


def _codec(declared: str | None) -> str:
    """Python's name for the encoding that a file declares. It is UTF-8 if the file's is unknown or plain ASCII."""
    try:
        name = codecs.lookup(declared or "utf-8").name
    except LookupError:
        return "utf-8"
    return {"ascii": "utf-8", "iso8859-1": "cp1252"}.get(name, name)
