"""The object that `summary()` returns."""

from abc import ABC, abstractmethod

from clusterate._errors import check_alpha
from clusterate._messages import Voice, in_python
from clusterate._reporting import html, latex, markdown, spreadsheet, text
from clusterate._reporting.document import Document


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

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class Report(Summary, ABC):
    """A table of results that prints and exports as its own summary, at the 95% level."""

    @abstractmethod
    def _describe(self, alpha: float, voice: Voice = in_python) -> Document: ...

    def _content(self) -> Document:
        return self._describe(0.05)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The table with intervals at level 1 - `alpha`, to print or export."""
        return Summary(self._describe(check_alpha(alpha)))
