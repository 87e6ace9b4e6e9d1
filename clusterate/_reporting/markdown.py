"""Markdown with pipe tables."""

import re
from collections.abc import Iterator, Sequence

from clusterate._reporting.document import Document, Facts, Figure, Table, one_line

# Not every dialect lets a backslash escape these, but all of them read entities.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;", "|": "&#124;"})
_MARKUP = re.compile(r"[\\`*\[\]#]|(?<![^\W_])_|_(?![^\W_])|^[-+]")


def as_markdown(document: Document) -> str:
    blocks = [f"**{_text(document.title)}**"]
    blocks += ["\n".join(_facts(part) if isinstance(part, Facts) else _table(part)) for part in document.parts]
    if document.notes:
        blocks.append("\n".join(f"{number}. {_text(note)}" for number, note in enumerate(document.notes, start=1)))
    return "\n\n".join(blocks)


def _text(text: str) -> str:
    if isinstance(text, Figure):
        return text.replace("<", "&lt;")
    return _MARKUP.sub(r"\\\g<0>", one_line(text).strip()).translate(_ENTITIES)


def _facts(facts: Facts) -> Iterator[str]:
    return (f"- **{_text(label)}:** {_text(text)}" for label, text in facts.rows)


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(_text, cells))} |"


def _table(table: Table) -> Iterator[str]:
    if table.caption:
        yield f"{_text(table.caption)}\n"
    yield _row(table.flat_header)
    yield f"|{'|'.join(':--' if align == 'l' else '--:' for align in table.align)}|"
    yield from map(_row, table.rows)
