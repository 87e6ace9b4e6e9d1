"""Run the installed command in a folder of its own, and read what it prints."""

import contextlib
import csv
import io
import json
import shlex
import tempfile
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

from tests.compatibility.calls.values import PROSE


@contextlib.contextmanager
def folder_with(files):
    """Work in a new folder that holds these files, given as bytes by name."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, content in files.items():
            Path(name).write_bytes(content)
        yield


def standard_input(content):
    """Return a context in which standard input holds these bytes."""
    return mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))


def as_file(data):
    """Return a table as the bytes of a CSV file."""
    return data.to_csv(index=False).encode()


@cache
def _main():
    """Return the function behind the command `clusterate`."""
    (script,) = entry_points(group="console_scripts", name="clusterate")
    return script.load()


class CommandError(Exception):
    """A command ended with a status other than 0."""

    def __init__(self, status, message):
        super().__init__(f"Status {status}: {message}")
        self.status = status


def run(line):
    """Return what the command prints, or raise CommandError."""
    output = io.StringIO()
    errors = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        status = _main()(shlex.split(line))
    if status:
        raise CommandError(status, errors.getvalue())
    return output.getvalue()


def _typed(cell):
    """Return a cell as a number if it is one, and otherwise as it is."""
    try:
        return float(cell)
    except ValueError:
        return cell


def csv_columns(text):
    """Return a CSV file's heading as "columns", and its cells by column as "csv"."""
    reader = csv.DictReader(io.StringIO(text.removeprefix("\ufeff")))
    rows = list(reader)
    cells = {name: [_typed(row[name]) for row in rows] for name in reader.fieldnames}
    return {"columns": reader.fieldnames, "csv": cells}


def _fields(value, prefix=""):
    """Yield the path of every field at any depth, such as design.arms.label."""
    if isinstance(value, list):
        for item in value:
            yield from _fields(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            if key not in PROSE:
                yield from _fields(item, f"{prefix}{key}.")


def json_fields(text):
    """Return a JSON document as "json", and the paths of its fields, those of prose too, as "fields"."""
    document = json.loads(text)
    return {"json": document, "fields": sorted(set(_fields(document)))}
