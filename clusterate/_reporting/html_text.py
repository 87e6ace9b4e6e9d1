"""Any text as HTML."""

from html import escape

from clusterate._messages import one_line
from clusterate._reporting.unknown_font import LONG_WORD, width_in_em

RULE = "1px solid currentColor"


def attribute(text: str) -> str:
    """The text, fit for an attribute. It is ASCII throughout, so that no page can misdeclare its encoding."""
    return escape(one_line(text)).encode("ascii", "xmlcharrefreplace").decode()


def content(text: str) -> str:
    """The text, fit for an element's content. A span around "$" keeps MathJax off it."""
    return attribute(text).replace("$", "<span>$</span>")


def boxed_content(text: str) -> str:
    """The content of a cell or a box, which grows to keep words whole, unless one is too long for that."""
    if all(width_in_em(word) <= LONG_WORD for word in text.split()):
        return content(text)
    return f'<span style="display:inline-block;min-width:6em;overflow-wrap:anywhere">{content(text)}</span>'
