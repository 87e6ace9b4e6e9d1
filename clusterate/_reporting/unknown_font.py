"""Fits tables to a page whose font the reader's machine chooses, by allowing for the widest of the usual ones."""

import unicodedata
from dataclasses import replace

from clusterate._messages import one_line
from clusterate._reporting.document import NumberCell, Table
from clusterate._reporting.layout import Page, Panel, fit_to_page

LONG_WORD = 14  # em; a longer word in a label may be broken

# The greater of the widths in DejaVu Sans and DejaVu Serif, on which Linux falls back. They are in em, rounded up.
_CHARACTERS_BY_WIDTH = {
    0.32: " ',.ijl",
    0.4: "/:;\\|-f()I[]",
    0.5: '!Jt"r*_`',
    0.62: "?szcvxyaeko",
    0.64: "$0123456789{}",
    0.66: "bdghnpqu",
    0.76: "LPTYFSZXABEVKR",
    0.9: "CGDOQ#+<=>^~UwHN&",
    0.98: "%m",
}
_WIDTHS = {character: width for width, characters in _CHARACTERS_BY_WIDTH.items() for character in characters}
_OTHER_SMALL_LETTER = 0.75
_OTHER_WIDTH = 1.04  # that of "W"


def width_in_em(text: str) -> float:
    """About the most room that the text takes. An accent adds nothing, and a number's hyphen counts as a minus."""
    if isinstance(text, NumberCell):
        text = text.replace("-", "+")
    width = 0.0
    for character in unicodedata.normalize("NFD", one_line(text)):
        if character in _WIDTHS:
            width += _WIDTHS[character]
        elif character.islower():
            width += _OTHER_SMALL_LETTER
        elif not unicodedata.combining(character):
            width += _OTHER_WIDTH
    return width


def page_of(width: float, gap: float) -> Page:
    """A page that is `width` em wide, with bold headings."""
    return Page(width_in_em, width, gap, indent=1.2, narrowest_label=9, wraps_cells=True, boldness=1.16)


def fit(table: Table, page: Page) -> list[Panel]:
    """The table's panels, with room for each ordinary word of their labels."""
    labels = [table.header[0], *(row[0] for row in table.rows if len(row) > 1)]
    widest_word = min(max(map(page.word_width, labels)), LONG_WORD)
    narrowest_label = max(page.narrowest_label, widest_word + page.indent)
    return fit_to_page(table, replace(page, narrowest_label=narrowest_label))
