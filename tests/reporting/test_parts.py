"""Each kind of part in each format, the cutting of wide tables, and where a forest plot puts its marks."""

import io
import math
import re

import docx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clusterate._reporting import (
    Caution,
    Document,
    Forest,
    ForestRow,
    Heading,
    NumberCell,
    Panel,
    Picture,
    Reference,
    Subheading,
    Summary,
    Table,
)
from clusterate._reporting.figures import Axis
from clusterate._reporting.layout import Page, fit_to_page
from clusterate._reporting.summary import write
from tests.reporting.documents import STRAINED

PARTS = Document("Title", [Heading("H", True), Subheading("<S>"), Caution("-1 & <b>"), Reference("R_1 50%")])


@pytest.mark.parametrize(
    ("format_name", "pieces"),
    [
        ("text", ["<S>\n...\n", "\n  Caution: -1 & <b>\n", "\n- R_1 50%\n"]),
        ("csv", ['"<S>"', '"Caution: -1 & <b>"', '"R_1 50%"']),
        ("markdown", ["### &lt;S&gt;", r"> **Caution:** \-1 &amp; &lt;b&gt;", "R_1 50%"]),
        ("html", ['break-before:page">H</h2>', "&lt;S&gt;</h3>", "Caution:</strong> -1 &amp; &lt;b&gt;", "R_1 50%"]),
        ("latex", ["\\clearpage\n\\section*{H}", r"{\textless{}S", r"Caution:} -1 \& \textless{}b", r"R\_1 50\%"]),
    ],
)
def test_prose_is_set_off_and_escaped(format_name, pieces):
    content = write(PARTS, format_name)
    assert [piece for piece in pieces if piece not in content] == []


def test_prose_in_word_has_styles():
    _, heading, *others = docx.Document(io.BytesIO(write(PARTS, "docx"))).paragraphs
    assert heading.paragraph_format.page_break_before
    assert [(paragraph.style.name, paragraph.text) for paragraph in others] == [
        ("Heading 3", "<S>"),
        ("Caution", "Caution: -1 & <b>"),
        ("Reference", "R_1 50%"),
    ]


def test_no_word_table_is_wider_than_the_text():
    file = docx.Document(io.BytesIO(write(STRAINED, "docx")))
    (section,) = file.sections
    room = section.page_width - section.left_margin - section.right_margin
    assert max(sum(column.width for column in table.columns) for table in file.tables) <= 1.002 * room


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(1, 30), min_size=1, max_size=12), max_size=5), st.booleans())
def test_panels_fit_and_hold_each_column_once_under_its_title(spanned_widths, wraps_cells):
    widths = [width for span in spanned_widths for width in span]
    header = ["", *(f"c{column}" for column in range(len(widths)))]
    row = ["A label", *(NumberCell("8" * width) for width in widths)]
    spans = [(f"s{position}", len(span)) for position, span in enumerate(spanned_widths)]
    table = Table(header, [row], "l" * len(header), spans=spans[:-1])  # the last columns are under no span
    headings = []
    cells = []
    for panel in fit_to_page(table, Page(len, 80, gap=2, indent=2, narrowest_label=11, wraps_cells=wraps_cells)):
        label, *figures = panel.table.rows[0]
        assert label == "A label"
        assert sum(panel.widths) + 2 * len(figures) <= 80
        assert all(len(figure) <= width for figure, width in zip(figures, panel.widths[1:], strict=True))
        headings += panel.table.flat_header[1:]
        cells += figures
    assert headings == table.flat_header[1:]
    assert cells == row[1:]


@pytest.mark.parametrize(
    ("is_log", "reference", "values", "labels"),
    [
        (False, 0, (1, -1, 3), ["-1", "0", "1", "2", "3"]),
        (True, 1, (2, 0.5, 8), ["0.5", "1", "2", "5"]),
        (True, 1, (1e3, 1e-3, 1e9), ["1", "100,000"]),
    ],
)
def test_latex_puts_the_marks_where_the_axis_says(is_log, reference, values, labels):
    """The places are read from the source, and turned back into values by the first and last ticks."""
    forest = Forest([Panel("", reference, is_log, [ForestRow("Row", *values, "")])])
    source = Summary(Document("", [Picture(forest, "")])).as_latex().replace("$-$", "-")
    mark = r"\\kern([\d.]+)\\linewidth\\makebox\[0pt\]\{"
    ticks = re.findall(mark + r"\\scriptsize\\strut ([^}]+)", source)
    assert [label for _, label in ticks] == labels

    middle, length = map(float, re.search(mark + r"\\vrule height0.29em \S+ width([\d.]+)", source).groups())
    estimate = float(re.search(mark + r"\\vrule height0.47em", source)[1])
    line = float(re.search(r"\\kern([\d.]+)\\linewidth\\vrule width0.2pt", source)[1])
    scaled = math.log if is_log else float
    (left, low), *_, (right, high) = [(float(place), scaled(float(label.replace(",", "")))) for place, label in ticks]
    places = [estimate, middle - length / 2, middle + length / 2, line]
    drawn = [low + (high - low) * (place - left) / (right - left) for place in places]
    assert drawn == pytest.approx([scaled(value) for value in (*values, reference)], abs=0.02)


@pytest.mark.parametrize(("is_log", "lower"), [(False, -math.inf), (True, 0)])
def test_a_limit_off_the_axis_is_open(is_log, lower):
    rows = [ForestRow("", 2, lower, 3, ""), ForestRow("", 2, 1.5, math.inf, "")]
    axis = Axis.of(Panel("", 1, is_log, rows))
    assert [axis.marks(row)[2:] for row in rows] == [(True, False), (False, True)]
