"""The object that `summary()` returns."""

import os
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path

from clusterate._errors import ClusterateError, check_alpha, check_count
from clusterate._messages import Voice, in_python
from clusterate._reporting import formats, html, latex, markdown, spreadsheet, text
from clusterate._reporting.document import Document, Table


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
        r"""A LaTeX fragment. The preamble needs ``\usepackage{booktabs}``."""
        return latex.as_latex(self._content())

    def as_markdown(self) -> str:
        """Markdown with pipe tables."""
        return markdown.as_markdown(self._content())

    def as_csv(self) -> str:
        """The tables as printed, for a spreadsheet. Text that would start a formula gets a leading apostrophe."""
        return spreadsheet.as_csv(self._content())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file in the format of its suffix: .html, .docx (with the `word` extra), .tex, .md, .csv or .txt."""
        name = formats.format_of(os.fspath(path)) if isinstance(path, str | os.PathLike) else None
        if name is None:
            raise ClusterateError(
                f"The format of {path!r} is unknown.", f"End it in {', '.join(formats.FORMAT_OF_SUFFIX)}."
            )
        Path(path).expanduser().write_bytes(formats.encode(formats.write(self._content(), name), name))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class Tabulated(ABC):
    """A result whose main table can stand alone."""

    __slots__ = ()

    @abstractmethod
    def _paper_table(self, alpha: float, digits: int | None) -> Table: ...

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
        return Summary(Document("", [table if caption is None else replace(table, caption=str(caption))]))


class Report(Summary, Tabulated):
    """A table of results that prints and exports as its own summary, at the 95% level."""

    @abstractmethod
    def _describe(self, alpha: float, voice: Voice = in_python) -> Document: ...

    def _content(self) -> Document:
        return self._describe(0.05)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table with intervals at level 1 - `alpha`, to print or export."""
        return Summary(self._describe(check_alpha(alpha)))
