"""Find the row of column names, under any title and above any row of units."""

import re
from itertools import islice
from statistics import median_low

from clusterate._errors import DataError
from clusterate._files.cells import Grid, quote_row
from clusterate._files.numerals import is_number, is_word
from clusterate._messages import Message, counted, phrase, warning

_SAMPLE_ROWS = 120
_MOST_CAPTION_ROWS = 3
_NAME_OR_NUMBER = re.compile(r"(19|20)\d\d|inf|infinity", re.IGNORECASE)
# What Qualtrics and SurveyMonkey write in their last row of headings.
_SURVEY_CAPTION = re.compile(r'\{"ImportId":.*\}|Open-Ended Response|Response')
_REMEDY = phrase("{header_row} gives the row of the column names, counted from 1.")


class Top:
    """The first rows of a grid that are not empty, from which the header is judged."""

    def __init__(self, grid: Grid, first_row: int = 0) -> None:
        rows = ((index, grid.row(index)) for index in range(first_row, len(grid.widths)))
        filled = ((index, {at: cell for at, cell in enumerate(row) if cell}) for index, row in rows if any(row))
        self.rows = dict(islice(filled, _SAMPLE_ROWS))
        if len(self.rows) < 2:
            raise DataError("There are no rows of data under a row of column names.", "Export the data again.")
        lower_half = list(self.rows.values())[len(self.rows) // 2 :]
        self.usual_cells = median_low(map(len, lower_half))
        balance: dict[int, int] = {}
        for row in lower_half:
            for at, cell in row.items():
                balance[at] = balance.get(at, 0) + (1 if is_number(cell) else -is_word(cell))
        self.numeric_columns = {at for at, excess in balance.items() if excess > 0}

    def words_over_numbers(self, index: int) -> int:
        return sum(is_word(cell) for at, cell in self.rows[index].items() if at in self.numeric_columns)

    def has_values(self, index: int) -> bool:
        """Whether the row has numbers other than years and inf, which are common as column names."""
        return any(is_number(cell) and not _NAME_OR_NUMBER.fullmatch(cell) for cell in self.rows[index].values())

    def is_survey_caption(self, index: int) -> bool:
        marks = {at: cell for at, cell in self.rows[index].items() if _SURVEY_CAPTION.fullmatch(cell)}
        below = (row for at, row in self.rows.items() if at > index)
        # "Response" may also be a patient's outcome.
        is_telling = bool(set(marks.values()) - {"Response"}) or (
            bool(marks) and not self.has_values(index) and len(marks) > 1
        )
        return is_telling and all(marks.items().isdisjoint(row.items()) for row in below)

    def describes_columns(self, index: int) -> bool:
        """Whether the row has words where numbers belong, no values, and nothing that recurs below it."""
        if self.has_values(index) or not self.words_over_numbers(index):
            return False
        row = self.rows[index]
        below = (other for at, other in self.rows.items() if at > index and other != row)
        return all(row.items().isdisjoint(other.items()) for other in below)


def find_header(grid: Grid, notes: list[Message]) -> int:
    top = Top(grid)
    header = next(index for index, row in top.rows.items() if len(row) > top.usual_cells / 2)
    for index in (index for index in top.rows if index > header):
        cells = len(top.rows[index])
        if top.has_values(index) and cells >= top.usual_cells:
            break
        # An empty row or a comment sign sets notes apart from a header that is no wider than they are.
        set_apart = index - 1 not in top.rows or top.rows[header].get(0, "").startswith("# ")
        if cells + set_apart > len(top.rows[header]) and top.describes_columns(index):
            header = index

    shown = quote_row(top.rows[header].values())
    if top.has_values(header):
        if not top.words_over_numbers(header):
            cause = f"Row {header + 1} holds numbers where column names are expected: {shown}."
            raise DataError(cause, phrase("Add a row of names to the file. If it has one, {}", _REMEDY))
        cause = f"Row {header + 1} was read as the column names, though it holds numbers: {shown}."
        notes.append(warning("header", cause, _REMEDY))
    if above := [row for index, row in top.rows.items() if index < header]:
        skipped = f"Skipped {counted(len(above), 'row')} above the column names in row {header + 1}"
        remedy = phrase("If that is right, {header_row} confirms it.", header_row=header + 1)
        notes.append(warning("skipped_rows", f"{skipped}, starting with {quote_row(above[0].values())}.", remedy))
    return header


def find_first_data_row(grid: Grid, header: int, notes: list[Message]) -> int:
    """Pass over units or question texts, which survey tools and people put under the names."""
    top = Top(grid, header)
    names = top.rows.get(header, {})
    first_row, below = header + 1, list(islice((index for index in top.rows if index > header), _MOST_CAPTION_ROWS))
    last_caption = max(filter(top.is_survey_caption, below), default=header)
    for index in below:
        row = top.rows[index]
        # One word among numbers may be a stray value, unless the row names no unit of the trial.
        enough_words = top.words_over_numbers(index) > 1 or row.keys() <= top.numeric_columns
        if index > last_caption and (row == names or not enough_words or not top.describes_columns(index)):
            break
        cause = f"Skipped row {index + 1}, which seems to describe the columns: {quote_row(row.values())}."
        remedy = phrase(
            "If it holds their names, give {header_row}; if data, {first_data_row}.",
            header_row=index + 1,
            first_data_row=index + 1,
        )
        notes.append(warning("skipped_rows", cause, remedy))
        first_row = index + 1
    return first_row
