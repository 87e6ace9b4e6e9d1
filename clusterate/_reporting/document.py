"""A report's content, before it is laid out. Every string is plain text, which each format escapes for itself."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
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
    """Labels, each with its text."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header.

    The first column holds labels, and a row that has only its label heads the rows below.
    `align` has "l" or "r" for each column, and `spans` are headings over runs of the columns after the first.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    caption: str = ""
    spans: Sequence[tuple[str, int]] = ()
    ends_in_gloss: bool = False  # the last column only explains the labels, and may give way in plain text
    footnote: str = ""

    @property
    def flat_header(self) -> list[str]:
        """One row of headings, for formats that have no spans."""
        titles = [""]
        for title, n_columns in self.spans:
            titles += [title] * n_columns
        headings = []
        for heading, title in zip_longest(self.header, titles):
            if title:
                heading = f"{title}: {heading}"
            headings.append(heading)
        return headings


class Heading(NamedTuple):
    text: str
    starts_page: bool = False  # in print


class Subheading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: str

    @property
    def with_minus_signs(self) -> str:
        """The text for a format that would break a line between a hyphen and its number."""
        return re.sub(r"(?<=[ (])-(?=[0-9])", "\N{MINUS SIGN}", self.text)


class Caution(NamedTuple):
    """A paragraph that is set off under the finding that it bears on. Each format puts "Caution:" before it."""

    text: str


class Reference(NamedTuple):
    """An entry in a list of references."""

    text: str


class ForestRow(NamedTuple):
    """An estimate with its limits, which may be infinite, and the `text` that is printed beside them."""

    label: str
    estimate: float
    lower: float
    upper: float
    text: str

    @property
    def is_heading(self) -> bool:
        return math.isnan(self.estimate) and not self.text


class Panel(NamedTuple):
    """The rows of a forest plot that share an axis, with a line at `reference`."""

    axis_label: str
    reference: float
    is_log: bool
    rows: Sequence[ForestRow]


class Forest(NamedTuple):
    panels: Sequence[Panel]


class Picture(NamedTuple):
    """A forest plot, which each format that can draws for itself."""

    plot: Forest
    caption: str

    @property
    def stand_in(self) -> Paragraph:
        """What a format that cannot show it says instead."""
        return Paragraph(f"{self.caption} (Drawn in HTML, Word and LaTeX.)")


class Flow(NamedTuple):
    """One box, which branches into a column of boxes for each arm. A box is a title and some lines."""

    top: Sequence[str]
    columns: Sequence[Sequence[Sequence[str]]]
    caption: str

    @property
    def stages(self) -> list[Sequence[Sequence[str]]]:
        """The arms' boxes, a stage at a time."""
        return list(zip(*self.columns, strict=True))


PlainPart = Facts | Table | Heading | Subheading | Paragraph | Caution | Reference
Part = PlainPart | Picture | Flow
CAUTION_LABEL = "Caution:"


@dataclass(frozen=True)
class Document:
    """A title, parts and numbered notes. Without a title, it is one table for a paper."""

    title: str
    parts: Sequence[Part]
    notes: Sequence[str] = ()

    @property
    def has_sections(self) -> bool:
        return any(isinstance(part, Heading) for part in self.parts)

    @property
    def plain_parts(self) -> list[PlainPart]:
        """The parts, with words in place of figures, for the formats that draw nothing."""
        parts: list[PlainPart] = []
        for part in self.parts:
            if isinstance(part, Flow):
                boxes = [part.top, *chain.from_iterable(part.columns)]
                parts.append(Paragraph(part.caption))
                parts.append(Facts([(title, "; ".join(lines)) for title, *lines in boxes]))
            elif isinstance(part, Picture):
                parts.append(part.stand_in)
            else:
                parts.append(part)
        return parts
