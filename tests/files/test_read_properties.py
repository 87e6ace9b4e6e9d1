"""Round trips of generated trials, and arbitrary text."""

import csv
import io
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clusterate import ClusterateWarning, DataError
from clusterate._files import read_data
from tests.files.helpers import values

pytestmark = pytest.mark.usefixtures("route")

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)

trial_rows = st.lists(
    st.tuples(
        st.sampled_from(["01", "1", "001", "10", "02"]),
        st.integers(-(2**63), 2**63 - 1) | st.none(),
        st.sampled_from(["None", "Cash, monthly", 'The "full" grant', "Café; crèche", "two\nlines", "a|b"]),
        st.floats(allow_nan=False, allow_infinity=False) | st.none(),
    ),
    max_size=12,
)
# Leading zeros and a plain fraction, so that neither the ids nor the decimal mark are in doubt.
ANCHOR = ("07", 1, "None", 0.05)
NAMES = ["school", "pupil", "arm", "score"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("generated")


def rows_of(frame):
    return list(zip(*values(frame).values(), strict=True))


@seeded
@given(
    rows=trial_rows,
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    missing=st.sampled_from(["", "NA", ".", "#N/A"]),
)
def test_text_round_trip(folder, rows, separator, decimal, encoding, line_end, quoting, missing):
    def written(value):
        if value is None:
            return missing
        if isinstance(value, float):
            return repr(value).replace(".", decimal)
        return value

    rows = [*rows, ANCHOR]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([NAMES, *(map(written, row) for row in rows)])
    (folder / "trial.csv").write_bytes(text.getvalue().encode(encoding))
    frame = read_data(folder / "trial.csv")
    assert list(frame) == NAMES
    assert rows_of(frame) == rows


@seeded
@given(
    cents=st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ".,", " ,", "\u00a0,", "'."]),
)
def test_thousands_round_trip(folder, cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    (folder / "trial.csv").write_text("id;y\n" + "".join(f"1;{cell}\n" for cell in cells), encoding="utf-8")
    assert read_data(folder / "trial.csv")["y"].tolist() == [amount / 100 for amount in cents]


@settings(seeded, max_examples=30)
@given(rows=trial_rows)
def test_parquet_round_trip(folder, rows):
    rows = [*rows, ANCHOR]
    pd.DataFrame(rows, columns=NAMES, dtype=object).to_parquet(folder / "trial.parquet")
    assert rows_of(read_data(folder / "trial.parquet")) == rows


@settings(seeded, max_examples=300)
@given(st.lists(st.sampled_from([*',,,;\t\n\n\n\r" .-%(01é\x00', "a", "b", "25", "NA", "Total", "1e9"]), max_size=40))
def test_any_text_gives_a_table_or_a_data_error(folder, pieces):
    (folder / "any.csv").write_bytes("".join(pieces).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ClusterateWarning)
        try:
            frame = read_data(folder / "any.csv")
        except DataError:
            return
    assert len(frame) > 0
    assert frame.columns.is_unique
    assert all(name and name == name.strip() for name in frame)
