"""The command line fails in one line, and never damages a file."""

import errno
import io
import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import clusterate as cl
from clusterate._cli import main
from clusterate._reporting import data_files

FORMULA = "water ~ treat | pair / site"
FIT = ["fit", "osnap.csv", FORMULA]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and devices")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cl.datasets.load_osnap().to_csv("osnap.csv", index=False)
    Path("old.txt").write_text("old report")
    Path("old.png").write_text("old plot")


def folder_content():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def fail(capsys):
    """Runs a command that must fail in one line and leave the folder as it was."""

    def fail(*argv, status=1):
        before = folder_content()
        assert main(argv) == status
        printed = capsys.readouterr()
        assert folder_content() == before
        assert not printed.out
        (line,) = printed.err.splitlines()
        return line

    return fail


def raising(error):
    def function(*args, **kwargs):
        raise error

    return function


@pytest.mark.parametrize(
    ("flags", "start"),
    [
        (["out.JSON"], "{"),
        (["out.csv"], '"term"'),
        (["out.md"], "**Average"),
        (["out.html"], "<!DOCTYPE html>"),
        (["out.tex"], "% The preamble"),
        (["out.log"], "Average"),
        (["out.csv", "--format", "json"], "{"),
    ],
)
def test_the_suffix_picks_the_format_unless_one_is_named(capsys, flags, start):
    assert main([*FIT, "--output", *flags]) == 0
    assert Path(flags[0]).read_text().startswith(start)
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["fit", "osnaps.csv", FORMULA, "--output", "old.txt"], "no such file"),
        (["fit", ".", FORMULA], "folder"),
        (["fit", "osnap.csv", "watter ~ treat", "--output", "old.txt"], "Did you mean 'water'?"),
        ([*FIT, "--output", "."], "This is a folder"),
        ([*FIT, "--output", "new/"], "This is a folder"),
        ([*FIT, "--output", "absent/out.txt"], "does not exist"),
        ([*FIT, "--output", "./osnap.csv"], "This is the data file"),
        ([*FIT, "--format", "text", "--output", "new.png", "--plot", "./new.png"], "also the --output file"),
    ],
)
def test_wrong_paths(fail, argv, message):
    assert message in fail(*argv)


@posix_only
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_to_the_data_file_is_not_overwritten(fail, link):
    link("osnap.csv", "link.csv")
    assert "This is the data file" in fail(*FIT, "--output", "link.csv")


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize(
    "argv",
    [
        ["fit", "-", FORMULA],
        ["report", "-", FORMULA],
        ["power", "--data", "-", "--cluster", "site", "--outcome", "water", "--power", "0.8", "--n-clusters", "20"],
    ],
)
def test_data_from_standard_input_is_refused_before_the_analysis(fail, monkeypatch, argv, is_piped):
    monkeypatch.setattr(data_files, "_piped", set())  # as in a new process
    for function in ("ate", "report", "power_inputs"):
        monkeypatch.setattr(cl, function, raising(AssertionError("the analysis began")))
    with open("osnap.csv") as stdin:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.buffer.read())) if is_piped else stdin)
        assert "This is the data file" in fail(*argv, "--output", "osnap.csv")


@posix_only
@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_data_from_a_real_pipe_is_not_overwritten(name):
    before = Path("osnap.csv").read_bytes()
    argv = [sys.executable, "-m", "clusterate", "fit", name, FORMULA, "--output", "osnap.csv"]
    environment = os.environ | {"PYTHONPATH": str(Path(cl.__file__).parents[1])}
    done = subprocess.run(argv, input=before, capture_output=True, env=environment, check=False)
    assert done.returncode == 1
    assert b"This is the data file" in done.stderr
    assert Path("osnap.csv").read_bytes() == before


@pytest.mark.parametrize(("path", "message"), [("absent/out.txt", "does not exist"), ("out.docx", "'word' extra")])
def test_a_refusal_comes_before_the_data_is_read(fail, monkeypatch, path, message):
    monkeypatch.setitem(sys.modules, "docx", None)
    assert message in fail("report", "absent.csv", FORMULA, "--output", path)


def test_a_read_only_file_is_not_replaced(fail, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "old.txt")  # root could write any mode
    assert "read-only" in fail(*FIT, "--output", "old.txt")


@posix_only
def test_replacing_follows_a_link_and_keeps_permissions():
    os.chmod("old.txt", 0o640)
    os.symlink("old.txt", "link.txt")
    assert main([*FIT, "--output", "link.txt"]) == 0
    assert Path("link.txt").is_symlink()
    assert Path("old.txt").read_text().startswith("Average")
    assert stat.S_IMODE(os.stat("old.txt").st_mode) == 0o640


def test_a_new_file_has_the_usual_permissions():
    assert main([*FIT, "--output", "new.txt"]) == 0
    assert os.stat("new.txt").st_mode == os.stat("old.txt").st_mode


@posix_only
def test_an_open_descriptor_is_added_to():
    with open("old.txt", "a") as log:
        assert main([*FIT, "--output", f"/dev/fd/{log.fileno()}"]) == 0
    assert Path("old.txt").read_text().startswith("old reportAverage")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "Cannot write --output 'old.txt'. No space left"),
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "Out of memory"),
        (RuntimeError("two\nlines"), 1, "Unexpected RuntimeError: two lines"),
    ],
)
def test_a_failure_while_writing_leaves_the_file_whole(fail, monkeypatch, error, status, message):
    if sys.flags.dev_mode and isinstance(error, RuntimeError):
        pytest.skip("development mode shows the traceback")
    monkeypatch.setattr(os, "fsync", raising(error))
    assert message in fail(*FIT, "--output", "old.txt", status=status)


def test_a_missing_extra_is_named(fail, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "'plot' extra" in fail(*FIT, "--output", "old.txt", "--plot", "old.png")


def test_a_console_that_lacks_a_character(fail, monkeypatch):
    cl.datasets.load_osnap().rename(columns={"water": "вода"}).to_csv("osnap.csv", index=False)
    argv = ["fit", "osnap.csv", "вода ~ treat | pair / site"]
    console = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(console, encoding="ascii"))
    assert "PYTHONIOENCODING=utf-8" in fail(*argv)
    assert main([*argv, "--format", "json"]) == 0
    assert json.loads(console.getvalue())["design"]["outcome"] == "вода"


@posix_only
def test_a_closed_pipe(fail, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert "pipe was closed" in fail(*FIT, status=141)


@posix_only
def test_as_a_module_between_standard_streams():
    argv = [sys.executable, "-m", "clusterate", "fit", "/dev/stdin", FORMULA, "--output", "/dev/stdout"]
    environment = os.environ | {"PYTHONPATH": str(Path(cl.__file__).parents[1])}
    with open("old.txt", "a") as log:
        subprocess.run(argv, input=Path("osnap.csv").read_bytes(), stdout=log, env=environment, check=True)
    assert Path("old.txt").read_text().startswith("old reportAverage treatment effect on water")


class TestPlots:
    @pytest.fixture(autouse=True)
    def _matplotlib(self):
        pytest.importorskip("matplotlib")

    @pytest.mark.parametrize(
        ("command", "name", "signature"),
        [("fit", "old.png", b"\x89PNG"), ("impact", "new.PDF", b"%PDF"), ("balance", "new.svg", b"<?xml")],
    )
    def test_the_figure_is_saved_beside_the_report(self, capsys, command, name, signature):
        assert main([command, "osnap.csv", FORMULA, "--alpha", "0.1", "--plot", name]) == 0
        assert Path(name).read_bytes().startswith(signature)
        assert "90%" in capsys.readouterr().out

    def test_a_failed_plot_leaves_both_files_whole(self, fail, monkeypatch):
        monkeypatch.setattr(cl.Results, "plot", raising(MemoryError()))
        assert "Out of memory" in fail(*FIT, "--output", "old.txt", "--plot", "old.png")

    @pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
    def test_a_failed_report_leaves_the_plot_whole(self, fail):
        assert "Cannot write --output" in fail(*FIT, "--output", "/dev/full", "--plot", "old.png")


def test_repeated_flag_is_refused(capsys):
    assert main(["impact", "trial.csv", "y ~ treat", "--weights", "g", "--weights", "h"]) == 2
    assert "--weights" in capsys.readouterr().err
