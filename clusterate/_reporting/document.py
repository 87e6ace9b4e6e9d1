"""A report's content, before it is laid out. Every string is plain text, which each format escapes for itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple


class NumberCell(str):
    """A number that the package formatted, as opposed to a user's text.

    A trailing space leaves room for the parenthesis or star that ends other figures in its column.
    """

    __slots__ = ()


class Nested(str):
    """The label of a row that belongs to the one above."""

    __slots__ = ()


class Verbatim(str):
    """A fact that is to be copied and run, and so stays on one line of plain text."""

    __slots__ = ()


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """The first column holds labels, and a row that has only its label heads the rows below.

    `align` has "l" or "r" for each column, and `spans` are headings over runs of the columns after the first.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    caption: str = ""
    spans: Sequence[tuple[str, int]] = ()
    ends_in_gloss: bool = False  # the last column only explains the labels, and gives way on a narrow page
    footnote: str = ""

    @property
    def flat_header(self) -> list[str]:
        """One row of headings, for formats that have no spans."""
        titles = ["", *(title for title, length in self.spans for _ in range(length))]
        return [f"{title}: {name}" if title else name for name, title in zip_longest(self.header, titles)]


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: str


class Picture(NamedTuple):
    png: bytes
    caption: str


class Flow(NamedTuple):
    """One box, which branches into a column of boxes for each arm. A box is a title and some lines."""

    top: Sequence[str]
    columns: Sequence[Sequence[Sequence[str]]]
    caption: str


Part = Facts | Table | Heading | Paragraph | Picture | Flow


@dataclass(frozen=True)
class Document:
    """Without a title, it is one table for a paper."""

    title: str
    parts: Sequence[Part]
    notes: Sequence[str] = ()

    @property
    def has_sections(self) -> bool:
        return any(isinstance(part, Heading) for part in self.parts)

    @property
    def plain_parts(self) -> list[Facts | Table | Heading | Paragraph]:
        """For the formats that draw nothing."""
        parts: list[Facts | Table | Heading | Paragraph] = []
        for part in self.parts:
            if isinstance(part, Flow):
                boxes = [part.top, *(box for column in part.columns for box in column)]
                parts += [Paragraph(part.caption), Facts([(box[0], "; ".join(box[1:])) for box in boxes])]
            else:
                parts.append(
                    Paragraph(f"{part.caption} (Drawn in HTML and Word.)") if isinstance(part, Picture) else part
                )
        return parts
