"""Each format of a whole file, by its name and its suffixes."""

from collections.abc import Callable
from pathlib import PurePath

from clusterate._reporting import html, latex, markdown, spreadsheet, text, word
from clusterate._reporting.document import Document

FORMAT_OF_SUFFIX = {
    ".txt": "text",
    ".csv": "csv",
    ".md": "markdown",
    ".markdown": "markdown",
    ".html": "html",
    ".htm": "html",
    ".tex": "latex",
    ".docx": "docx",
}
_WRITERS: dict[str, Callable[[Document], str]] = {
    "text": text.as_text,
    "csv": spreadsheet.as_csv,
    "markdown": markdown.as_markdown,
    "html": html.as_page,
    "latex": lambda document: f"% The preamble needs \\usepackage{{booktabs}}.\n{latex.as_latex(document)}",
}


def format_of(path: str) -> str | None:
    return FORMAT_OF_SUFFIX.get(PurePath(path).suffix.lower())


def write(document: Document, format_name: str) -> str | bytes:
    return (
        word.as_docx(document) if format_name == "docx" else _WRITERS[format_name](document).removesuffix("\n") + "\n"
    )


def encode(content: str | bytes, format_name: str) -> bytes:
    if isinstance(content, bytes):
        return content
    # Without a byte-order mark, Excel reads a CSV in the local code page.
    return content.encode(
        "utf-8-sig" if format_name == "csv" and not content.isascii() else "utf-8", "backslashreplace"
    )
