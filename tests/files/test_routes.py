"""A file gives the same table and warnings by every route, and an analysis reads only the columns that it uses."""

import io
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clusterate as cl
from clusterate._files import parsers
from tests.files.helpers import force_route

N_ROWS = 600
RNG = np.random.default_rng(0)
COLUMNS = {
    "whole": RNG.integers(-5, 400, N_ROWS).astype(str),
    "measured": RNG.normal(size=N_ROWS).astype(str),
    "three places": np.char.mod("%.3f", RNG.uniform(1, 9, N_ROWS)),
    "dotted ids": np.array([f"{i % 40}.{1 + i % 9}" for i in range(N_ROWS)]),
    "words": RNG.choice(["Cash", "None", "Köln", '"a,b;c"', "NA"], N_ROWS),
    "gappy": RNG.choice(["", "NA", "0.5", "12", "."], N_ROWS),
    "empty": np.full(N_ROWS, ""),
}
ODD = [
    *("007", "1e5", "1E2", "3.10", "+5", "-0", "1.0", " 7 ", "0x10", "inf", "NAN", "+nan", "1_0", "True", "5%", "(5)"),
    *("#DIV/0!", ".a", "-99", "refused", "", "9007199254740993", "1e999", "1.", ".5", '"1,5"', '"1.234,5"', '"a\nb"'),
    *('5"', ' "a,b"', "Total", "1,2", "\u22123", "\u00a07", '"12"', "1d5"),
]
ENDINGS = [
    "",
    "\n",
    "\n\n",
    "\n{sep}{sep}\n",
    "\nTotal{sep}{sep}\n",
    "\nSource: us\n",
    "\na{sep}b{sep}c\n1{sep}2{sep}3",
    "\n1{sep}2",
]


def read_by(route, path, **options):
    """The frame with its warnings and attrs, or an empty frame with the error."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True, action="always") as caught:
        force_route(patch, route)
        patch.setattr(parsers, "_BATCH_BYTES", 8192)
        try:
            frame = cl.read_data(path, **options)
        except cl.DataError as error:
            return pd.DataFrame(), str(error)
    return frame, ([str(warning.message) for warning in caught], frame.attrs)


def with_mark(cell, mark):
    """The cell with this decimal mark. A lone point is a missing value, and stays."""
    return cell if cell == "." else cell.replace(".", mark)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    kinds=st.lists(st.sampled_from(list(COLUMNS)), min_size=3, max_size=3),
    odd=st.lists(st.tuples(st.sampled_from([0, 550, N_ROWS - 1]), st.integers(0, 2), st.sampled_from(ODD)), max_size=2),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    title=st.sampled_from(["", "Our trial\n\n"]),
    ending=st.sampled_from(ENDINGS),
    line_end=st.sampled_from(["\n", "\r\n"]),
    options=st.sampled_from([{}, {}, {"na_values": [-99, "refused", 12]}, {"decimal": "."}, {"text_columns": "b"}]),
)
def test_every_route_agrees(tmp_path_factory, kinds, odd, style, title, ending, line_end, options):
    sep, mark = style
    path = tmp_path_factory.getbasetemp() / "routes.csv"
    columns = [COLUMNS[kind] for kind in kinds]
    rows = []
    for cells in zip(*columns, strict=True):
        rows.append([with_mark(cell, mark) for cell in cells])
    for row, column, cell in odd:
        rows[row][column] = cell
    text = title + "\n".join(map(sep.join, ["abc", *rows])) + ending.format(sep=sep)
    path.write_bytes(text.replace("\n", line_end).encode())
    expected, expected_messages = read_by("careful", path, **options)
    for route in ("pyarrow", "pandas"):
        frame, messages = read_by(route, path, **options)
        pd.testing.assert_frame_equal(frame, expected, check_exact=True)
        assert messages == expected_messages


@pytest.fixture
def trial(tmp_path):
    data = cl.datasets.simulate_trial().assign(share="5%", last=0.25)
    data.to_csv(tmp_path / "trial.csv", index=False)
    return data, tmp_path / "trial.csv"


def test_an_analysis_splits_only_its_columns_and_warns_of_no_other(trial, monkeypatch):
    data, path = trial
    batches = parsers.ArrowParser._batches
    asked = []

    def recording_batches(parser, positions):
        asked.extend(positions)
        return batches(parser, positions)

    monkeypatch.setattr(parsers.ArrowParser, "_batches", recording_batches)
    formula = "y ~ treat + x1 | block / cluster"
    assert cl.ate(formula, path).tidy().equals(cl.ate(formula, data).tidy())
    assert list(data.columns[asked]) == ["block", "cluster", "treat", "x1", "y"]


def test_a_parsed_frame_can_be_edited(trial):
    frame, _ = read_by("pyarrow", trial[1])
    frame.loc[0, ["y", "cluster"]] = 7
    assert frame.loc[0, "y"] == 7


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a,b\n1,2\n")))
    assert cl.read_data("-").to_dict("list") == {"a": [1], "b": [2]}
