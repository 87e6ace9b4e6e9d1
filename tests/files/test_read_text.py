"""Text files: encodings, separators, layout and the type of each column."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

import clusterate as cl
from clusterate import ClusterateWarning, DataError
from clusterate._files import read_data
from tests.files.helpers import values

pytestmark = pytest.mark.usefixtures("route")

HEADER = "school,treat,town,score\n"
BODY = "01,0,Zürich,12.5\n1,1,Köln,\n02,1,Köln,-3\n"
TRIAL = HEADER + BODY
EXPECTED = {
    "school": ["01", "1", "02"],
    "treat": [0, 1, 1],
    "town": ["Zürich", "Köln", "Köln"],
    "score": [12.5, None, -3.0],
}


@pytest.fixture
def read(tmp_path):
    def read_content(content, name="trial.csv", **options):
        path = tmp_path / name
        if isinstance(content, str):
            content = content.encode()
        path.write_bytes(content)
        return read_data(path, **options)

    return read_content


@pytest.fixture
def read_column(read):
    def read_cells(cells, separator=",", **options):
        text = io.StringIO()
        csv.writer(text, delimiter=separator).writerows([("row", "x"), *enumerate(cells)])
        return values(read(text.getvalue(), **options))["x"]

    return read_cells


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


SAME_TRIAL = {
    "clean": TRIAL,
    "utf-8 mark": TRIAL.encode("utf-8-sig"),
    "utf-16": TRIAL.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TRIAL.encode("utf-16-be"),
    "utf-16 unmarked": TRIAL.encode("utf-16-le"),
    "utf-32": TRIAL.encode("utf-32"),
    "windows lines": TRIAL.replace("\n", "\r\n"),
    "old mac lines": TRIAL.replace("\n", "\r"),
    "no last newline": TRIAL.rstrip(),
    "dos end mark": TRIAL + "\x1a",
    "semicolons": TRIAL.replace(",", ";").replace(".", ","),
    "bars": TRIAL.replace(",", "|"),
    "aligned": TRIAL.replace(",\n", ",.\n").replace(",", "   ").replace("\n", " \n"),
    "declared separator": "sep=:\n" + TRIAL.replace(",", ":"),
    "spaces": TRIAL.replace(",", " ,\u00a0"),
    "space after quote": TRIAL.replace("Köln", ' "Köln" '),
    "split accent": TRIAL.replace("ö", "o\u0308", 1),
    "empty rows": "\n,,,\n" + HEADER + "\n  \n" + BODY + ",,,\n\n",
    "trailing separators": TRIAL.replace("\n", ",\n"),
    "trailing separators in data": HEADER + BODY.replace("\n", ",\n"),
    "trailing separator in header": HEADER.replace("\n", ",\n") + BODY,
    "gzip": gzip.compress(TRIAL.encode()),
    "bzip2": bz2.compress(TRIAL.encode()),
    "xz": lzma.compress(TRIAL.encode()),
    "zip": zipped({"data/trial.csv": TRIAL, "__MACOSX/data/._trial.csv": "x"}),
}


@pytest.mark.parametrize("form", SAME_TRIAL)
def test_ordinary_forms_read_the_same_without_a_warning(read, form):
    frame = read(SAME_TRIAL[form])
    assert values(frame) == EXPECTED
    assert (frame["treat"].dtype, frame["score"].dtype) == (np.int64, np.float64)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TRIAL.encode("cp1252"), "cp1252.*Zürich"),
        (TRIAL.encode().replace("ö".encode(), b"\xf6", 1), "cp1252.*Köln"),
        (TRIAL.replace("12.5", "\x0012.5"), "NUL"),
        ("Reading trial\n\n" + TRIAL, "1 row above.*Reading trial.*header_row=3"),
        ("Reading trial, 2021,,\nExported,2024,,\n" + TRIAL, "2 rows above"),
        ("# units, arms, towns, scores\n" + TRIAL, "1 row above"),
        ("Design,,Place,Outcome\n" + TRIAL, "1 row above"),
        (HEADER + "id,0/1,,points\n" + BODY, "row 2.*describe the columns"),
        (TRIAL + "Total,2,,9.5\n", "row 5.*Total"),
        (TRIAL + "Mean,0.67,,4.75\n", "row 5.*Mean"),
        (TRIAL + ",2,,9.5\n", "row 5.*total"),
        (TRIAL + "\nSource: ministry, 2021", "row 6.*Source"),
        (TRIAL + "(3 rows)\n", "row 5.*3 rows"),
        (TRIAL.replace("02,", HEADER + "02,"), "names repeated, first row 4"),
        (TRIAL.replace("Köln,\n", "Köln\n"), "fewer in row 3"),
        (TRIAL.replace("12.5", "12.5,"), "extra, empty cells at the end of row 2"),
    ],
)
def test_what_is_skipped_or_guessed_is_reported(read, content, message):
    with pytest.warns(ClusterateWarning, match=message):
        assert values(read(content)) == EXPECTED


def test_options_confirm_a_guess(read):
    assert values(read(("Étude\n\n" + TRIAL).encode("cp1252"), encoding="cp1252", header_row=3)) == EXPECTED
    assert values(read(TRIAL.replace(",", "\t"), sep=r"\t")) == EXPECTED
    assert values(read("Омск,y\n1,2\n".encode("cp1251"), encoding="cp1251")) == {"Омск": [1], "y": [2]}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "no rows of data"),
        (BODY, {}, "Row 1 holds numbers.*header_row"),
        (TRIAL + "03,1", {}, "row 5.*cut short"),
        (TRIAL.replace("12.5", "12,5"), {}, "Row 2 has 5 cells"),
        ("id,y\n1,2,5\n2,3,5\n3,4,5\n", {}, "Row 2 has 3 cells"),
        (TRIAL.replace("Zürich", '"Zürich'), {}, "quote in row 2"),
        (TRIAL.replace("-3", '"-3'), {}, "quote in row 4 is never closed"),
        (TRIAL, {"sep": ";"}, "single column.*sep="),
        (gzip.compress(TRIAL.encode(), mtime=0)[:-9], {}, "cut short"),
        (zipped({"a.csv": TRIAL, "b.csv": TRIAL}), {}, "'a.csv', 'b.csv'"),
        (TRIAL.encode("cp1252"), {"encoding": "utf-8"}, "not valid utf-8"),
        (TRIAL.encode("utf-8-sig"), {"encoding": "cp1252"}, "marks itself as utf-8"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "damaged or cut short"),
        (b"SQLite format 3\x00", {}, "SQLite database"),
        ('[{"a": 1},\n{"a": 2}]', {}, "JSON"),
        (bytes(range(256)), {}, "neither text nor"),
        (TRIAL, {"name": "trial.dta"}, r"not that of a \.dta"),
        (TRIAL, {"sheet": "Data"}, "sheet= does not apply"),
        (TRIAL, {"sep": ", "}, "one character"),
        (TRIAL, {"decimal": ";"}, "decimal= must be"),
        (TRIAL, {"encoding": "western"}, "a known name"),
        (TRIAL, {"header_row": 0}, "starts at 1"),
        (TRIAL, {"header_row": 9}, "empty row"),
        (TRIAL, {"na_values": {"scor": -3}}, "Did you mean 'score'"),
        (TRIAL, {"na_values": [None]}, "words and numbers"),
        (TRIAL, {"text_columns": "School"}, "Did you mean 'school'"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_wrong_paths(tmp_path):
    (tmp_path / "trial.csv").touch()
    with pytest.raises(FileNotFoundError, match=r"trail\.csv.*Did you mean 'trial\.csv'") as caught:
        read_data(tmp_path / "trail.csv")
    assert isinstance(caught.value, DataError)
    with pytest.raises(DataError, match="folder"):
        read_data(tmp_path)
    with pytest.raises(DataError, match="not a StringIO"):
        read_data(io.StringIO(TRIAL))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "NA", ".", "#N/A", ".a", "n/a", "NULL", "nan", "#NULL!"], [1] + [None] * 8),
        (["1,234.5", "12", "1,200,000", "1,23,456"], [1234.5, 12, 1200000, 123456]),
        (["1.234,5", "1.200", "0,125"], [1234.5, 1200, 0.125]),
        (["1\u202f234,5", "12 000"], [1234.5, 12000]),
        (["1'234.5", "\u22122", "+3", "\uff14", "1e-3", ".5"], [1234.5, -2, 3, 4, 0.001, 0.5]),
        (["$1,200.50", "-$3", "0"], [1200.5, -3, 0]),
        (["0.1", "0.30000000000000004", "-Inf"], [0.1, 0.30000000000000004, -np.inf]),
        (["1.50", "1.5", "2"], [1.5, 1.5, 2]),
        (["TRUE", "false", "NA"], [1, 0, None]),
        (["None", "Cash", "NA", "", "Nan"], ["None", "Cash", None, None, "Nan"]),
        (["None", "100", "200"], ["None", "100", "200"]),
        (["1.234,5", "absent", "2,5", "NA"], ["1.234,5", "absent", "2,5", None]),
        (["$5.25", "$-", "$7"], [5.25, 0, 7]),
        (["3", "-", "1_000", "4"], ["3", "-", "1_000", "4"]),
        (["5%", "7", "8"], ["5%", "7", "8"]),
        (["$5", "€7", "8"], ["$5", "€7", "8"]),
        (["(1)", "(2)"], ["(1)", "(2)"]),
        (["007", "012", "NA"], ["007", "012", None]),
        (["01", "1", "2", "1A"], ["01", "1", "2", "1A"]),
        (["01", "1", "2.5"], ["01", "1", "2.5"]),
        (["9007199254740993", "9007199254740992", ""], [9007199254740993, 9007199254740992, None]),
        (["9007199254740993.0", "1.0"], [9007199254740993, 1]),
        (["12345678901234567890123", "1", ""], ["12345678901234567890123", "1", None]),
    ],
)
def test_values_of_a_column(read_column, cells, expected):
    assert read_column(cells) == expected


@pytest.mark.parametrize(
    ("cells", "separator", "expected", "message"),
    [
        (["1.234", "980"], ",", [1.234, 980], "could be a number of thousands"),
        (["1,234", "980"], ",", [1234, 980], "thousands separator"),
        (["1,234", "980"], ";", [1.234, 980], "read as a decimal mark"),
        (["1,234", "980"], "\t", ["1,234", "980"], "decimal=','"),
        (["1.234", "980"], "\t", ["1.234", "980"], "decimal=','"),
        (["1.234", "2.500"], ";", ["1.234", "2.500"], "decimal=','"),
        (["1.5", "2,5"], ";", ["1.5", "2,5"], "one mark"),
        (["12.3%", "100%"], ",", [0.123, 1], "divided by 100"),
        (["(1,200.5)", "3-", "4"], ",", [-1200.5, -3, 4], "negative"),
        (["#DIV/0!", "4"], ",", [None, 4], "#DIV/0!"),
        (["#REF!", "North"], ",", [None, "North"], "#REF!"),
        (["NA", "ZA", ""], ",", ["NA", "ZA", None], "kept as a label"),
        (["3.1", "3.10", "4.0"], ",", ["3.1", "3.10", "4.0"], "look like ids"),
        (["3.2", "3.20", "4.1"], ",", [3.2, 3.2, 4.1], "equals a value written differently"),
        (["1E1", "1E2"], ",", ["1E1", "1E2"], "look like ids"),
        (["1.23457E+15", "1.23458E+15"], ",", [1.23457e15, 1.23458e15], "rounded"),
    ],
)
def test_doubtful_columns_are_reported(read_column, cells, separator, expected, message):
    with pytest.warns(ClusterateWarning, match=f"Column 'x'.*{message}"):
        assert read_column(cells, separator) == expected


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234", "980"], {"decimal": ","}, [1234, 980]),
        (["1.234", "980"], {"decimal": "."}, [1.234, 980]),
        (["-99", "-99,0", "refused", "1,5", "NA"], {"na_values": [-99, "refused"]}, [None, None, None, 1.5, None]),
        (["-99.0", "1"], {"na_values": "-99"}, [None, 1]),
        (["099", "99"], {"na_values": 99}, ["099", None]),
        (["NA", "ZA"], {"na_values": "NA"}, [None, "ZA"]),
        (["NA", "3.10", "5", ""], {"text_columns": "x"}, ["NA", "3.10", "5", None]),
    ],
)
def test_options_settle_a_column(read_column, cells, options, expected):
    assert read_column(cells, ";", **options) == expected


def test_missing_codes_by_column(read):
    assert values(read("id,y\n99,99\n1,2\n", na_values={"y": 99})) == {"id": [99, 1], "y": [None, 2]}


def test_other_columns_settle_the_decimal_mark(read):
    assert values(read("a;b\n1,5;1.234\n2;980\n"))["b"] == [1234, 980]
    with pytest.warns(ClusterateWarning, match="other columns"):
        assert values(read("a\tb\n1.5\t1,234\n2\t980\n"))["b"] == [1234, 980]


@pytest.mark.parametrize("choices", [["1", "1,3", "2", "2,3"], ["1", "1 888", "2 888", "3"]])
@pytest.mark.parametrize("sep", [",", "\t"])
def test_lists_of_choices_stay_text_and_change_no_other_column(read, choices, sep):
    rows = [f'"{choice}"{sep}{y}' for choice, y in zip(choices, ["5.660", "4.561", "5.178", "1.250"], strict=True)]
    with pytest.warns(ClusterateWarning, match="Column 'chosen'.*lists of choices"):
        frame = read("\n".join([f"chosen{sep}y", *rows]))
    assert values(frame) == {"chosen": choices, "y": [5.66, 4.561, 5.178, 1.25]}


@pytest.mark.parametrize("choices", [["1,3", "2,4", "1,2"], ["1", "1,5", "2,5"]])
@pytest.mark.parametrize("sep", [",", "\t"])
def test_nor_do_numbers_that_could_be_such_lists(read, choices, sep):
    rows = [f'"{choice}"{sep}{y}' for choice, y in zip(choices, ["5.660", "4.561", "5.178"], strict=True)]
    assert values(read("\n".join([f"chosen{sep}y", *rows])))["y"] == [5.66, 4.561, 5.178]


def test_a_missing_code_with_a_decimal_comma_is_a_number(read):
    assert values(read("id;y\n1;99,9\n2;99,90\n3;0,5\n", na_values="99,9"))["y"] == [None, None, 0.5]


def test_statas_extended_missing_values_are_no_labels(read):
    with pytest.warns(ClusterateWarning, match="'.a' was read as one of Stata's"):
        assert values(read("id,arm\n1,Cash\n2,.a\n3,Control\n"))["arm"] == ["Cash", None, "Control"]


@pytest.mark.parametrize(
    "captions",
    [
        'Your id,Treatment,Score?\n"{""ImportId"":""a""}","{""ImportId"":""b""}","{""ImportId"":""c""}"\n',
        "Response,Treatment,Open-Ended Response\n",
    ],
)
def test_survey_tools_further_headings_are_skipped(read, captions):
    with pytest.warns(ClusterateWarning, match="Skipped row"):
        assert values(read(f"id,Treatment,y\n{captions}1,Treatment,3\n2,Control,4\n"))["y"] == [3, 4]


def test_first_data_row(read):
    assert values(read("id,inf\n0,0\n1,3\n2,4\n", first_data_row=3)) == {"id": [1, 2], "inf": [3, 4]}
    with pytest.raises(DataError, match="below the column names"):
        read(TRIAL, first_data_row=1)


def test_a_contradicted_decimal_mark_is_not_applied(read_column):
    with pytest.warns(ClusterateWarning, match=r"'12\.5' is no number"):
        assert read_column(["12.5", "1.234"], decimal=",") == ["12.5", "1.234"]


def test_uneven_padding_is_recorded_for_the_analysis(read):
    assert list(read("school,score\n01,05\n02,7\n").attrs["ambiguous_columns"]) == ["score"]


def test_commas_in_names_and_numbers_do_not_outvote_semicolons(read):
    assert values(read("mass, kg;height, m\n20,5;1,2\n21,5;1,3\n")) == {
        "mass, kg": [20.5, 21.5],
        "height, m": [1.2, 1.3],
    }


def test_names_are_unique_and_never_chosen_silently(read):
    with pytest.warns(ClusterateWarning) as caught:
        frame = read(',y,y ,y_1,,"pre\ntest"\n1,2,3,4,5,6\n')
    assert values(frame) == {"column_1": [1], "y_1_": [2], "y_2": [3], "y_1": [4], "column_5": [5], "pre test": [6]}
    assert "y_2" in str(caught[0].message)
    assert "column_5" in str(caught[1].message)


def test_years_as_names(read):
    assert values(read("school,2019,2020\nA,1,2\nB,3,4\n")) == {"school": ["A", "B"], "2019": [1, 3], "2020": [2, 4]}


def test_row_labels_from_r(read):
    with pytest.warns(ClusterateWarning, match="row label"):
        frame = read('"arm" "y"\n"1" "cash grant" 2.5\n"2" "control" NA\n')
    assert values(frame) == {"column_1": [1, 2], "arm": ["cash grant", "control"], "y": [2.5, None]}


@pytest.mark.parametrize(
    "text",
    [
        "id,arm,pre,post\nA,cash,absent,absent\nB,cash,1,2\nC,none,3,4\n",
        "id,arm,pre,post\nA,cash,1,2\nB,none,3,4\nC,,,\n",
        "id,arm,pre,post\n1,cash,1,2\n2,none,3,4\n,none,4,6\n",
    ],
)
def test_odd_first_and_last_rows_are_data(read, text):
    assert len(read(text)) == 3


@pytest.mark.parametrize("last", ["Max,cash,3", "Max,cash,", "Total,cash,8", "Oak Total,cash,3"])
def test_a_label_alone_does_not_drop_a_row(read, last):
    with pytest.warns(ClusterateWarning, match="Kept 1 row"):
        assert len(read(f"name,arm,y\nAnn,cash,1\nBo,none,2\n{last}\n")) == 3


def test_ditto_marks_that_swallow_rows_are_reported(read):
    with pytest.warns(ClusterateWarning, match="quote in row 3 makes one cell of 2 lines"):
        read('id,town,y\n1,Oslo,5\n2,",6\n3,",7\n')


def test_long_cells_and_line_breaks(read):
    limit = csv.field_size_limit()
    essay = "word " * 40_000 + "and,\nmore"
    assert values(read(f'id,y,essay\n1,2,"{essay}"\n'))["essay"] == [essay]
    assert csv.field_size_limit() == limit


def test_late_rows_decide_the_type_too(read_column):
    assert read_column(["1.234"] * 3000 + ["0,5"], ";")[-2:] == [1234, 0.5]
    assert read_column(["1"] * 3000 + ["01"])[-2:] == ["1", "01"]


@pytest.mark.parametrize(
    "text",
    [
        "id;x;date\n1;4.300;01.09\n2;980;15.10\n",
        "id;x;date\n1;4.300;01.09\n2;2.125;15.10\n",
        'id,x,dose\n1,"4,300","0,2"\n2,980,"1,3"\n',
        "id,x\n1,4.300\n2,980\n",
    ],
)
def test_fraction_that_may_be_thousands(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(cl.ClusterateWarning, match="'x'.*thousands"):
        assert cl.read_data(tmp_path / "a.csv").x[0] == 4.3
