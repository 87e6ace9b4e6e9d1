"""Flow diagrams and pictures as HTML."""

import base64
from collections.abc import Iterator, Sequence

from clusterate._reporting import forest_image, unknown_font
from clusterate._reporting.document import Flow, ForestRow, Panel, Picture
from clusterate._reporting.figures import Axis, arms_fit_across
from clusterate._reporting.html_text import RULE, attribute, boxed_content, content

_PAPER = unknown_font.page_of(62, gap=0.6)
_PHONE = unknown_font.page_of(23, gap=0.6)
PHONE_STYLE = (
    # Arms that do not fit side by side go one under another, along a line from the top box.
    ".flow{font-size:0.85em!important}.stacked{display:block!important}"
    f".stacked .arm{{display:block!important;margin-left:0.6em;padding:0.8em 0 0 1.4em;border-left:{RULE}}}"
    ".stacked .arrow{border:0!important;padding:0!important}.stacked .arrow span{transform:none!important}"
    ".stacked .arrow:first-child{float:left;width:1.4em;margin:0.4em 0 0 -1.4em!important;transform:rotate(-90deg)}"
    ".stacked .box{margin:0!important}"
    # An image's lettering would shrink too far.
    ".redrawn{display:none}.forest{display:block!important;font-size:0.85em;overflow-wrap:anywhere}"
)
PRINT_STYLE = (
    "figure{margin-bottom:1em!important}figcaption{break-after:avoid;font-size:9pt}"
    ".flow{font-size:8pt!important;margin-right:2px}.box{break-inside:avoid}"
    "img{max-height:22cm;max-width:15cm!important;object-fit:contain;object-position:left}"
)
_REFERENCE = "height:100%;border-left:1px solid #888"
_ARROWHEAD = "top:calc(50% - 5px);border:5px solid transparent"


def _figure(caption: str, lines: Sequence[str]) -> list[str]:
    return [
        f'<figure style="margin:0 0 1.5em"><figcaption style="margin-bottom:0.5em">{content(caption)}</figcaption>',
        *lines,
        "</figure>",
    ]


def flow_lines(flow: Flow) -> list[str]:
    """A grid under the top box, in which each arm has a column, or else a row. An arrow leads to each box."""
    n_arms = len(flow.columns)
    n_stages = len(flow.stages)
    is_across = arms_fit_across(flow, _PAPER)
    if is_across:
        tracks = f"repeat({2 * n_stages + 1},auto)/repeat({n_arms},1fr)"
        grid = f"grid-template:{tracks};grid-auto-flow:column;column-gap:0.6em;"
        grid += f"max-width:{22 * n_arms}em;break-inside:avoid"
    else:
        grid = f"grid-template-columns:repeat({n_stages},auto 1fr)"
    classes = "flow" if arms_fit_across(flow, _PHONE) else "flow stacked"
    lines = [
        f'<div class="{classes}" style="display:grid;{grid};font-size:0.9em;overflow-x:auto">',
        _box(flow.top, "grid-area:1/1/2/-1;text-align:center;break-after:avoid"),
    ]
    for boxes in flow.columns:
        lines.append('<div class="arm" style="display:contents">')
        for stage, box in enumerate(boxes):
            if is_across:
                lines += [_arrow(), _box(box)]
            else:
                lines += [_sideways_arrow(is_first=stage == 0), _box(box, "margin-top:0.5em")]
        lines.append("</div>")
    lines.append("</div>")
    return _figure(flow.caption, lines)


def _arrow(style: str = "", turn: str = "") -> str:
    glyph = f'<span style="display:inline-block;{turn}">&#8595;</span>'
    return f'<div class="arrow" aria-hidden="true" style="text-align:center;line-height:1.2;{style}">{glyph}</div>'


def _sideways_arrow(is_first: bool) -> str:
    """An arrow to the right. Those that start the rows branch from one line, which comes down from the top box."""
    style = "display:grid;place-items:center;padding-top:0.5em;min-width:1.2em;"
    if is_first:
        style += f"margin-left:0.6em;border-left:{RULE}"
    return _arrow(style, "transform:rotate(-90deg)")


def _box(lines: Sequence[str], style: str = "") -> str:
    """A box of a flow diagram, whose first line is its title."""
    title, *details = map(boxed_content, lines)
    shown = "<br>".join([f"<strong>{title}</strong>", *details])
    return f'<div class="box" style="border:{RULE};padding:0.3em 0.5em;{style}">{shown}</div>'


def picture_lines(picture: Picture) -> list[str]:
    """An image that can be copied, and the same plot in HTML, for a phone or where no image can be made."""
    lines = ['<div class="forest" style="max-width:34em">']
    if forest_image.can_draw(picture.plot):
        source = f"data:image/png;base64,{base64.b64encode(forest_image.as_png(picture.plot)).decode()}"
        image = f'<img src="{source}" alt="{attribute(picture.caption)}" style="width:100%;max-width:42em">'
        lines = [f'<div class="redrawn">{image}</div>', '<div class="forest" style="display:none">']
    for panel in picture.plot.panels:
        lines += _forest_panel(panel)
    lines.append("</div>")
    return _figure(picture.caption, lines)


def _forest_panel(panel: Panel) -> Iterator[str]:
    """Each row's words, with its interval under them, and then the axis."""
    axis = Axis.of(panel)
    for row in panel.rows:
        if row.is_heading:
            yield f'<div style="font-style:italic">{content(row.label)}</div>'
            continue
        label = f'<span style="flex:auto;min-width:0">{content(row.label)}</span>'
        yield f'<div style="display:flex;flex-wrap:wrap;column-gap:1em">{label}<span>{content(row.text)}</span></div>'
        yield _strip([_centred("", axis.position(panel.reference), _REFERENCE), *_forest_marks(row, axis)])
    ticks = [_centred(content(label), place, "top:0.3em;white-space:nowrap") for place, label in axis.ticks()]
    ticks += [_centred("", place, f"height:0.3em;border-left:{RULE}") for place, _ in axis.ticks()]
    yield _strip(ticks, f"border-top:{RULE};height:1.6em")
    yield f'<div style="text-align:center;margin-bottom:1em">{content(panel.axis_label)}</div>'


def _forest_marks(row: ForestRow, axis: Axis) -> Iterator[str]:
    marks = axis.marks(row)
    if marks.interval is not None:
        lower, upper = marks.interval
        extent = f"left:{lower:.1%};width:{upper - lower:.1%}"
        yield f'<span style="position:absolute;top:calc(50% - 1px);{extent};border-top:2px solid"></span>'
    if marks.is_open_below:
        yield _centred("", 0, f"{_ARROWHEAD};border-right-color:currentColor")
    if marks.is_open_above:
        yield _centred("", 1, f"{_ARROWHEAD};border-left-color:currentColor")
    if marks.estimate is not None:
        yield _centred("", marks.estimate, "top:calc(50% - 4px);border:4px solid")


def _strip(marks: Sequence[str], style: str = "") -> str:
    return f'<div style="position:relative;height:1.2em;margin:0 1.5em;{style}">{"".join(marks)}</div>'


def _centred(shown: str, place: float, style: str) -> str:
    """A mark or a label at a place in a strip, from 0 to 1."""
    return f'<span style="position:absolute;left:{place:.1%};transform:translateX(-50%);{style}">{shown}</span>'
