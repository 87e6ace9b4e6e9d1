"""What reaches the paper, through Chromium, LibreOffice and pdfLaTeX."""

import re
import shutil
import subprocess

import pytest

from clusterate._reporting import NumberCell, Summary
from tests.reporting.documents import ARMS, GLOSS, STRAINED, TABLES
from tests.reporting.test_exports import compile_latex, needs_pdflatex

COMMANDS = {
    "html": "chromium --headless --no-sandbox --disable-gpu --disable-background-networking --no-pdf-header-footer "
    "--user-data-dir=profile --print-to-pdf=report.pdf {folder}/report.html",
    "docx": "libreoffice -env:UserInstallation={folder}/profile --headless --convert-to pdf report.docx",
    "tex": "pdflatex -halt-on-error -interaction=nonstopmode -no-shell-escape report.tex",
}


@pytest.fixture(scope="module", params=list(COMMANDS))
def pages(request, tmp_path_factory):
    """The text of each page, line by line as it was set, with hyphens for minus signs."""
    folder = tmp_path_factory.mktemp("printed")
    command = COMMANDS[request.param].format(folder=folder.as_uri()).split()
    for program in (command[0], "pdftotext"):
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not installed")
    Summary(STRAINED).save(folder / f"report.{request.param}")
    subprocess.run(command, cwd=folder, capture_output=True, timeout=300, check=True)
    text = subprocess.check_output(["pdftotext", "-layout", "report.pdf", "-"], cwd=folder, encoding="utf-8")
    text = re.sub("[\N{MINUS SIGN}\N{NON-BREAKING HYPHEN}]", "-", text)
    return re.sub(" +", " ", text).split("\f")[:-1]


def test_every_cell_of_a_table_is_printed_once_and_on_one_line(pages):
    text = "".join(pages)
    cells = []
    for table in TABLES:
        for row in table.rows:
            cells += [cell for cell in row if isinstance(cell, NumberCell)]
    assert [cell for cell in cells if text.count(cell) != 1] == []


def test_a_column_of_words_wraps_rather_than_being_lost(pages):
    words = "".join(pages).split()
    assert [word for word in GLOSS.split() if words.count(word) < 2] == []


def test_a_number_in_a_sentence_keeps_its_sign(pages):
    assert re.findall(r"-7,(\d+)\.5", "".join(pages)) == [str(number) for number in range(100, 200)]


def test_flow_figures_split_no_word(pages):
    text = "".join(pages)
    words = text[text.index("Flow of 2 arms") : text.index("Flow of 14 arms")].split()
    assert words.count("Psychoeducation") == 3
    assert words.count("households") == 3 + 2 * 4 + 4 * 4 + 7 * 5
    assert [word for word in " ".join(ARMS).split() if word not in words] == []


def test_the_appendix_starts_a_page(pages):
    assert pages[-1].split()[0] == "Appendix"


def test_no_page_parts_a_table_from_its_caption_or_footnote(pages):
    for page in pages:
        lines = [line.strip() for line in page.splitlines() if line.strip() and not line.strip().isdigit()]
        assert not lines[-1].startswith(("A caption", "(continued)", "Flow of"))
        assert lines[0] != "A footnote."


@needs_pdflatex
@pytest.mark.parametrize("size", [10, 12])
def test_a_saved_report_can_be_input_with_booktabs_alone(tmp_path, size):
    Summary(STRAINED).save(tmp_path / "report.tex")
    compile_latex([r"\input{report}", r"\typeout{The paper goes on}"], tmp_path, size)
    assert "The paper goes on" in (tmp_path / "paper.log").read_text(errors="replace")
