"""A MkDocs hook that turns TeX into MathML at build time, so equations render offline and without scripts."""

import html
import re

from latex2mathml.converter import convert

_TEX = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(page_html: str, **_: object) -> str:
    return _TEX.sub(_as_mathml, page_html)


def _as_mathml(match: re.Match[str]) -> str:
    if match[1] == "span":
        return convert(html.unescape(match[2]))
    return f'<div style="overflow-x:auto;padding:0.4em 0">{convert(html.unescape(match[2]), display="block")}</div>'
