"""The examples in the README and the manual run, each page in an empty folder."""

import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot
import pytest

import clusterate as cl
from clusterate._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cl.ClusterateWarning)
        for code in blocks(page, "python"):
            exec(compile(code, page.name, "exec"), namespace)
    matplotlib.pyplot.close("all")
    printed = capsys.readouterr().out
    assert namespace["cl"] is cl
    for shown in blocks(page, 'text title="Output"'):
        assert shown in printed
    for figure in re.findall(r"\]\(figures/(tutorial-[\w-]+\.png)\)", page.read_text(encoding="utf-8")):
        assert (tmp_path / figure).exists()


def test_the_tutorial_goes_from_its_file_to_the_report_in_one_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "tutorial.md"
    exec(blocks(page, "python")[0], {})
    (command,) = blocks(page, "sh")
    assert main(shlex.split(command.replace("\\\n", ""))[1:]) == 0
    assert "Effects on Reading score, by subgroup" in Path("study.html").read_text(encoding="utf-8")
