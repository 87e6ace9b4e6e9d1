"""The object that `summary()` returns, and the formats of the files that it is saved as."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePath

from clusterate._errors import ClusterateError, check_alpha, check_count
from clusterate._messages import Voice, in_python
from clusterate._reporting import html, latex, markdown, saving, spreadsheet, text, word
from clusterate._reporting.document import Document, Table

_FORMAT_OF_SUFFIX = {
    ".txt": "text",
    ".csv": "csv",
    ".md": "markdown",
    ".markdown": "markdown",
    ".html": "html",
    ".htm": "html",
    ".tex": "latex",
    ".docx": "docx",
}
_TEXT_WRITERS: dict[str, Callable[[Document], str]] = {
    "text": text.as_text,
    "csv": spreadsheet.as_csv,
    "markdown": markdown.as_markdown,
    "html": html.as_page,
    "latex": latex.as_file,
}


def format_of(path: str) -> str | None:
    """The name of the format that the path's suffix stands for, or None if it is unknown."""
    return _FORMAT_OF_SUFFIX.get(PurePath(path).suffix.lower())


def write(document: Document, format_name: str) -> str | bytes:
    """The content of a whole file: bytes for Word, and otherwise text that ends in a line break."""
    if format_name == "docx":
        return word.as_docx(document)
    content = _TEXT_WRITERS[format_name](document)
    return content.removesuffix("\n") + "\n"


def encode(content: str | bytes, format_name: str) -> bytes:
    """The content as the bytes of a file, with text in UTF-8."""
    if isinstance(content, bytes):
        return content
    encoding = "utf-8"
    if format_name == "csv" and not content.isascii():
        encoding = "utf-8-sig"  # without a byte-order mark, Excel reads a CSV in the local code page
    return content.encode(encoding, "backslashreplace")


class Summary:
    """A report that prints as text, renders in notebooks, and exports. Names and labels stay text in every format."""

    def __init__(self, document: Document) -> None:
        self._document = document

    def _content(self) -> Document:
        return self._document

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide."""
        return text.as_text(self._content())

    def as_html(self) -> str:
        """An HTML fragment with inline styles."""
        return html.as_html(self._content())

    def as_latex(self) -> str:
        r"""A LaTeX fragment, which draws its own figures. The preamble needs ``\usepackage{booktabs}``."""
        return latex.as_latex(self._content())

    def as_markdown(self) -> str:
        """Markdown with pipe tables."""
        return markdown.as_markdown(self._content())

    def as_csv(self) -> str:
        """The tables as printed, for a spreadsheet. Text that would start a formula gets a leading apostrophe."""
        return spreadsheet.as_csv(self._content())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format of its suffix: .html, .docx (with the `word` extra), .tex, .md, .csv or .txt.

        An earlier file is replaced whole or not at all.

        Raises
        ------
        ClusterateError
            If the suffix is unknown, or this package read the file as data.
        OSError
            If the file cannot be written.
        """
        format_name = None
        if isinstance(path, str | os.PathLike):
            format_name = format_of(os.fspath(path))
        if format_name is None:
            raise ClusterateError(f"The format of {path!r} is unknown.", f"End it in {', '.join(_FORMAT_OF_SUFFIX)}.")
        file = str(Path(path).expanduser())
        saving.check_writable(file)
        content = write(self._content(), format_name)
        saving.write_file(file, encode(content, format_name))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class Tabulated(ABC):
    """A result whose main table can stand alone."""

    __slots__ = ()

    @abstractmethod
    def _paper_table(self, alpha: float, digits: int | None) -> Table:
        """The content of `table`, given options that were checked."""

    def table(self, digits: int | None = None, *, alpha: float = 0.05, caption: str | None = None) -> Summary:
        """The main table alone, fit for a paper: with labels, intervals and a short footnote. Export or `save` it.

        Parameters
        ----------
        digits : int, optional
            The decimals of means, effects and limits. By default they follow from the standard errors.
        alpha : float
            Intervals are at level 1 - `alpha`.
        caption : str, optional
        """
        if digits is not None:
            check_count("digits", digits, 0, 12)
        table = self._paper_table(check_alpha(alpha), digits)
        if caption is not None:
            table = replace(table, caption=str(caption))
        return Summary(Document("", [table]))


class Report(Summary, Tabulated):
    """A table of results that prints and exports as its own summary, at the 95% level."""

    @abstractmethod
    def _describe(self, alpha: float, voice: Voice = in_python) -> Document:
        """The content of `summary`, with the options in its notes worded by `voice`."""

    def _content(self) -> Document:
        return self._describe(0.05)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table with intervals at level 1 - `alpha`, to print or export."""
        return Summary(self._describe(check_alpha(alpha)))
