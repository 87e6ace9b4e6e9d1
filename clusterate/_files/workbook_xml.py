"""What an .xlsx sheet's own XML tells, and python-calamine does not: errors, uncalculated formulas and rounded ids."""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from clusterate._errors import DataError
from clusterate._files.cells import Cell
from clusterate._limits import MAX_SHEET_CELLS
from clusterate._messages import Message, counted, first_few, warning

_DIGITS_KEPT_BY_EXCEL = 15
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_FILLED_PLACE = re.compile(rb"""r=["']([A-Z]{2,})\d+[^>]*(?<!/)>""")
_TYPE = re.compile(rb"""\bt=["'](\w+)""")
_RECALCULATE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class SheetXml:
    def __init__(self, content: bytes, title: str) -> None:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            path = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
            book, folder = archive.read(path), posixpath.dirname(path)
            links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels/workbook.xml.rels")))
            sheet = next(
                each for each in ElementTree.fromstring(book).iterfind(".//{*}sheet") if each.get("name") == title
            )
            key = next(value for name, value in sheet.items() if name.endswith("}id"))
            target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
            self.xml = archive.read(posixpath.normpath(posixpath.join(folder, target)).lstrip("/"))
        self.awaits_calculation = bool(_RECALCULATE_ON_OPENING.search(book))

    def check_size(self, title: str) -> None:
        """The reader holds every cell up to the furthest one, and cannot recover from a lack of memory."""
        width = max(map(_column_number, set(_FILLED_PLACE.findall(self.xml))), default=26)
        last = _PLACE.search(self.xml, max(self.xml.rfind(b"<", 0, self.xml.rfind(b"c r=")), 0))
        if last and width * int(last[2]) > MAX_SHEET_CELLS:
            cause = f"The sheet {title!r} spans {int(last[2]):,} rows and {width:,} columns."
            raise DataError(cause, "Delete any stray cells far from the table, or save it as CSV.")

    def mend(self, rows: list[list[Cell]]) -> Iterator[Message]:
        """Programs that write formulas store no result, or a 0 in its place. Only a spreadsheet calculates them."""
        lacking, zeros, any_calculated = [], [], False
        is_plain = b't="e"' not in self.xml and not _FORMULA.search(self.xml)
        for attributes, inside in () if is_plain else _CELL.findall(self.xml):
            place, kind, value = _PLACE.search(attributes), _TYPE.search(attributes), _VALUE.search(inside)
            if place and kind and value and kind[1] == b"e":
                _put(rows, place, html.unescape(value[1].decode()))
            if not (place and _FORMULA.search(inside)):
                continue
            if value is None and not (kind and kind[1] == b"str"):
                lacking.append(place)
            elif value and value[1] == b"0":
                zeros.append(place)
            else:
                any_calculated = True
        if self.awaits_calculation and not any_calculated:
            lacking += zeros
            for place in zeros:
                _put(rows, place, "")
        if lacking:
            places = first_few(((place[1] + place[2]).decode() for place in lacking), total=len(lacking))
            cause = f"Read as missing {counted(len(lacking), 'formula')} with no stored result: {places}."
            yield warning("formulas", cause, "Open the workbook in a spreadsheet program, recalculate it and save it.")

    def rounded_ids(self) -> Iterator[Message]:
        too_long = rb"v>(\d{%d}0+|\d\.\d{10,}[eE]\+?(?:1[5-9]|2\d))</" % _DIGITS_KEPT_BY_EXCEL
        if number := re.search(too_long, self.xml):
            cause = (
                f"The sheet has numbers such as {number[1].decode()}, and Excel keeps {_DIGITS_KEPT_BY_EXCEL} digits."
            )
            remedy = "If they are ids, different ones may have become equal: export them from their source as text."
            yield warning("rounded_ids", cause, remedy)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _put(rows: list[list[Cell]], place: re.Match[bytes], cell: str) -> None:
    number, column = int(place[2]), _column_number(place[1])
    rows += [[] for _ in range(number - len(rows))]
    rows[number - 1] += [""] * (column - len(rows[number - 1]))
    rows[number - 1][column - 1] = cell
