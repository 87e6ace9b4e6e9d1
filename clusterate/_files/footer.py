"""Tell notes and totals from rows of data."""

import re
from collections.abc import Sequence

import numpy as np

from clusterate._arrays import Ints, Mask
from clusterate._files.cells import AnyColumn, CellColumn, LazyList, quote_row
from clusterate._files.numerals import is_number, is_word, parse
from clusterate._messages import Message, counted, warning

LABEL_COLUMNS = 3  # a total's label is looked for in this many of the first columns

_MOST_FOOTER_ROWS = 30
_SAMPLE_ROWS = 200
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
    columns: Sequence[AnyColumn], rows: Ints, first_row: int, last_row: list[str] | None, notes: list[Message]
) -> Ints:
    """The `rows` of the columns, less any notes and totals at their end.

    `last_row` holds the cells of the last of them, if those are known. It saves reading every column as text.
    """
    text_columns = LazyList(len(columns), lambda index: columns[index].cells)
    if not last_row:
        last_row = _row_cells(text_columns, rows[-1])
    if _may_be_footer(text_columns, rows[:-1], last_row):
        rows = _drop_notes_and_totals(text_columns, rows, first_row, notes)
        last_row = _row_cells(text_columns, rows[-1])
    _note_kept_totals(columns, rows, first_row, last_row, notes)
    return rows


def _drop_notes_and_totals(columns: Sequence[CellColumn], rows: Ints, first_row: int, notes: list[Message]) -> Ints:
    """The rows that stay, once each of the suspect rows at the end has been compared with the body above them."""
    n_body_rows = len(rows)
    fewest = max(1, len(rows) - _MOST_FOOTER_ROWS)
    while n_body_rows > fewest:
        last = n_body_rows - 1
        if not _may_be_footer(columns, rows[:last], _row_cells(columns, rows[last])):
            break
        n_body_rows = last

    body = rows[:n_body_rows]
    kept = []
    for n_rows_past_body, row in enumerate(rows[n_body_rows:], start=1):
        cells = _row_cells(columns, row)
        set_apart = row - body[-1] > n_rows_past_body  # by an empty row
        if _is_note(columns, body, cells, set_apart) or _is_summary(columns, body, cells):
            cause = f"Skipped row {first_row + row + 1:,}, a note or total below the data: {quote_row(cells)}."
            notes.append(warning("skipped_rows", cause))
        else:
            kept.append(row)
    return np.concatenate([body, np.array(kept, dtype=np.intp)])


def _row_cells(columns: Sequence[AnyColumn], row: int) -> list[str]:
    return [column.cells.words[column.cells.codes[row]] for column in columns]


def _first_filled(cells: list[str]) -> tuple[int, str]:
    """The position and the text of the first cell that is not empty."""
    return next((position, cell) for position, cell in enumerate(cells) if cell)


def _n_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _last_cells(column: CellColumn, body: Ints) -> list[str]:
    """The column's cells in the last rows of the body, as a sample of what data looks like."""
    return column.words[column.codes[body[-_SAMPLE_ROWS:]]].tolist()


def _is_always_filled(column: CellColumn, body: Ints) -> bool:
    return not column.holds("")[body].any()


def _may_be_footer(columns: Sequence[CellColumn], body: Ints, cells: list[str]) -> bool:
    """Whether a row needs a closer look.

    It does if it starts with a word that is new to its column, and is mostly empty or worded like a note or total.
    If it starts with no word, it does if it lacks the first cell, which every row above has.
    """
    position, first = _first_filled(cells)
    if not is_word(first):
        return position > 0 and _is_always_filled(columns[0], body)
    is_sparse = _n_filled(cells) <= len(cells) / 2
    if is_sparse or _SUMMARY_LABEL.fullmatch(first) or _NOTE_START.match(first):
        return not columns[position].holds(first)[body].any()
    return False


def _is_note(columns: Sequence[CellColumn], body: Ints, cells: list[str], set_apart: bool) -> bool:
    """Whether a row starts like a note, or is mostly empty and either set apart or a lone cell unlike those above."""
    position, first = _first_filled(cells)
    n_filled = _n_filled(cells)
    if not is_word(first) or (n_filled == len(cells) and not set_apart):
        return False
    above = _last_cells(columns[position], body)
    if _NOTE_START.match(first):
        return not any(map(_NOTE_START.match, above))
    if n_filled > len(cells) / 2:
        return False
    is_only_word = not any(map(is_word, above))
    is_only_phrase = " " in first and not any(" " in cell for cell in above)
    return set_apart or (n_filled == 1 and (is_only_word or is_only_phrase))


def _is_summary(columns: Sequence[CellColumn], body: Ints, cells: list[str]) -> bool:
    """Whether a row holds totals, means or the like.

    A label is not proof, since a school may be called Total: the row must also be unlike data, or add up.
    """
    position, first = _first_filled(cells)
    numbers = [(column, cell) for column, cell in zip(columns, cells, strict=True) if is_number(cell)]
    if not _SUMMARY_LABEL.fullmatch(first):
        has_only_numbers = len(numbers) == _n_filled(cells)
        return has_only_numbers and len(body) > 2 and all(_adds_up(column, body, cell) for column, cell in numbers)
    if not any(map(is_word, _last_cells(columns[position], body))):
        return True

    left_empty = [column for column, cell in zip(columns, cells, strict=True) if not cell]
    unusual_gaps = [column for column in left_empty if _is_always_filled(column, body)]
    if not _TOTAL_LABEL.fullmatch(first):
        # Max may be a pupil who missed the test, but he would still have an arm or a school.
        return any(is_word(_last_cells(column, body)[-1]) for column in unusual_gaps)
    return bool(unusual_gaps) or any(_adds_up(column, body, cell) for column, cell in numbers)


def _adds_up(column: CellColumn, body: Ints, cell: str) -> bool:
    """Whether the cell is the sum of two or more values above it, allowing for rounding."""
    for decimal in ".,":
        total = parse(cell, decimal)
        if total is None:
            continue
        value_of_word = np.array([_value_or_zero(word, decimal) for word in column.words])
        values = value_of_word[column.codes[body]]
        values = values[np.isfinite(values)]
        if np.count_nonzero(values) > 1 and np.isclose(values.sum(), float(total.plain), rtol=1e-3):
            return True
    return False


def _value_or_zero(word: str, decimal: str) -> float:
    numeral = parse(word, decimal)
    return 0.0 if numeral is None else float(numeral.plain)


def _note_kept_totals(
    columns: Sequence[AnyColumn], rows: Ints, first_row: int, last_row: list[str], notes: list[Message]
) -> None:
    """Warn of kept rows that are labelled as subtotals, and of a last row that is labelled as any summary."""
    suspect: Mask = np.zeros(rows[-1] + 1, dtype=bool)
    for column in columns[:LABEL_COLUMNS]:
        if not isinstance(column, CellColumn):
            continue
        text = " ".join(column.words).lower()
        if any(stem in text for stem in _TOTAL_STEMS):
            is_subtotal = column.shaped(_SUBTOTAL_LABEL.fullmatch)
            suspect |= is_subtotal[column.codes[: len(suspect)]]
    last_label = next(filter(None, last_row), "")
    if _SUMMARY_LABEL.fullmatch(last_label):
        suspect[rows[-1]] = True

    totals = rows[suspect[rows]]
    if len(totals):
        first = f"first row {first_row + totals[0] + 1:,}: {quote_row(_row_cells(columns, totals[0]))}"
        cause = f"Kept {counted(len(totals), 'row')} that may hold totals, {first}."
        notes.append(warning("totals", cause, "Totals would count as observations, so remove any from the file."))
