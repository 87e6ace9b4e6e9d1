"""Every kind of report in every format, read back by a real parser or compiler."""

import csv
import io
import re
import shutil
import subprocess
import unicodedata
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

import clusterate as cl
from tests.report_cases import AWKWARD, FORMULA, awkward_reports, ordinary_reports, trial

LABELS = [" ".join(label.replace("\x1b", " ").split()) for label in AWKWARD]
OUR_TAGS = {"div", "p", "strong", "span", "table", "caption", "thead", "tbody", "tr", "th", "td", "ul", "ol", "li"}
needs_pdflatex = pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")


def all_reports():
    return ordinary_reports() | awkward_reports()


class Page(HTMLParser):
    """The tags, text and tables of some HTML, which must be well nested."""

    def __init__(self, html):
        super().__init__()
        self.open = []
        self.tags = set()
        self.text = ""
        self.tables = []
        self.feed(html)
        assert not self.open

    def handle_starttag(self, tag, attrs):
        self.open.append(tag)
        self.tags.add(tag)
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1] += [""] * int(dict(attrs).get("colspan", 1))

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.text += data
        if {"td", "th"} & set(self.open):
            self.tables[-1][-1][-1] += data


def from_markdown(report):
    return Page(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(report.as_markdown()))


def filled_cells(row):
    return [cell.strip() for cell in row if cell.strip()]


def terminal_width(line):
    wide = [character for character in line if unicodedata.east_asian_width(character) in ("W", "F")]
    return len(line) + len(wide)


def test_text_fits_80_columns():
    for name, report in all_reports().items():
        for line in report.as_text().splitlines():
            assert terminal_width(line) <= 80, name
            assert line.isprintable()
            assert line == line.rstrip()


def test_text_breaks_no_word_that_fits_a_line():
    short_words = [word for word in " ".join(LABELS).split() if len(word) < 40]
    for name, report in awkward_reports().items():
        text = report.as_text()
        assert [word for word in short_words if word not in text] == [], name


@pytest.mark.parametrize("read", [lambda report: Page(report.as_html()), from_markdown], ids=["html", "markdown"])
def test_labels_stay_text(read):
    for name, report in awkward_reports().items():
        page = read(report)
        assert page.tags <= OUR_TAGS, name
        assert [label for label in LABELS if label not in " ".join(page.text.split())] == [], name


def test_html_is_rectangular_ascii():
    for name, report in all_reports().items():
        assert report._repr_html_().isascii()
        assert all(len(set(map(len, table))) == 1 for table in Page(report.as_html()).tables), name


def test_markdown_and_html_hold_the_same_rows():
    for name, report in all_reports().items():
        html_rows = []
        for table in Page(report.as_html()).tables:
            html_rows += map(filled_cells, table)
        tables = from_markdown(report).tables
        assert tables, name
        for table in tables:
            for row in table[1:]:
                assert filled_cells(row) in html_rows, name


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_no_cell_of_a_csv_is_a_formula(delimiter):
    for name, report in all_reports().items():
        for row in csv.reader(io.StringIO(report.as_csv()), delimiter=delimiter):
            for cell in map(str.strip, row):
                if cell.startswith(("=", "+", "-", "@")):
                    assert re.fullmatch(r"-([\d.]+(e[-+]\d+)?\*?)?", cell), name


def test_csv_keeps_labels_and_numbers():
    result = cl.ate(FORMULA, trial())
    report = cl.compare(dict.fromkeys(["01", "1-2", "=A1", 'say "a,b"', "2020"], result))
    rows = {row[0].strip(): row[1:] for row in csv.reader(io.StringIO(report.as_csv())) if row}
    assert list(rows)[-6:-1] == ["'01", "'1-2", "'=A1", 'say "a,b"', "2020"]
    assert float(rows["treat"][0]) == pytest.approx(result.params["treat"], abs=1e-4)
    assert float(rows["Std. err."][0]) == pytest.approx(result.bse["treat"], abs=1e-4)


def compile_latex(fragments, folder, size=10):
    preamble = rf"\documentclass[{size}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (folder / "paper.tex").write_text("\n".join([preamble, *fragments, r"\end{document}"]), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    finished = subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=False)
    log = (folder / "paper.log").read_text(encoding="utf-8", errors="replace")
    assert re.findall(r"^(?:!|Overfull|Missing character).*", log, re.MULTILINE) == []
    assert finished.returncode == 0


@needs_pdflatex
@pytest.mark.parametrize("size", [10, 11, 12])
def test_latex_compiles_and_fits_the_page(size, tmp_path):
    compile_latex([report.as_latex() for report in all_reports().values()], tmp_path, size)
    assert (tmp_path / "paper.pdf").stat().st_size > 0


@needs_pdflatex
def test_latex_compiles_whatever_the_script(tmp_path):
    codes = [*range(0x530), *range(0x1E00, 0x1F00, 7), *range(0x2000, 0x2130), 0x5B66, 0xFEFF, 0xFFFD, 0x1F642]
    frame = trial()
    frame.attrs["variable_labels"] = {"y": " ".join(map(chr, codes))}
    compile_latex([cl.ate(FORMULA, frame).summary().as_latex()], tmp_path)
    assert (tmp_path / "paper.pdf").stat().st_size > 0


@needs_pdflatex
@pytest.mark.skipif(shutil.which("pdftotext") is None, reason="pdftotext is not installed")
def test_latex_prints_labels_as_text(tmp_path):
    compile_latex([awkward_reports()["subgroups"].as_latex()], tmp_path)
    page = subprocess.run(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, capture_output=True, check=True).stdout
    text = "".join(page.decode().split())
    for expected in ("R&D5%$1#2", "<script>alert(1)</script>", r"a|b\input{x}", "--dash", "*star*", "[U+5B66]"):
        assert expected in text
