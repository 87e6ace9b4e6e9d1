"""R files: missing codes, labels, encodings, and objects other than data. `samples/make.R` wrote the samples."""

import lzma
import struct
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from clusterate import ClusterateWarning, DataError, read_data
from tests.files.helpers import values

SAMPLES = Path(__file__).with_name("samples")
LABELLED = SAMPLES / "labelled.RData"
ARMS = {0: "Control", 1: "Tutoring"}
NA = -(2**31)
LATIN1 = 4
UTF8 = 8


def integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def string(stored, mark=0):
    if isinstance(stored, str):
        stored = stored.encode()
    return integers(9 | mark << 12, len(stored)) + stored


def vector(kind, items, attributes):
    head = integers(kind | bool(attributes) << 9, len(items)) + b"".join(items)
    if not attributes:
        return head
    links = [integers(2 | 1 << 10, 1) + string(name) + value for name, value in attributes.items()]
    return head + b"".join(links) + integers(254)


def texts(*items, mark=0, **attributes):
    return vector(16, [string(item, mark) for item in items], attributes)


def counts(*items, **attributes):
    return vector(13, [integers(item) for item in items], attributes)


def reals(*items, **attributes):
    return vector(14, [struct.pack(">d", item) for item in items], attributes)


@pytest.fixture
def rds(tmp_path):
    def save(columns, declared=b"UTF-8", names=None):
        head = integers(2, 0x030403, 0x020300)
        if declared:
            head = integers(3, 0x040202, 0x030500, len(declared)) + declared
        attributes = {"names": names or texts(*columns), "class": texts("data.frame")}
        path = tmp_path / "trial.rds"
        path.write_bytes(b"X\n" + head + vector(19, list(columns.values()), attributes))
        return path

    return save


def test_havens_copy_of_an_spss_file_reads_as_the_file_does():
    frame = read_data(LABELLED, sheet="from_haven")
    original = read_data(SAMPLES / "survey.sav")
    pd.testing.assert_frame_equal(frame, original)
    assert frame.attrs == original.attrs
    assert values(frame)["days"] == [1, None, None, 60]
    assert frame.attrs["value_labels"]["sex"] == {"M": "Male", "F": "Female", "X": "Unknown"}


def test_foreigns_copy_of_an_spss_file_keeps_its_labels():
    frame = read_data(LABELLED, sheet="from_spss")
    assert values(frame) == values(read_data(SAMPLES / "survey.sav"))
    assert frame.attrs["variable_labels"] == {"treat": "Arm", "score": "Résultat", "age": "Age"}
    sexes = {"M": "Male", "F": "Female", "X": "Unknown"}
    assert frame.attrs["value_labels"] == {"treat": ARMS, "score": {1: "Low"}, "sex": sexes}


@pytest.mark.parametrize("name", ["tagged", "from_stata"])
def test_statas_extended_missing_values_have_no_value_and_no_label(name):
    frame = read_data(LABELLED, sheet=name)
    assert values(frame)["score"] == [1, None, 3, None]
    assert frame.attrs["value_labels"] == {"treat": ARMS, "score": {1: "Low"}}
    assert frame.attrs["variable_labels"] == {"treat": "Arm", "age": "Age"}


def test_a_factor_has_value_labels_only_if_its_levels_are_codes():
    assert read_data(LABELLED, sheet="as_factors").attrs["value_labels"]["treat"] == {"0": "Control", "1": "Tutoring"}
    assert "treat" not in read_data(LABELLED, sheet="stata_factors").attrs["value_labels"]


def test_labels_listed_by_position_never_move_to_another_column():
    with pytest.warns(ClusterateWarning, match="describes 3 columns, and the data frame has 2"):
        attrs = read_data(LABELLED, sheet="one_removed").attrs
    assert attrs["variable_labels"] == attrs["value_labels"] == {}


def test_codes_take_the_type_of_their_column(rds):
    numbers = reals(1, 2, labels=texts("1", "x", names=texts("Yes", "Other")))
    words = texts("1", "2", labels=counts(1, NA, names=texts("Yes", "Gap")))
    attrs = read_data(rds({"numbers": numbers, "words": words})).attrs
    assert attrs["value_labels"] == {"numbers": {1: "Yes"}, "words": {"1": "Yes"}}


def test_declared_missing_codes_in_every_type(rds):
    columns = {
        "listed": counts(1, 9, NA, 8, na_values=counts(8, 9)),
        "below": counts(-5, -1, 0, 1, na_range=reals(-np.inf, -1)),
        "unused": counts(1, 2, 3, 4, na_values=reals(9), na_range=reals(97, 99)),
        "words": texts("a", "x", "y", "b", na_range=texts("x", "z")),
    }
    frame = read_data(rds(columns), na_values={"below": 1})
    assert values(frame) == {
        "listed": [1, None, None, None],
        "below": [None, None, 0, None],
        "unused": [1, 2, 3, 4],
        "words": ["a", None, None, "b"],
    }
    assert frame["unused"].dtype == np.int64


@pytest.mark.parametrize("declared", [{"na_values": reals(8, 9)}, {"na_range": reals(8, 9)}])
def test_codes_that_a_column_kept_when_it_became_text_or_a_factor(rds, declared):
    as_factor = {"levels": texts("1", "8", "9", "80"), "class": texts("factor")}
    columns = {"text": texts("1", "8", "9", "80", **declared), "factor": counts(1, 2, 3, 4, **as_factor, **declared)}
    assert values(read_data(rds(columns))) == {name: ["1", None, None, "80"] for name in columns}


@pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")
def test_an_analysis_leaves_out_declared_codes_and_prints_the_label(rds):
    score = reals(1, 2, 3, 8, 2, 4, 6, 4, na_values=reals(8), label=texts("Reading score"))
    path = rds({"score": score, "treat": counts(0, 0, 0, 0, 1, 1, 1, 1), "school": counts(*range(8))})
    result = cl.ate("score ~ treat | school", path)
    assert result.params.iloc[0] == pytest.approx(4 - 2)
    assert "Reading score" in str(result.summary())


@pytest.mark.parametrize(
    ("declared", "word", "stored_as"),
    [
        (b"CP1251", "Омск", "cp1251"),
        (b"CP932", "学校", "cp932"),
        (b"ISO-8859-1", "Zürich", "latin-1"),
        (b"ANSI_X3.4-1968", "Zürich", "utf-8"),
        (b"unknown", "Zürich", "utf-8"),
        (None, "Zürich", "utf-8"),
    ],
)
def test_the_declared_encoding_holds_for_names_values_levels_and_labels(rds, declared, word, stored_as):
    stored = texts(word.encode(stored_as))
    columns = {
        "text": texts(word.encode(stored_as), label=stored),
        "factor": counts(1, levels=stored, **{"class": texts("factor")}),
        "code": counts(1, labels=counts(1, names=stored)),
    }
    frame = read_data(rds(columns, declared, names=texts(word.encode(stored_as), "factor", "code")))
    assert values(frame) == {word: [word], "factor": [word], "code": [1]}
    assert frame.attrs["variable_labels"] == {word: word}
    assert frame.attrs["value_labels"] == {"code": {1: word}}


def test_a_mark_comes_before_the_users_encoding_and_that_before_the_files(rds):
    columns = {"plain": texts("Омск".encode("cp1251")), "a": texts("é", mark=UTF8), "b": texts(b"\x80", mark=LATIN1)}
    assert values(read_data(rds(columns, b"CP1252"), encoding="cp1251")) == {"plain": ["Омск"], "a": ["é"], "b": ["€"]}


@pytest.mark.parametrize(("declared", "mark"), [(None, 0), (b"UTF-8", 0), (b"UTF-8", UTF8)])
def test_text_that_is_not_what_the_file_says_is_guessed_aloud(rds, declared, mark):
    path = rds({"town": texts(b"Z\xfcrich", mark=mark)}, declared)
    with pytest.warns(ClusterateWarning, match="'Zürich'.*encoding="):
        assert values(read_data(path)) == {"town": ["Zürich"]}
    assert values(read_data(path, encoding="cp1252")) == {"town": ["Zürich"]}
    with pytest.raises(DataError, match="not valid utf-8"):
        read_data(path, encoding="utf-8")


@pytest.mark.parametrize("name", ["classes.rds", "classes-version-2.rds"])
def test_the_classes_of_columns(name):
    with pytest.warns(ClusterateWarning, match="Skipped the columns 'items', 'grid', 'inner', 'bytes'"):
        frame = read_data(SAMPLES / name, text_columns="real_text")
    assert values(frame) == {
        "date": [18262, None, 18264],
        "time": [1577836800, 1577836801, None],
        "wait": [1, None, 3],
        "id": [2**53 + 1, None, 5],
        "level": ["low", None, "high"],
        "named_factor": ["u", None, "v"],
        "named_count": [1, None, 3],
        "named_text": ["p", None, "é"],
        "named_truth": [1, None, 0],
        "latin": ["é", "ü", "a"],
        "scaled": [-1, 0, 1],
        "sorted": [1, 2, 3],
        "whole_text": ["100000", None, "100001"],
        "real_text": ["0.3", "1e+05", "Inf"],
    }
    assert frame["level"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)


@pytest.mark.parametrize(
    ("name", "sheet"), [("models.RData", "formal"), ("models.RData", "table"), ("models-ascii.RData", "trial")]
)
def test_a_data_frame_is_found_behind_models_and_functions(name, sheet):
    assert values(read_data(SAMPLES / name, sheet=sheet)) == {"x": [1, 2, 3, 4], "y": [1, 0, 1, 0]}


@pytest.mark.parametrize("name", ["models.RData", "models-ascii.RData"])
@pytest.mark.parametrize("length", [9, 1001, -2])
def test_an_uncompressed_file_that_ends_early_is_cut_short(tmp_path, name, length):
    path = tmp_path / name
    path.write_bytes(lzma.decompress((SAMPLES / name).read_bytes())[:length])
    with pytest.raises(DataError, match="This R file is cut short"):
        read_data(path)


def test_an_unknown_type_of_object_is_not_called_damage(rds):
    with pytest.raises(DataError, match="saveRDS") as caught:
        read_data(rds({"x": integers(99)}))
    assert "damaged" not in str(caught.value)
    assert "cut short" not in str(caught.value)


def test_a_compressed_r_file_may_be_zipped_too(tmp_path):
    with zipfile.ZipFile(tmp_path / "trial.zip", "w") as archive:
        archive.write(LABELLED, "trial.RData")
    assert values(read_data(tmp_path / "trial.zip", sheet="tagged"))["treat"] == [0, 1, 0, 1]


def test_a_column_of_numbers_named_a_is_no_r_file(tmp_path):
    (tmp_path / "trial.csv").write_text("A\n3\n15\n7\n")
    assert values(read_data(tmp_path / "trial.csv")) == {"A": [3, 15, 7]}
