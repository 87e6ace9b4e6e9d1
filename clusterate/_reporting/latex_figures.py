"""Flow diagrams and forest plots, drawn with TeX's own boxes and rules so that they need no package.

Widths are shares of the line, and a figure is a stack of rows, so that a tall one can go on to the next page.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from clusterate._reporting.document import Flow, Forest, ForestRow, NumberCell, Panel
from clusterate._reporting.figures import Axis, arms_fit_across, stage_widths
from clusterate._reporting.latex_text import escape, width_in_em
from clusterate._reporting.layout import Page

# The fewest em of \footnotesize in a line of an article.
_PAGE = Page(width_in_em, 38.8, gap=1.0, indent=0, narrowest_label=0, boldness=1.16)
_START = r"{\footnotesize\lineskip=0pt\baselineskip=0pt\lineskiplimit=0pt"
_END = r"}\medskip"
_NO_BREAK = r"\nobreak"
_RATHER_NO_BREAK = r"\penalty5000"
_PADDING = 0.7  # em, at both sides of a box together
_WIDEST_LABEL = 13
_WIDEST_TEXT = 13


def _length(em: float) -> str:
    return _share(em / _PAGE.width)


def _share(share: float) -> str:
    return rf"{share:.4f}\linewidth"


def _row(*pieces: str) -> str:
    return rf"\hbox to\linewidth{{{''.join(pieces)}\hss}}"


def _paragraph(source: str, width: str, alignment: str = r"\raggedright") -> str:
    return rf"\parbox[c]{{{width}}}{{\footnotesize{alignment}\strut {source}\strut}}"


def flow_lines(flow: Flow) -> Iterator[str]:
    """The top box, under which each arm has a column, or else a row. An arrow leads to each box."""
    yield _START
    yield from _boxes([flow.top], [_PAGE.width], lead="", joint="")
    if arms_fit_across(flow, _PAGE):
        yield from _arms_as_columns(flow)
    else:
        yield from _arms_as_rows(flow)
    yield _END


def _arms_as_columns(flow: Flow) -> Iterator[str]:
    n_arms = len(flow.columns)
    width = (_PAGE.width - _PAGE.gap * (n_arms - 1)) / n_arms
    gap = rf"\kern{_length(_PAGE.gap)}"
    arrow = rf"\makebox[{_length(width)}]{{\strut$\downarrow$}}"
    for stage in flow.stages:
        yield _NO_BREAK + _row(gap.join([arrow] * n_arms)) + _NO_BREAK
        yield from _boxes(stage, [width] * n_arms, lead="", joint=gap)


def _arms_as_rows(flow: Flow) -> Iterator[str]:
    """The arms branch from a line that comes down from the top box."""
    widths = stage_widths(flow, replace(_PAGE, width=_PAGE.width - 2 * _PAGE.gap))
    arrow = rf"\makebox[{_length(_PAGE.gap)}]{{$\rightarrow$}}"
    indent = rf"\kern{_length(_PAGE.gap)}"
    for boxes in flow.columns:
        yield _RATHER_NO_BREAK + _row(indent, r"\vrule height0.5em") + _NO_BREAK
        yield from _boxes(boxes, widths, lead=rf"{indent}\vrule\kern-0.4pt{arrow}", joint=arrow)


def _boxes(boxes: Sequence[Sequence[str]], widths: Sequence[float], lead: str, joint: str) -> Iterator[str]:
    """A row of framed boxes. Their sides grow to the row's height, and their tops and bottoms are rows too."""
    framed = []
    edges = []
    for (title, *details), width in zip(boxes, widths, strict=True):
        room = width - _PADDING
        lines = [rf"\textbf{{{escape(title, room / _PAGE.boldness)}}}", *(escape(line, room) for line in details)]
        inside = _paragraph(r"\\".join(lines), _length(room), r"\centering")
        framed.append(
            rf"\vrule\kern-0.4pt\makebox[{_length(width)}]{{\vbox{{\kern2pt\hbox{{{inside}}}}}}}\kern-0.4pt\vrule"
        )
        edges.append(rf"\vrule height0.4pt width{_length(width)}")
    edge = _row(rf"\hphantom{{{lead}}}", rf"\hphantom{{{joint}}}".join(edges))
    yield edge + _NO_BREAK
    yield _row(lead, joint.join(framed)) + _NO_BREAK
    yield edge


def forest_lines(forest: Forest) -> Iterator[str]:
    """Each panel's rows over its axis. A row has its label, its interval and its text, in columns that all share."""
    rows = [row for panel in forest.panels for row in panel.rows]
    label_width = min(max((width_in_em(row.label) for row in rows), default=0) + 1.2, _WIDEST_LABEL)
    text_width = min(max((width_in_em(_text_of(row)) for row in rows), default=0) + 0.2, _WIDEST_TEXT)
    yield _START
    for panel in forest.panels:
        yield from _forest_panel(panel, label_width, text_width)
    yield _END


def _text_of(row: ForestRow) -> str:
    """The row's text, as a number if it is one that fits on a line."""
    is_number = set(row.text.replace(" to ", "").replace("inf", "")) <= set("0123456789.,+-e%()[] ")
    if is_number and width_in_em(NumberCell(row.text)) < _WIDEST_TEXT:
        return NumberCell(row.text)
    return str(row.text)


def _forest_panel(panel: Panel, label_width: float, text_width: float) -> Iterator[str]:
    axis = Axis.of(panel)
    start = label_width + _PAGE.gap
    extent = _PAGE.width - start - _PAGE.gap - text_width

    def at(place: float, mark: str) -> str:
        """The mark, centred at a place on the axis. It takes no room."""
        return rf"\rlap{{\kern{_length(start + place * extent)}\makebox[0pt]{{{mark}}}}}"

    def line(lower: float, upper: float, size: str) -> str:
        return at((lower + upper) / 2, rf"\vrule {size} width{_length((upper - lower) * extent)}")

    # Outside any box, so that it grows with its row.
    offset = _length(start + axis.position(panel.reference) * extent)
    reference = rf"\kern{offset}\vrule width0.2pt\kern-0.2pt\kern-{offset}"

    indent = r"\leftskip=1em" if any(row.is_heading for row in panel.rows) else ""
    for row in panel.rows:
        if row.is_heading:
            heading = _paragraph(rf"\textit{{{escape(row.label, label_width)}}}", _length(label_width))
            yield _row(reference, heading) + _NO_BREAK
            continue
        marks = axis.marks(row)
        drawn = [reference]
        if marks.interval is not None:
            drawn.append(line(*marks.interval, "height0.29em depth-0.21em"))
        if marks.is_open_below:
            drawn.append(at(0, r"\rlap{$\leftarrow$}"))
        if marks.is_open_above:
            drawn.append(at(1, r"\llap{$\rightarrow$}"))
        if marks.estimate is not None:
            drawn.append(at(marks.estimate, r"\vrule height0.47em depth-0.03em width0.44em"))
        label = _paragraph(escape(row.label, label_width - 1), _length(label_width), rf"\raggedright{indent}")
        text = _paragraph(escape(_text_of(row), text_width), _length(text_width), r"\raggedleft")
        yield _row(*drawn, label, r"\hfill", text) + _RATHER_NO_BREAK

    ticks = axis.ticks()
    tick_marks = [at(place, r"\vrule height0pt depth2pt") for place, _ in ticks]
    yield _row(line(0, 1, "height0.4pt"), *tick_marks) + _NO_BREAK
    yield _row(*(at(place, rf"\scriptsize\strut {escape(NumberCell(label))}") for place, label in ticks)) + _NO_BREAK
    label = _paragraph(escape(panel.axis_label, extent), _length(extent), r"\centering")
    yield _row(rf"\kern{_length(start)}", label) + r"\smallskip"
