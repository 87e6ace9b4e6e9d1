"""The object that `summary()` returns."""

from clusterate._reporting import html, latex, markdown, spreadsheet, text
from clusterate._reporting.document import Document


class Summary:
    """A report that prints as text, renders in notebooks, and exports. Names and labels stay text in every format."""

    def __init__(self, document: Document) -> None:
        self._document = document

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide."""
        return text.as_text(self._document)

    def as_html(self) -> str:
        """An HTML fragment with inline styles."""
        return html.as_html(self._document)

    def as_latex(self) -> str:
        r"""A LaTeX fragment. The preamble needs ``\usepackage{booktabs}``."""
        return latex.as_latex(self._document)

    def as_markdown(self) -> str:
        """Markdown with pipe tables."""
        return markdown.as_markdown(self._document)

    def as_csv(self) -> str:
        """The tables as printed, for a spreadsheet. Text that would start a formula gets a leading apostrophe."""
        return spreadsheet.as_csv(self._document)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
