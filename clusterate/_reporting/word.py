"""A Word document, through python-docx."""

import io
from typing import Any, NamedTuple

from clusterate._errors import import_extra
from clusterate._reporting import forest_image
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
)
from clusterate._reporting.word_cells import MARGIN, add_gap, add_text, plain, points
from clusterate._reporting.word_tables import add_caption, add_flow, add_table

_PARAGRAPH_STYLE = 1  # python-docx's WD_STYLE_TYPE.PARAGRAPH
_PICTURE_WIDTH = 420  # points
_TALLEST_PICTURE = 600


class _Style(NamedTuple):
    """Lengths in points."""

    size: float
    space_before: float
    space_after: float
    indent: float = 0
    first_line_indent: float = 0


_STYLES = {
    "Normal": _Style(10, 0, 4),
    "Heading 1": _Style(14, 0, 4),
    "Heading 2": _Style(12, 9, 3),
    "Heading 3": _Style(10, 6, 2),
    "Caption": _Style(9, 6, 3),
    "Caution": _Style(10, 0, 4, indent=14),
    "Fact": _Style(9, 0, 1),
    "Note": _Style(9, 0, 2),
    "Reference": _Style(8, 0, 1, indent=14, first_line_indent=-14),
    "Table Text": _Style(8, 1, 1),
    "Table Note": _Style(8, 3, 6),
}


def as_docx(document: Document) -> bytes:
    file = _new_file()
    if document.title:
        file.add_heading(plain(document.title), 1)
    for part in document.parts:
        _add_part(file, part)
    if document.notes:
        _add_part(file, Heading("Notes"))
    for number, note in enumerate(document.notes, start=1):
        add_text(file.add_paragraph(style="Note"), f"{number}. {note}")
    content = io.BytesIO()
    file.save(content)
    return content.getvalue()


def _new_file() -> Any:
    """An empty document in Times, which does not name python-docx as its author."""
    file = import_extra("docx", "word", "Writing a Word file").Document()
    file.core_properties.author = ""
    file.core_properties.comments = ""
    for section in file.sections:
        for side in ("left", "right", "top", "bottom"):
            setattr(section, f"{side}_margin", points(MARGIN))

    styles = file.styles
    for name, lengths in _STYLES.items():
        if name not in styles:
            styles.add_style(name, _PARAGRAPH_STYLE).base_style = styles["Normal"]
        _set_style(styles[name], lengths)
    styles["Normal"].font.name = "Times New Roman"
    styles["Normal"].paragraph_format.widow_control = True
    styles["Caption"].paragraph_format.keep_with_next = True
    for name in ("Caption", "Caution", "Table Note"):
        styles[name].paragraph_format.keep_together = True
    return file


def _set_style(style: Any, lengths: _Style) -> None:
    style.font.size = points(lengths.size)
    style.font.color.rgb = None
    layout = style.paragraph_format
    layout.line_spacing = 1.0
    layout.space_before = points(lengths.space_before)
    layout.space_after = points(lengths.space_after)
    layout.left_indent = points(lengths.indent)
    layout.first_line_indent = points(lengths.first_line_indent)


def _add_part(file: Any, part: Part) -> None:
    if isinstance(part, Heading):
        file.add_heading(plain(part.text), 2).paragraph_format.page_break_before = part.starts_page
    elif isinstance(part, Subheading):
        file.add_heading(plain(part.text), 3)
    elif isinstance(part, Paragraph):
        add_text(file.add_paragraph(), part.with_minus_signs)
    elif isinstance(part, Caution):
        _add_labelled(file, CAUTION_LABEL, part.text, "Caution")
    elif isinstance(part, Reference):
        add_text(file.add_paragraph(style="Reference"), part.text)
    elif isinstance(part, Facts):
        for label, text in part.rows:
            _add_labelled(file, f"{label}:", text, "Fact")
        add_gap(file)
    elif isinstance(part, Picture):
        _add_picture(file, part)
    elif isinstance(part, Flow):
        add_flow(file, part)
    else:
        add_table(file, part)


def _add_labelled(file: Any, label: str, text: str, style: str) -> None:
    paragraph = file.add_paragraph(style=style)
    add_text(paragraph, f"{label} ").bold = True
    add_text(paragraph, text)


def _add_picture(file: Any, picture: Picture) -> None:
    """Add it nearly as wide as the text, or narrower if it would be too tall for a page."""
    add_caption(file, picture.caption)
    try:
        png = forest_image.as_png(picture.plot)
    except ImportError as error:
        add_text(file.add_paragraph(), str(error))
        return
    shape = file.add_picture(io.BytesIO(png), width=points(_PICTURE_WIDTH))
    shrink = min(points(_TALLEST_PICTURE) / shape.height, 1)
    shape.width = int(shape.width * shrink)
    shape.height = int(shape.height * shrink)
