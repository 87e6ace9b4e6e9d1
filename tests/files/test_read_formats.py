"""Excel, Stata, SPSS, SAS and Parquet files."""

import datetime
import re
import struct
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
import xlwt

from clusterate import ClusterateWarning, DataError
from clusterate._files import read_data
from tests.files.helpers import values

ROWS = [["school", "treat", "score"], ["01", 0, 1.234], ["1", 1, None], ["02", 1, 980]]
EXPECTED = {"school": ["01", "1", "02"], "treat": [0, 1, 1], "score": [1.234, None, 980]}
TRIAL = pd.DataFrame(EXPECTED)
ARMS = {0: "Control", 1: "Tutoring"}

WRITERS = {
    "xlsx": lambda path: TRIAL.to_excel(path, index=False, engine="openpyxl"),
    "old.dta": lambda path: TRIAL.to_stata(path, write_index=False, version=114),
    "dta": lambda path: TRIAL.to_stata(path, write_index=False, version=118),
    "dta.gz": lambda path: TRIAL.to_stata(path, write_index=False, version=117),
    "sav": lambda path: pyreadstat.write_sav(TRIAL, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(TRIAL, str(path), compress=True),
    "xpt": lambda path: pyreadstat.write_xport(TRIAL, str(path)),
    "parquet": lambda path: TRIAL.to_parquet(path),
    "ods": lambda path: TRIAL.to_excel(path, index=False, engine="odf"),
    "rds": lambda path: rdata.write_rds(path, TRIAL.astype({"school": object})),
    "feather": lambda path: TRIAL.to_feather(path),
}


@pytest.fixture
def workbook(tmp_path):
    def save(sheets, merged=(), hidden=(), edit=(b"", b"")):
        book = openpyxl.Workbook()
        book.remove(book.active)
        if not isinstance(sheets, dict):
            sheets = {"Data": sheets}
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        book.save(tmp_path / "draft.xlsx")
        with zipfile.ZipFile(tmp_path / "draft.xlsx") as draft, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as final:
            for name in draft.namelist():
                final.writestr(name, re.sub(*edit, draft.read(name)))
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_values(tmp_path, suffix):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](path)
    assert values(read_data(path)) == EXPECTED
    assert values(read_data(path, na_values=980))["score"] == [1.234, None, None]
    assert values(read_data(path, na_values={"treat": 0}))["treat"] == [None, 1, 1]
    assert values(read_data(path, text_columns=["treat"]))["treat"] == ["0", "1", "1"]
    with pytest.raises(DataError, match="sep= does not apply"):
        read_data(path, sep=",")


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match="cut short"):
        read_data(path)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [("xlsx", "python_calamine", "excel"), ("sav", "pyreadstat", "spss"), ("parquet", "pyarrow", "parquet")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, suffix, module, extra):
    path = tmp_path / f"trial.{suffix}"
    WRITERS[suffix](path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"'{extra}' extra"):
        read_data(path)


def test_excel_title_offset_and_total(workbook):
    path = workbook([["Reading trial"], [], *([None, *row] for row in ROWS), [None, "Total", 2, 981.234]])
    with pytest.warns(ClusterateWarning) as caught:
        assert values(read_data(path)) == EXPECTED
    assert "header_row=3" in str(caught[0].message)
    assert "row 7" in str(caught[1].message)


def test_excel_stored_numbers_are_never_reread_as_text(workbook):
    path = workbook([["id", "y"], [1, 1.234], [2, "2,5"], [3, "1.234"]])
    assert values(read_data(path))["y"] == [1.234, 2.5, 1234]


def test_excel_cell_types(workbook):
    day = datetime.datetime(2021, 3, 14)
    path = workbook(
        [["id", "passed", "day", "y"], [1, True, day, "#N/A"], [2, False, day, "#DIV/0!"], [3, True, None, 1]]
    )
    with pytest.warns(ClusterateWarning, match="#DIV/0!"):
        frame = read_data(path)
    assert frame["passed"].dtype == bool
    assert values(frame)["day"] == ["2021-03-14", "2021-03-14", None]
    assert values(frame)["y"] == [None, None, 1]


def test_excel_merged_cells_fill_their_rows(workbook):
    path = workbook([["school", "y"], ["Oak", 1], [None, 2], ["Elm", 3], [None, 4]], merged=["A2:A3"])
    assert values(read_data(path))["school"] == ["Oak", "Oak", "Elm", None]


def test_excel_wrong_declared_size_loses_nothing(workbook):
    assert values(read_data(workbook(ROWS, edit=(b'ref="A1:C4"', b'ref="A1:B2"')))) == EXPECTED


@pytest.mark.parametrize("stored", [b"</f><v/>", b"</f><v>0</v>"])
def test_excel_uncalculated_formulas_are_missing(workbook, stored):
    path = workbook([["x", "y"], [1, "=A2*2"], [2, 4]], edit=(rb"</f><v ?(/>|></v>)", stored))
    with pytest.warns(ClusterateWarning, match="1 formula with no stored result: 'B2'"):
        assert values(read_data(path))["y"] == [None, 4]


def test_excel_calculated_formulas_give_their_results(workbook):
    path = workbook([["x", "y"], [0, "=0"], [2, "=4"]], edit=(rb"(\d)</f><v ?(/>|></v>)", rb"\1</f><v>\1</v>"))
    assert values(read_data(path))["y"] == [0, 4]


def test_excel_rounded_ids_are_reported(workbook):
    with pytest.warns(ClusterateWarning, match="15 digits"):
        read_data(workbook([["id", "y"], [1.23456789012345e17, 1], [2, 2]]))


def test_excel_data_is_found_beside_documentation(workbook):
    sheets = {"Cover": [["Reading trial"]], "Codebook": ROWS, "Pupils": ROWS, "Old": ROWS, "Empty": []}
    with pytest.warns(ClusterateWarning, match="'Pupils', and not 'Cover', 'Codebook', 'Old'\\."):
        assert values(read_data(workbook(sheets, hidden=["Old"]))) == EXPECTED


def test_excel_several_tables_need_a_choice(workbook):
    path = workbook({"Baseline": ROWS[:3], "Endline": ROWS})
    with pytest.raises(DataError, match=r"'Baseline', 'Endline'.*sheet="):
        read_data(path)
    with pytest.raises(DataError, match="Did you mean 'Endline'"):
        read_data(path, sheet="endline")
    assert values(read_data(path, sheet="Endline")) == values(read_data(path, sheet=1)) == EXPECTED


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_labels_and_extended_missing_values(tmp_path, version):
    path = tmp_path / "trial.dta"
    pd.DataFrame({"treat": np.int8([0, 1, 1]), "y": np.int32([5, 123456789, 7])}).to_stata(
        path,
        write_index=False,
        version=version,
        value_labels={"treat": ARMS, "y": {5: "Low", 123456789: "Refused"}},
        variable_labels={"y": "Score"},
    )
    # pandas cannot write .a, so put its code in place of a marker.
    path.write_bytes(path.read_bytes().replace(struct.pack("=i", 123456789), struct.pack("=i", 2147483622)))
    frame = read_data(path)
    assert values(frame) == {"treat": [0, 1, 1], "y": [5, None, 7]}
    assert frame["treat"].dtype == np.int64
    assert frame.attrs["value_labels"] == {"treat": ARMS, "y": {5: "Low"}}
    assert frame.attrs["variable_labels"] == {"y": "Score"}


def test_stata_label_sets_need_not_share_the_variables_name(tmp_path):
    path = tmp_path / "trial.dta"
    pyreadstat.write_dta(TRIAL, str(path), variable_value_labels={"treat": ARMS})
    assert read_data(path).attrs["value_labels"] == {"treat": ARMS}


def test_old_stata_code_pages(tmp_path):
    path = tmp_path / "trial.dta"
    pd.DataFrame({"town": ["Омск".encode("cp1251").decode("latin-1")]}).to_stata(path, write_index=False, version=114)
    assert values(read_data(path, encoding="cp1251")) == {"town": ["Омск"]}
    with pytest.warns(ClusterateWarning, match="encoding="):
        read_data(path)


def test_declared_text_stays_text_unless_it_holds_quantities(tmp_path):
    path = tmp_path / "trial.dta"
    written = {"region": ["1", "2", ""], "y": ["1.5", "NA", "3"], "arm": [" None", "Cash ", ""]}
    pd.DataFrame(written).to_stata(path, write_index=False)
    assert values(read_data(path)) == {"region": ["1", "2", None], "y": [1.5, None, 3], "arm": ["None", "Cash", None]}


def test_spss_labels_and_declared_missing_values(tmp_path):
    path = tmp_path / "trial.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"treat": [0, 1, 9], "y": [-98.0, 2.5, -91.0], "sex": ["m", "x", "f"]}),
        str(path),
        column_labels={"y": "Score"},
        variable_value_labels={"treat": ARMS, "sex": {"m": "Boy"}},
        missing_ranges={"treat": [9], "y": [{"lo": -99, "hi": -90}], "sex": ["x"]},
    )
    frame = read_data(path)
    assert values(frame) == {"treat": [0, 1, None], "y": [None, 2.5, None], "sex": ["m", None, "f"]}
    assert frame.attrs["value_labels"] == {"treat": ARMS, "sex": {"m": "Boy"}}
    assert frame.attrs["variable_labels"] == {"y": "Score"}


def test_spss_portable(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"Y": [1.5, np.nan]}), str(tmp_path / "trial.por"))
    assert values(read_data(tmp_path / "trial.por")) == {"Y": [1.5, None]}


def test_sas_data_set():
    # Written by write_sas of R's haven, with the special missing value .A in the second row.
    frame = read_data(Path(__file__).parent / "trial.sas7bdat.gz")
    assert values(frame) == EXPECTED | {"score": [1.5, None, 0]}
    assert frame.attrs["variable_labels"] == {"score": "Reading score"}


def test_sas_transport_cut_between_records(tmp_path):
    path = tmp_path / "trial.xpt"
    pyreadstat.write_xport(pd.DataFrame(np.ones((10, 3)), columns=["a", "b", "c"]), str(path))
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.raises(DataError, match="cut short"):
        read_data(path)


def test_parquet_types(tmp_path):
    table = {
        "id": pa.array([2**53 + 1, None, 2**53]),
        "hash": pa.array([2**64 - 1, None, 1], pa.uint64()),
        "small": pa.array([100, None, -5], pa.int8()),
        "money": pa.array([Decimal("1.234"), None, Decimal("980")]),
        "passed": pa.array([True, None, False]),
        "single": pa.array([0.5, 99.9, None], pa.float32()),
        " arm ": pa.array(["b ", "b", ""]).dictionary_encode(),
        "tags": pa.array([["a"], None, ["b"]]),
    }
    pq.write_table(pa.table(table), tmp_path / "trial.parquet")
    assert values(read_data(tmp_path / "trial.parquet", na_values=99.9).drop(columns="tags")) == {
        "id": [2**53 + 1, None, 2**53],
        "hash": [2**64 - 1, None, 1],
        "small": [100, None, -5],
        "money": [1.234, None, 980],
        "passed": [1, None, 0],
        "single": [0.5, None, None],
        "arm": ["b", "b", None],
    }


def test_parquet_index_becomes_a_column_unless_it_numbers_rows(tmp_path):
    TRIAL.set_index("school").to_parquet(tmp_path / "named.parquet")
    TRIAL.set_axis([7, 3, 3]).to_parquet(tmp_path / "numbered.parquet")
    assert values(read_data(tmp_path / "named.parquet")) == EXPECTED
    assert values(read_data(tmp_path / "numbered.parquet")) == EXPECTED


def test_old_excel(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for (row, column), cell in np.ndenumerate(np.array(ROWS, dtype=object)):
        sheet.write(row, column, cell)
    book.save(tmp_path / "trial.xls")
    assert values(read_data(tmp_path / "trial.xls")) == EXPECTED


def test_a_stray_cell_far_away_is_refused_before_it_fills_the_memory(tmp_path):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match="stray cells"):
        read_data(tmp_path / "far.xlsx")


def test_an_r_workspace(tmp_path):
    pupils = pd.DataFrame({"arm": pd.Categorical(["b", None, "a"], ["b", "a"]), "n": pd.array([1, None, 3], "Int32")})
    path = tmp_path / "trial.RData"
    rdata.write_rda(path, {"pupils": pupils, "schools": pupils[["n"]], "seed": 3})
    with pytest.raises(DataError, match=r"several data frames.*sheet='pupils'"):
        read_data(path)
    frame = read_data(path, sheet="pupils")
    assert values(frame) == {"arm": ["b", None, "a"], "n": [1, None, 3]}
    assert list(frame["arm"].cat.categories) == ["b", "a"]


def test_the_compact_forms_of_r():
    # From R: data.frame(down=3:0, text=as.character(c(1L, NA, 3L, 4L)), a=1:4, a=5:8, check.names=FALSE)
    with pytest.warns(ClusterateWarning, match="share a name"):
        frame = read_data(Path(__file__).with_name("compact.rds"))
    assert values(frame) == {
        "down": [3, 2, 1, 0],
        "text": ["1", None, "3", "4"],
        "a_1": [1, 2, 3, 4],
        "a_2": [5, 6, 7, 8],
    }


def test_missing_codes_among_numeric_categories(tmp_path):
    path = tmp_path / "trial.feather"
    pd.DataFrame({"x": pd.Categorical([-99.0, 1.0, 2.0])}).to_feather(path)
    assert values(read_data(path, na_values=-99)) == {"x": [None, 1, 2]}
