"""The list that clusterate assign writes, which gives the file's cells back as they were written."""

from typing import Any

import numpy as np

from clusterate import __version__
from clusterate._cli.console import UsageError
from clusterate._design import Ints
from clusterate._files.numerals import is_word
from clusterate._messages import Message, first_few, warning
from clusterate._planning.roster import Roster
from clusterate._planning.spelling import written_cells
from clusterate._reporting import NumberCell
from clusterate._reporting.spreadsheet import guarded_cell, write_csv
from clusterate._rows.table import MemoryTable

_ADDED_COLUMNS = ("arm", "seed", "version")


def listed_columns(roster: Roster) -> list[str]:
    """The file's columns that the list repeats: those of the blocks and clusters or, without clusters, all."""
    name_at: dict[int, str] = {}
    for name, (position, *_) in roster.table.positions.items():
        name_at.setdefault(position, name)  # a column may have a second name, with plain spaces
    columns = list(roster.key_columns or name_at.values())
    clashes = [name for name in columns if name in _ADDED_COLUMNS]
    if len(clashes) == 1:
        raise UsageError(f"The list has its own column {clashes[0]!r}. Rename that column of the file.")
    if clashes:
        raise UsageError(f"The list has its own columns {first_few(clashes)}. Rename those columns of the file.")
    return columns


def assignment_list(roster: Roster, columns: list[str], arms: Any, seed: int, notes: list[Message]) -> str:
    """CSV with a row for each cluster, in the file's order. Without clusters, it has each of the file's rows."""
    _, first_in_roster = np.unique(roster.cluster, return_index=True)
    first_rows = np.sort(roster.rows[first_in_roster])
    cells_by_column = [_cells(roster.table, column, first_rows) for column in columns]
    rows: list[list[object]] = [[*columns, *_ADDED_COLUMNS]]
    for cells in zip(*cells_by_column, arms.iloc[first_rows].tolist(), strict=True):
        rows.append([*cells, seed, __version__])

    changed = _changed_cells(rows)
    if changed:
        cause = f"The list does not give {first_few(changed)} exactly as written."
        remedy = (
            "An apostrophe keeps a spreadsheet from calculating a cell, and a space stands for a line break. "
            "Allow for that when you merge the list with other data."
        )
        notes.append(warning("guarded_cells", cause, remedy))
    return write_csv(rows)


def _cells(table: MemoryTable, column: str, rows: Ints) -> list[object]:
    """A column's cells in these rows, as the file has them."""
    written = written_cells(table, column)
    if written is None:
        stored = table.series(column).take(rows)
        return [_whole_as_int(value) for value in stored.astype(object).where(stored.notna(), "")]
    words = written.words[written.codes[rows]].tolist()
    if any(map(is_word, set(words))):
        return [word if is_word(word) else NumberCell(word) for word in words]  # a number's sign needs no guard
    return [_as_number(word) for word in words]


def _whole_as_int(value: object) -> object:
    """The value, or an int for a whole float, so that an id is written as 7 and not as 7.0."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _as_number(word: str) -> object:
    """A number that is written as this word, or else the word, marked as a number so that its sign needs no guard."""
    for number_type in (int, float):
        try:
            number = number_type(word)
        except ValueError:
            continue
        if str(number) == word and word != "nan":
            return number
    return NumberCell(word)


def _changed_cells(rows: list[list[object]]) -> list[str]:
    """The distinct texts among the rows that their CSV does not hold to the letter."""
    texts = dict.fromkeys(cell for row in rows for cell in row if type(cell) is str)
    return [text for text in texts if guarded_cell(text) != text]
