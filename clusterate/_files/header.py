"""Find the row of column names, under any title and above any row of units."""

import re
from collections import Counter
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

_FilledCells = dict[int, str]  # of a row, by column


class _FirstRows:
    """The first rows of a grid that are not empty, from which the header is judged. They keep their positions."""

    def __init__(self, grid: Grid, first_row: int = 0) -> None:
        self.rows: dict[int, _FilledCells] = {}
        for index in range(first_row, grid.n_rows):
            filled = {column: cell for column, cell in enumerate(grid.row(index)) if cell}
            if filled:
                self.rows[index] = filled
            if len(self.rows) == _SAMPLE_ROWS:
                break
        if len(self.rows) < 2:
            raise DataError("There are no rows of data under a row of column names.", "Export the data again.")
        lower_half = list(self.rows.values())[len(self.rows) // 2 :]
        self.usual_n_cells = median_low(map(len, lower_half))
        self.numeric_columns = _numeric_columns(lower_half)

    def below(self, index: int) -> list[int]:
        """The positions of the rows after this one."""
        return [other for other in self.rows if other > index]

    def words_over_numbers(self, index: int) -> int:
        """How many words the row has in columns of numbers."""
        return sum(is_word(cell) for column, cell in self.rows[index].items() if column in self.numeric_columns)

    def has_values(self, index: int) -> bool:
        """Whether the row has numbers other than years and inf, which are common as column names."""
        return any(is_number(cell) and not _NAME_OR_NUMBER.fullmatch(cell) for cell in self.rows[index].values())

    def is_survey_caption(self, index: int) -> bool:
        """Whether the row has a survey tool's captions, none of which recurs below it."""
        captions = {column: cell for column, cell in self.rows[index].items() if _SURVEY_CAPTION.fullmatch(cell)}
        if not captions:
            return False
        # "Response" may also be a patient's outcome.
        only_responses = set(captions.values()) == {"Response"}
        if only_responses and (len(captions) == 1 or self.has_values(index)):
            return False
        return not any(_share_a_cell(captions, self.rows[other]) for other in self.below(index))

    def describes_columns(self, index: int) -> bool:
        """Whether the row has words where numbers belong, no values, and nothing that recurs below it."""
        if self.has_values(index) or not self.words_over_numbers(index):
            return False
        row = self.rows[index]
        rows_below = [self.rows[other] for other in self.below(index)]
        return not any(_share_a_cell(row, other) for other in rows_below if other != row)


def _numeric_columns(rows: list[_FilledCells]) -> set[int]:
    """The columns that hold more numbers than words."""
    n_numbers: Counter[int] = Counter()
    n_words: Counter[int] = Counter()
    for row in rows:
        for column, cell in row.items():
            if is_number(cell):
                n_numbers[column] += 1
            elif is_word(cell):
                n_words[column] += 1
    return {column for column in n_numbers if n_numbers[column] > n_words[column]}


def _share_a_cell(row: _FilledCells, other: _FilledCells) -> bool:
    """Whether two rows hold the same text in some column."""
    return not row.items().isdisjoint(other.items())


def find_header(grid: Grid, notes: list[Message]) -> int:
    """The position of the column names. A row of numbers alone is refused, and skipped rows are noted."""
    top = _FirstRows(grid)
    header = _likeliest_header(top)

    shown = quote_row(top.rows[header].values())
    if top.has_values(header):
        if not top.words_over_numbers(header):
            cause = f"Row {header + 1} holds numbers where column names are expected: {shown}."
            raise DataError(cause, phrase("Add a row of names to the file. If it has one, {}", _REMEDY))
        cause = f"Row {header + 1} was read as the column names, though it holds numbers: {shown}."
        notes.append(warning("header", cause, _REMEDY))
    above = [row for index, row in top.rows.items() if index < header]
    if above:
        skipped = f"Skipped {counted(len(above), 'row')} above the column names in row {header + 1}"
        remedy = phrase("If that is right, {header_row} confirms it.", header_row=header + 1)
        notes.append(warning("skipped_rows", f"{skipped}, starting with {quote_row(above[0].values())}.", remedy))
    return header


def _likeliest_header(top: _FirstRows) -> int:
    """The first row with over half the usual number of cells, or a fuller one above the data that describes them."""
    header = next(index for index, row in top.rows.items() if len(row) > top.usual_n_cells / 2)
    for index in top.below(header):
        n_cells = len(top.rows[index])
        if top.has_values(index) and n_cells >= top.usual_n_cells:
            break
        # An empty row or a comment sign sets notes apart from a header that is no wider than they are.
        set_apart = index - 1 not in top.rows or top.rows[header].get(0, "").startswith("# ")
        header_cells = len(top.rows[header])
        is_wide_enough = n_cells > header_cells or (set_apart and n_cells == header_cells)
        if is_wide_enough and top.describes_columns(index):
            header = index
    return header


def find_first_data_row(grid: Grid, header: int, notes: list[Message]) -> int:
    """The position at which the data starts, past any units or question texts that are put under the names."""
    top = _FirstRows(grid, header)
    names = top.rows.get(header, {})
    candidates = top.below(header)[:_MOST_CAPTION_ROWS]
    last_caption = max(filter(top.is_survey_caption, candidates), default=header)
    first_row = header + 1
    for index in candidates:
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
