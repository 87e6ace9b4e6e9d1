"""Tell notes and totals from rows of data."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from clusterate._arrays import Ints, Mask
from clusterate._files.cells import AnyColumn, CellColumn, OnDemand, quote_row
from clusterate._files.numerals import is_number, is_word, parse
from clusterate._messages import Message, counted, warning

_MOST_FOOTER_ROWS = 30
_TOTAL = r"(?:grand |sub-?)?total(?:s|es?|t)?|totaal|gesamt|gesamtergebnis|summe|итого|合计|合計"
_TOTAL_STEMS = ("tota", "gesamt", "summe", "итого", "合")  # a quick test for those
_TOTAL_LABEL = re.compile(rf"(?:{_TOTAL})\b.{{0,25}}|sum:?", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    rf"{_TOTAL_LABEL.pattern}|(?:mean|average|avg|median|min|max|sd|count|overall|all|mittelwert|moyenne):?",
    re.IGNORECASE,
)
_SUBTOTAL_LABEL = re.compile(rf"(?:.* )?(?:{_TOTAL}):?|(?:sub-?)?total .*", re.IGNORECASE)
_NOTE_START = re.compile(r"(?:sources?|notes?|exported|generated|downloaded)\b|[*#†©] ?[^\W\d]|\W{3,}$", re.IGNORECASE)


def without_footer(
    given: Sequence[AnyColumn], rows: Ints, first_row: int, last: list[str] | None, notes: list[Message]
) -> Ints:
    """The rows of the columns, less any notes and totals at their end. `last` is the last row, if it is known."""
    columns = OnDemand(len(given), lambda index: given[index].cells)
    last = last or _cells(columns, rows[-1])
    if _may_be_footer(columns, rows[:-1], last):
        rows = _without_footer(columns, rows, first_row, notes)
        last = _cells(columns, rows[-1])
    notes += _kept_totals(given, rows, first_row, last)
    return rows


def _without_footer(columns: Sequence[CellColumn], rows: Ints, first_row: int, notes: list[Message]) -> Ints:
    end = len(rows)
    while end > max(1, len(rows) - _MOST_FOOTER_ROWS) and _may_be_footer(
        columns, rows[: end - 1], _cells(columns, rows[end - 1])
    ):
        end -= 1
    body, kept = rows[:end], []
    for row in rows[end:]:
        cells = _cells(columns, row)
        set_apart = row - body[-1] > np.searchsorted(rows, row) - (end - 1)
        if _is_note(columns, body, cells, set_apart) or _is_summary(columns, body, cells):
            cause = f"Skipped row {first_row + row + 1:,}, a note or total below the data: {quote_row(cells)}."
            notes.append(warning("skipped_rows", cause))
        else:
            kept.append(row)
    return np.concatenate([body, np.array(kept, dtype=np.intp)])


def _cells(columns: Sequence[AnyColumn], row: int) -> list[str]:
    return [column.cells.words[column.cells.codes[row]] for column in columns]


def _may_be_footer(columns: Sequence[CellColumn], body: Ints, cells: list[str]) -> bool:
    at, first = next((at, cell) for at, cell in enumerate(cells) if cell)
    if is_word(first):
        sparse = sum(map(bool, cells)) <= len(cells) / 2
        telling = sparse or _SUMMARY_LABEL.fullmatch(first) or _NOTE_START.match(first)
        return bool(telling) and not columns[at].holds(first)[body].any()
    return at > 0 and not columns[0].holds("")[body].any()


def _is_note(columns: Sequence[CellColumn], body: Ints, cells: list[str], set_apart: bool) -> bool:
    filled = [cell for cell in cells if cell]
    if not is_word(filled[0]) or (len(filled) == len(cells) and not set_apart):
        return False
    if _NOTE_START.match(filled[0]):
        return not any(map(_NOTE_START.match, _sample(columns[cells.index(filled[0])], body)))
    if len(filled) > len(cells) / 2:
        return False
    above = _sample(columns[cells.index(filled[0])], body)
    unlike_those_above = not any(map(is_word, above)) or (" " in filled[0] and not any(" " in cell for cell in above))
    return set_apart or (len(filled) == 1 and unlike_those_above)


def _is_summary(columns: Sequence[CellColumn], body: Ints, cells: list[str]) -> bool:
    """A label is not proof, since a school may be called Total: the row must also be unlike data, or add up."""
    at, first = next((at, cell) for at, cell in enumerate(cells) if cell)
    numbers = [(column, cell) for column, cell in zip(columns, cells, strict=True) if is_number(cell)]
    if not _SUMMARY_LABEL.fullmatch(first):
        unlabelled = len(numbers) == sum(map(bool, cells)) and len(body) > 2
        return unlabelled and all(_adds_up(column, body, cell) for column, cell in numbers)
    if not any(map(is_word, _sample(columns[at], body))):
        return True
    gaps = [
        column for column, cell in zip(columns, cells, strict=True) if not cell and not column.holds("")[body].any()
    ]
    if not _TOTAL_LABEL.fullmatch(first):
        # Max may be a pupil who missed the test, but he would still have an arm or a school.
        return any(is_word(_sample(column, body)[-1]) for column in gaps)
    return bool(gaps) or any(_adds_up(column, body, cell) for column, cell in numbers)


def _sample(column: CellColumn, body: Ints) -> list[str]:
    return column.words[column.codes[body[-200:]]].tolist()


def _adds_up(column: CellColumn, body: Ints, cell: str) -> bool:
    """Whether the cell is the sum of two or more values above it, allowing for rounding."""
    for decimal in ".,":
        if total := parse(cell, decimal):
            numerals = (parse(word, decimal) for word in column.words)
            values = np.array([float(numeral.plain) if numeral else 0.0 for numeral in numerals])[column.codes[body]]
            values = values[np.isfinite(values)]
            if np.count_nonzero(values) > 1 and np.isclose(values.sum(), float(total.plain), rtol=1e-3):
                return True
    return False


def _kept_totals(columns: Sequence[AnyColumn], rows: Ints, first_row: int, last_row: list[str]) -> Iterator[Message]:
    suspect: Mask = np.zeros(rows[-1] + 1, dtype=bool)
    for column in columns[:3]:
        if isinstance(column, CellColumn) and any(map(" ".join(column.words).lower().__contains__, _TOTAL_STEMS)):
            suspect |= column.shaped(_SUBTOTAL_LABEL.fullmatch)[column.codes[: len(suspect)]]
    if last := next(filter(None, last_row), ""):
        suspect[rows[-1]] |= bool(_SUMMARY_LABEL.fullmatch(last))
    totals = rows[suspect[rows]]
    if len(totals):
        first = f"first row {first_row + totals[0] + 1:,}: {quote_row(_cells(columns, totals[0]))}"
        cause = f"Kept {counted(len(totals), 'row')} that may hold totals, {first}."
        yield warning("totals", cause, "Totals would count as observations, so remove any from the file.")
