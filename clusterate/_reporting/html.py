"""An HTML fragment that carries its own styles, so it looks the same in a notebook, a page or a mail."""

from collections.abc import Iterable
from dataclasses import replace

from clusterate._reporting import html_figures, html_tables
from clusterate._reporting.document import (
    CAUTION_LABEL,
    Caution,
    Document,
    Facts,
    Flow,
    Heading,
    Paragraph,
    Part,
    Picture,
    Reference,
    Subheading,
    Table,
)
from clusterate._reporting.html_text import attribute, content

_PRINT_STYLE = (
    "body{margin:0;padding:0;max-width:none;font-size:9pt}div{overflow:visible!important}"
    ".clusterate{line-height:1.25!important}.clusterate,p{max-width:none!important}p{margin:0 0 0.5em}"
    "h1{margin:0 0 0.4em}h2{margin:0.9em 0 0.35em!important}h3{margin-top:0.7em!important}ol{margin:0}"
    "h1,h2,h3{break-after:avoid;break-inside:avoid}.caution{break-before:avoid;break-inside:avoid}"
)
_PAGE_STYLE = (
    "body{margin:1em auto;padding:0 1em;max-width:60em}table{font-size:0.9em}@page{margin:15mm}"
    f"@media screen and (max-width:40em){{{html_tables.PHONE_STYLE}{html_figures.PHONE_STYLE}}}"
    f"@media print{{{_PRINT_STYLE}{html_tables.PRINT_STYLE}{html_figures.PRINT_STYLE}}}"
)


def as_html(document: Document) -> str:
    lines = [
        '<div class="clusterate" style="font-family:system-ui,sans-serif;line-height:1.35;max-width:60em;'
        'overflow-wrap:break-word">',
    ]
    if document.has_sections:
        lines.append(f'<h1 style="font-size:1.6em">{content(document.title)}</h1>')
    elif document.title:
        lines.append(f'<p style="font-size:1.15em"><strong>{content(document.title)}</strong></p>')
    for part in document.parts:
        lines += _part(part)
    if document.notes:
        if document.has_sections:
            lines += _part(Heading("Notes"))
        lines.append('<ol style="font-size:0.9em">')
        lines += [f"<li>{content(note)}</li>" for note in document.notes]
        lines.append("</ol>")
    lines.append("</div>")
    return "\n".join(lines)


def as_page(document: Document) -> str:
    """One file that needs no network, for a phone, a screen or a printer. A table alone is titled by its caption."""
    captions = (part.caption for part in document.parts if isinstance(part, Table))
    title = document.title or next(captions, "")
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{attribute(title)}</title>",
        f"<style>{_PAGE_STYLE}</style>",
        "</head>",
        "<body>",
        as_html(_fitted_to_paper(document)),
        "</body>",
        "</html>",
    ]
    return "\n".join(lines)


def _fitted_to_paper(document: Document) -> Document:
    parts: list[Part] = []
    for part in document.parts:
        if isinstance(part, Table):
            parts += html_tables.paper_panels(part)
        else:
            parts.append(part)
    return replace(document, parts=parts)


def _part(part: Part) -> Iterable[str]:
    """The part's lines of HTML."""
    if isinstance(part, Picture):
        return html_figures.picture_lines(part)
    if isinstance(part, Flow):
        return html_figures.flow_lines(part)
    if isinstance(part, Facts):
        return html_tables.facts_lines(part)
    if isinstance(part, Table):
        return html_tables.table_lines(part)
    return [_prose(part)]


def _prose(part: Heading | Subheading | Paragraph | Caution | Reference) -> str:
    text = content(part.text)
    if isinstance(part, Heading):
        page_break = ";break-before:page" if part.starts_page else ""
        return f'<h2 style="font-size:1.25em;margin:1.4em 0 0.5em{page_break}">{text}</h2>'
    if isinstance(part, Subheading):
        return f'<h3 style="font-size:1em;margin:1em 0 0.3em">{text}</h3>'
    if isinstance(part, Caution):
        style = "max-width:45em;border-left:3px solid #c80;padding-left:0.7em"
        return f'<p class="caution" style="{style}"><strong>{CAUTION_LABEL}</strong> {text}</p>'
    if isinstance(part, Reference):
        return f'<p style="font-size:0.85em;max-width:52em;margin:0.2em 0 0 1.5em;text-indent:-1.5em">{text}</p>'
    return f'<p style="max-width:46em">{text}</p>'
