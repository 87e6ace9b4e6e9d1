"""The size and merged cells of a sheet of an .xlsb file, whose parts are runs of binary records."""

import struct
from collections.abc import Iterator

from clusterate._files.archive import Parts
from clusterate._files.office import XLSB_BOOK
from clusterate._files.sheet_details import SheetDetails

# The kinds of record, from Microsoft's specification [MS-XLSB].
_ROW = 0
_CELLS_WITH_VALUES = range(2, 12)
_SHEET = 156
_MERGED_CELLS = 176

_SHEET_LINK_OFFSET = 8
_NO_TEXT = 0xFFFFFFFF
_COUNT = struct.Struct("<I")


def xlsb_details(parts: Parts, title: str) -> SheetDetails:
    """The details of the sheet with this title."""
    link_id = _link_ids(parts.read(XLSB_BOOK))[title]
    sheet = parts.read(parts.linked(XLSB_BOOK, link_id))
    details = SheetDetails()
    row = 0
    for kind, start in _records(sheet):
        if kind in _CELLS_WITH_VALUES:
            (column,) = _COUNT.unpack_from(sheet, start)
            details.reach(row + 1, column + 1)
        elif kind == _ROW:
            (row,) = _COUNT.unpack_from(sheet, start)
        elif kind == _MERGED_CELLS:
            top, bottom, left = struct.unpack_from("<3I", sheet, start)
            details.merged.append((top, bottom, left))
    return details


def _link_ids(book: bytes) -> dict[str, str]:
    """The id of the link to each sheet, by its title."""
    link_ids = {}
    for kind, start in _records(book):
        if kind == _SHEET:
            link_id, title_start = _text(book, start + _SHEET_LINK_OFFSET)
            title, _ = _text(book, title_start)
            link_ids[title] = link_id
    return link_ids


def _records(part: bytes) -> Iterator[tuple[int, int]]:
    """The kind of each record, and where its content starts."""
    position = 0
    while position < len(part):
        kind, position = _short_number(part, position)
        length, position = _short_number(part, position)
        yield kind, position
        position += length


def _short_number(part: bytes, position: int) -> tuple[int, int]:
    """A number, and the position after it. Each byte holds seven bits of it, and its eighth says that more follow."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte = part[position]
        position += 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number, position


def _text(part: bytes, position: int) -> tuple[str, int]:
    """A string that follows its length, and the position after it."""
    (length,) = _COUNT.unpack_from(part, position)
    start = position + _COUNT.size
    if length == _NO_TEXT:
        return "", start
    end = start + 2 * length
    return part[start:end].decode("utf-16-le"), end
