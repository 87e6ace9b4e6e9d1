"""Markdown with pipe tables."""

import re
from collections.abc import Iterator, Sequence

from clusterate._messages import one_line
from clusterate._reporting.document import (
    CAUTION_LABEL,
    Caution,
    Document,
    Facts,
    Heading,
    Nested,
    NumberCell,
    Paragraph,
    Reference,
    Subheading,
    Table,
)

# Not every dialect lets a backslash escape these, but all of them read entities.
_ENTITIES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;", "|": "&#124;", "^": "&#94;", "@": "&#64;"}
)
# An underscore is markup only at the edge of a word, and a sign only where it would start a list.
_MARKUP = re.compile(r"[\\`*\[\]#{]|(?<![^\W_])_|_(?![^\W_])|^[-+]")
_LIST_NUMBER = re.compile(r"^(\d+)([.)])(?= |$)")
_ALIGNMENT = {"l": ":--", "r": "--:"}


def as_markdown(document: Document) -> str:
    blocks = []
    if document.title:
        blocks.append(f"**{_text(document.title)}**")
    for part in document.plain_parts:
        if isinstance(part, Heading):
            blocks.append(f"## {_text(part.text)}")
        elif isinstance(part, Subheading):
            blocks.append(f"### {_text(part.text)}")
        elif isinstance(part, Caution):
            blocks.append(f"> **{CAUTION_LABEL}** {_text(part.text)}")
        elif isinstance(part, Paragraph | Reference):
            blocks.append(_text(part.text))
        elif isinstance(part, Facts):
            blocks.append("\n".join(_facts(part)))
        else:
            blocks.append("\n".join(_table(part)))
    if document.notes:
        blocks.append("Notes")  # which also keeps them from continuing a list of facts
        blocks.append("\n".join(f"{number}. {_text(note)}" for number, note in enumerate(document.notes, start=1)))
    return "\n\n".join(blocks)


def _text(text: str) -> str:
    """The text, escaped so that none of it is read as markup."""
    if isinstance(text, NumberCell):
        return text.strip().replace("<", "&lt;").replace("*", r"\*")
    escaped = _MARKUP.sub(r"\\\g<0>", one_line(text).strip())
    escaped = _LIST_NUMBER.sub(r"\1\\\2", escaped)
    escaped = escaped.translate(_ENTITIES)
    if isinstance(text, Nested):
        return f"&emsp;{escaped}"
    return escaped


def _facts(facts: Facts) -> Iterator[str]:
    for label, text in facts.rows:
        yield f"- **{_text(label)}:** {_text(text)}"


def _row(cells: Sequence[str], n_columns: int) -> str:
    """A line of a table, filled out with empty cells."""
    n_empty = n_columns - len(cells)
    return f"| {' | '.join(map(_text, cells))} |" + " |" * n_empty


def _table(table: Table) -> Iterator[str]:
    n_columns = len(table.header)
    if table.caption:
        yield f"{_text(table.caption)}\n"
    yield _row(table.flat_header, n_columns)
    alignments = [_ALIGNMENT[align] for align in table.align]
    yield f"|{'|'.join(alignments)}|"
    for row in table.rows:
        yield _row(row, n_columns)
    if table.footnote:
        yield f"\n{_text(table.footnote)}"
