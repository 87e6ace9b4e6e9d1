"""The figures of a printed document, whatever its order, labels and wording.

A record holds the figures of the tables and of the flow of participants. Each must still occur somewhere in the
document, to at least as many decimals.
"""

import csv
import io
import re
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Decimal

# Not a part of a name, a version or a checksum, nor a bound such as <0.001.
_NUMBER = re.compile(r"(?<![\w.<])(?P<number>-?\d+(?:,\d{3})*(?:\.\d+)?)(?!\w|\.\d)(?P<percent>%)?")
_COUNTED = re.compile(r" (cluster|individual|row)")
_MOST_WORDS = 10  # a longer cell is prose
_PERCENT_STEP = Decimal("0.1")


@dataclass(frozen=True)
class Printed:
    """A document, as the text of its CSV."""

    text: str

    def figures(self):
        """Return the figures to record, as sorted text without repeats."""
        found = set()
        for row in csv.reader(io.StringIO(self.text)):
            for cell in row[1:]:
                found.update(_figures_of(cell))
        return sorted(found, key=lambda figure: (Decimal(figure), figure))

    def lacks(self, figures):
        """Return those of the recorded figures that occur nowhere in the document."""
        text = self.text.replace("\N{MINUS SIGN}", "-")
        shown = {_value(match) for match in _NUMBER.finditer(text)}
        return [figure for figure in figures if not any(_agrees(number, Decimal(figure)) for number in shown)]


def _value(match):
    """Return the matched number, with the decimals that it was printed with."""
    return Decimal(match["number"].replace(",", ""))


def _decimals(number):
    """Return how many digits follow the decimal point."""
    return -number.as_tuple().exponent


def _figures_of(cell):
    """Yield a cell's figures. Among words, only counts and decimals are figures. A percentage keeps one decimal."""
    if len(cell.split()) > _MOST_WORDS or cell.startswith("clusterate"):
        return
    has_words = re.search(r"[^\W\d]", cell.replace(" to ", " "))
    for match in _NUMBER.finditer(cell):
        number = _value(match)
        if has_words and not _decimals(number) and not _COUNTED.match(cell, match.end()):
            continue
        if match["percent"] and _decimals(number) > 1:
            number = number.quantize(_PERCENT_STEP, ROUND_HALF_EVEN)
        yield str(number)


def _agrees(shown, recorded):
    """Return whether the shown number is the recorded one, or rounds to it. A count must be exact."""
    if not _decimals(recorded) or _decimals(shown) <= _decimals(recorded):
        return shown == recorded
    half_step = Decimal("0.5").scaleb(-_decimals(recorded))
    return abs(shown - recorded) <= half_step
