"""save() writes a file whole or not at all, and never over the data."""

import errno
import io
import os
import stat
import sys
import threading
from pathlib import Path

import pytest

import clusterate as cl
from clusterate._reporting import saving

FORMULA = "water ~ treat | pair / site"
OSNAP = cl.datasets.load_osnap()
SUMMARY = cl.ate(FORMULA, OSNAP).summary()
TEXT = SUMMARY.as_text() + "\n"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and devices")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    OSNAP.to_csv("trial.csv", index=False)
    Path("old.txt").write_text("old report")


def folder_content():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def assert_refused(saved, path):
    before = folder_content()
    with pytest.raises(cl.ClusterateError, match=r"holds data that was read.*Choose another name"):
        saved.save(path)
    assert folder_content() == before


def failing(code):
    def function(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    return function


@pytest.fixture
def read_only_folder(monkeypatch):
    """Root could write in a folder of any mode, so the refusal of a new file is simulated."""

    def open_existing(path, mode, **keywords):
        if not os.path.exists(path):
            raise OSError(errno.EACCES, "Permission denied")
        return open(path, mode, **keywords)

    monkeypatch.setattr(saving, "open", open_existing, raising=False)
    monkeypatch.setattr(os, "access", lambda path, mode: not os.path.isdir(path))


@pytest.mark.parametrize(
    "analyse",
    [
        lambda: cl.ate(FORMULA, "trial.csv").summary(),
        lambda: cl.ate(FORMULA, Path("trial.csv")).table(),
        lambda: cl.ate(FORMULA, cl.read_data("~/trial.csv").copy()).summary(),
        lambda: cl.impact_table(FORMULA, "trial.csv"),
        lambda: cl.report(FORMULA, "trial.csv"),
    ],
)
def test_nothing_is_saved_over_its_data(analyse):
    assert_refused(analyse(), "trial.csv")


@pytest.mark.parametrize("path", ["~/trial.csv", "./trial.csv", "absent/../trial.csv"])
def test_the_data_is_known_by_any_path(path):
    cl.read_data(Path("trial.csv").absolute())
    assert_refused(SUMMARY, path)


@posix_only
@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(("read", "saved"), [("trial.csv", "link.txt"), ("link.txt", "trial.csv")])
def test_the_data_is_known_through_a_link(link, read, saved):
    link("trial.csv", "link.txt")
    cl.read_data(read)
    assert_refused(SUMMARY, saved)


def test_the_data_is_known_from_another_folder(tmp_path, monkeypatch):
    cl.read_data("trial.csv")
    os.mkdir("results")
    monkeypatch.chdir("results")
    assert_refused(SUMMARY, tmp_path / "trial.csv")
    SUMMARY.save("trial.csv")
    assert Path("trial.csv").read_text() == SUMMARY.as_csv()


def test_data_that_was_renamed_or_edited_is_still_data():
    cl.read_data("trial.csv")
    os.rename("trial.csv", "renamed.csv")
    OSNAP.head(50).to_csv("trial.csv")
    assert_refused(SUMMARY, "renamed.csv")
    assert_refused(SUMMARY, "trial.csv")


@pytest.mark.parametrize("library", ["pandas.read_csv", "polars.read_csv", "polars.scan_csv", "duckdb.read_csv"])
def test_data_that_another_library_read(library):
    module, function = library.split(".")
    read = getattr(pytest.importorskip(module), function)
    OSNAP.assign(**{f"{module}_{function}": 1}).to_csv("theirs.csv", index=False)
    assert_refused(cl.ate(FORMULA, read("theirs.csv")).summary(), "theirs.csv")


def test_data_from_standard_input(monkeypatch):
    with open("trial.csv") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        cl.read_data("-")
    assert_refused(SUMMARY, "trial.csv")

    OSNAP.head(41).to_csv("piped.csv", index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("piped.csv").read_bytes())))
    cl.read_data("-")
    assert_refused(SUMMARY, "piped.csv")


@pytest.mark.parametrize("sep", [",", ";", "\t"])
def test_a_file_of_which_some_rows_were_piped(monkeypatch, sep):
    whole = OSNAP.add_prefix(f"piped {ord(sep)} ")
    whole.to_csv("whole.csv", sep=sep, index=False)
    some_rows = whole.head(5).to_csv(sep=sep, index=False).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(some_rows)))
    cl.read_data("-")
    assert_refused(SUMMARY, "whole.csv")

    whole.assign(estimate=1).to_csv("other.csv", sep=sep, index=False)
    SUMMARY.save("other.csv")
    assert "piped" not in Path("other.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("sep", [",", ";"])
def test_a_set_of_assignments_that_was_read_is_data(sep):
    allowed = cl.balanced_assignments(OSNAP, on=["water"], cluster="site", block="pair", keep=0.5, rng=1)
    allowed.to_frame().to_csv("set.csv", index=False, sep=sep)
    cl.assign(OSNAP, cluster="site", block="pair", assignments="set.csv", rng=1)
    assert_refused(SUMMARY, "set.csv")


def test_a_table_can_be_saved_read_back_and_saved_again():
    result = cl.ate(FORMULA, "trial.csv")
    for digits in (1, 2, 3):
        table = result.table(digits)
        table.save("table.csv")
        assert Path("table.csv").read_text("utf-8-sig") == table.as_csv()
        with pytest.warns(cl.ClusterateWarning):  # of its caption
            cl.read_data("table.csv")


def test_data_that_took_the_place_of_a_table_is_data():
    SUMMARY.save("table.csv")
    OSNAP.to_csv("table.csv", index=False)
    cl.read_data("table.csv")
    assert_refused(SUMMARY, "table.csv")


def test_the_name_of_data_that_was_removed_is_free():
    cl.read_data("trial.csv")
    os.remove("trial.csv")
    SUMMARY.save("trial.csv")
    SUMMARY.save("trial.csv")
    assert Path("trial.csv").read_text() == SUMMARY.as_csv()


@pytest.mark.parametrize("earlier", ["short", "long " * 2000])
@pytest.mark.parametrize("folder_is_read_only", [False, True])
def test_a_full_disk_leaves_the_earlier_file(request, earlier, folder_is_read_only):
    resource = pytest.importorskip("resource")
    Path("old.txt").write_text(earlier)
    before = folder_content()
    if folder_is_read_only:
        request.getfixturevalue("read_only_folder")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large: 'old\.txt'$"):
            SUMMARY.save("old.txt")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert folder_content() == before


@pytest.mark.parametrize(
    ("path", "error", "message"),
    [("absent/new.txt", FileNotFoundError, "does not exist"), ("folder.txt", IsADirectoryError, "is a folder")],
)
def test_a_wrong_path_raises_pythons_usual_error(path, error, message):
    os.mkdir("folder.txt")
    with pytest.raises(error, match=message) as caught:
        SUMMARY.save(path)
    assert Path(caught.value.filename) == Path(path)


@pytest.mark.usefixtures("read_only_folder")
@pytest.mark.parametrize("earlier", ["short", "long " * 2000])
def test_a_read_only_folder_takes_no_new_file_but_its_files_can_be_written(earlier):
    Path("old.txt").write_text(earlier)
    SUMMARY.save("old.txt")
    assert Path("old.txt").read_text() == TEXT
    with pytest.raises(PermissionError, match="is read-only"):
        SUMMARY.save("new.txt")


@pytest.mark.parametrize(
    ("function", "code"), [("replace", errno.EBUSY), ("chmod", errno.EPERM), ("fsync", errno.EINVAL)]
)
def test_a_mount_that_allows_only_plain_writing(monkeypatch, function, code):
    monkeypatch.setattr(os, function, failing(code))
    SUMMARY.save("old.txt")
    assert Path("old.txt").read_text() == TEXT
    assert sorted(os.listdir()) == ["old.txt", "trial.csv"]


@posix_only
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_and_permissions_are_kept(link):
    os.chmod("old.txt", 0o640)
    link("old.txt", "link.txt")
    SUMMARY.save("link.txt")
    assert Path("old.txt").read_text() == TEXT
    assert os.path.samefile("old.txt", "link.txt")
    assert stat.S_IMODE(os.stat("old.txt").st_mode) == 0o640


@posix_only
def test_a_pipe_is_written_to():
    os.mkfifo("pipe.txt")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe.txt").read_text()), daemon=True)
    reader.start()
    SUMMARY.save("pipe.txt")
    reader.join(30)
    assert received == [TEXT]
    assert Path("pipe.txt").is_fifo()


@posix_only
def test_a_link_to_an_open_descriptor_is_added_to():
    with open("old.txt", "a") as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "log.txt")
        SUMMARY.save("log.txt")
    assert Path("old.txt").read_text() == "old report" + TEXT
