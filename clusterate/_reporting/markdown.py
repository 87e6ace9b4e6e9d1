"""Markdown with pipe tables."""

import re
from collections.abc import Iterator, Sequence

from clusterate._messages import one_line
from clusterate._reporting.document import Document, Facts, Heading, Nested, NumberCell, Paragraph, Table

# Not every dialect lets a backslash escape these, but all of them read entities.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"} | {c: f"&#{ord(c)};" for c in "$~|^@"})
_MARKUP = re.compile(r"[\\`*\[\]#{]|(?<![^\W_])_|_(?![^\W_])|^[-+]")
_LIST_NUMBER = re.compile(r"^(\d+)([.)])(?= |$)")


def as_markdown(document: Document) -> str:
    blocks = [f"**{_text(document.title)}**"] * bool(document.title)
    for part in document.plain_parts:
        if isinstance(part, Heading | Paragraph):
            blocks.append("## " * isinstance(part, Heading) + _text(part.text))
        else:
            blocks.append("\n".join(_facts(part) if isinstance(part, Facts) else _table(part)))
    if document.notes:
        blocks.append("Notes")  # which also keeps them from continuing a list of facts
        blocks.append("\n".join(f"{number}. {_text(note)}" for number, note in enumerate(document.notes, start=1)))
    return "\n\n".join(blocks)


def _text(text: str) -> str:
    if isinstance(text, NumberCell):
        return text.strip().replace("<", "&lt;").replace("*", r"\*")
    escaped = _LIST_NUMBER.sub(r"\1\\\2", _MARKUP.sub(r"\\\g<0>", one_line(text).strip()))
    return "&emsp;" * isinstance(text, Nested) + escaped.translate(_ENTITIES)


def _facts(facts: Facts) -> Iterator[str]:
    return (f"- **{_text(label)}:** {_text(text)}" for label, text in facts.rows)


def _row(cells: Sequence[str], n_columns: int) -> str:
    return f"| {' | '.join(map(_text, cells))} |" + " |" * (n_columns - len(cells))


def _table(table: Table) -> Iterator[str]:
    if table.caption:
        yield f"{_text(table.caption)}\n"
    yield _row(table.flat_header, len(table.header))
    yield f"|{'|'.join(':--' if align == 'l' else '--:' for align in table.align)}|"
    yield from (_row(row, len(table.header)) for row in table.rows)
    if table.footnote:
        yield f"\n{_text(table.footnote)}"
