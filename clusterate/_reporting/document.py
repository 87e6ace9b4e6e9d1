"""A report's content, before it is laid out. Every string is plain text, which each format escapes for itself."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


class Figure(str):
    """A number that the package formatted, as opposed to a user's text."""

    __slots__ = ()


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """`align` has "l" or "r" for each column. `spans` are headings over runs of the columns that follow the stubs."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    caption: str = ""
    spans: Sequence[tuple[str, int]] = ()
    n_stubs: int = 1

    @property
    def flat_header(self) -> list[str]:
        """One row of headings, for formats that have no spans."""
        titles = [""] * self.n_stubs + [title for title, length in self.spans for _ in range(length)]
        return [f"{title}: {name}" if title else name for name, title in zip_longest(self.header, titles)]


@dataclass(frozen=True)
class Document:
    title: str
    parts: Sequence[Facts | Table]
    notes: Sequence[str] = ()


def one_line(text: str) -> str:
    """Line breaks and terminal codes in a label would break a table's rows."""
    return _CONTROL.sub(" ", text)
