"""A file's cells as they were written. An id such as 3.10 is read as a number, but must be given back as it was."""

from collections import defaultdict

import numpy as np

from clusterate._design import Ints, Labels
from clusterate._design.labels import combine, representatives
from clusterate._files.cells import CellColumn
from clusterate._messages import Message, first_few, phrase, warning
from clusterate._rows.table import FileBackedTable, MemoryTable


def written_cells(table: MemoryTable, column: str) -> CellColumn | None:
    """The column as its file writes it. None if there is no file, or if that stores numbers or dates as such."""
    if not isinstance(table, FileBackedTable):
        return None
    return table.written_cells(column)


def spelled_labels(table: MemoryTable, column: str, rows: Ints, labels: Labels, notes: list[Message]) -> Labels:
    """The `labels` of these rows, in the same order, with the file's own spelling for each. None may be missing.

    A label that is spelt in several ways takes the one that sorts first, and a warning names them.
    """
    cells = written_cells(table, column)
    if cells is None:
        return labels
    word_of_row = cells.codes[rows]
    examples = representatives(combine([labels.codes, word_of_row], len(rows)))
    spellings = defaultdict(set)
    for code, word in zip(labels.codes[examples].tolist(), cells.words[word_of_row[examples]], strict=True):
        spellings[code].add(word)

    texts = np.full(len(labels.values), "", dtype=object)
    merged = []
    for code, words in spellings.items():
        texts[code] = min(words)
        if len(words) > 1:
            merged.append(" and ".join(sorted(words)))
    if merged:
        cause = f"Labels of {column!r} that are written differently were read as one: {first_few(merged)}."
        remedy = phrase("If they are not the same, name the column in {text_columns} and run this again.")
        notes.append(warning("merged_labels", cause, remedy, column))
    return Labels(labels.codes, texts)
