"""A saved set is checked whole, and a copy that a spreadsheet saved draws the same assignment."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from clusterate._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*(share an arm|chance of an arm|needs about)")
DESIGN = {"cluster": "school", "block": "district"}
SCHOOLS = pd.DataFrame({"district": np.repeat(["east", "wést"], 6), "school": range(12)})
SCHOOLS["x"] = np.random.default_rng(0).normal(size=12)


def stored(arms=2, schools=SCHOOLS, **options):
    return cl.balanced_assignments(schools, on="x", keep=0.3, arms=arms, rng=1, **DESIGN, **options).to_frame()


def draw(source, schools=SCHOOLS):
    return cl.assign(schools, assignments=source, rng=7, **DESIGN).tolist()


def row_for_the_seed(frame):
    return frame.iloc[np.random.default_rng(7).integers(len(frame))].tolist()


def changed(frame, row, column, value):
    copy = frame.astype(object)
    copy.iloc[row, column] = value
    return copy


def swapped_across_blocks(frame):
    row = frame.iloc[5].to_numpy()
    return changed(changed(frame, 5, row[:6].argmax(), 0), 5, 6 + row[6:].argmin(), 1)


COPIES = {
    "semicolons.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-8-sig"),
    "unicode.txt": lambda frame, path: frame.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "index.tsv": lambda frame, path: frame.to_csv(path, sep="\t"),
    "padded.csv": lambda frame, path: path.write_bytes((frame.to_csv(index=False) + "," * 11 + "\n").encode()),
    "declared.csv": lambda frame, path: path.write_bytes(f"sep=;\n{frame.to_csv(sep=';', index=False)}".encode()),
    "packed.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "book.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "typed.parquet": lambda frame, path: frame.to_parquet(path),
}
DAMAGE = {
    "has 'n/a' for 'district=east&school=0'": lambda frame: changed(frame, 5, 0, "n/a"),
    "assignment 1 has '2'": lambda frame: changed(frame, 0, 3, 2),
    "assignment 6 has nothing": lambda frame: changed(frame, 5, 3, None),
    "has 'x' for 'district=east&school=2'": lambda frame: changed(frame, slice(None), 2, "x"),
    "Assignment 10 of the set gives": lambda frame: changed(frame, 9, 3, 1 - frame.iloc[9, 3]),
    "Assignment 6 of the set gives": swapped_across_blocks,
    "several columns for 'district=east&school=0'": lambda frame: pd.concat([frame, frame.iloc[:, :1]], axis=1),
}


@pytest.mark.parametrize("name", COPIES)
@pytest.mark.parametrize("arms", [2, ["None", "cash, then books"], [False, True], [0, 0.5], ["01", "02"]])
def test_a_copy_draws_the_same_row(tmp_path, name, arms):
    frame = stored(arms)
    COPIES[name](frame, tmp_path / name)
    assert draw(tmp_path / name) == row_for_the_seed(frame)


@pytest.mark.parametrize("name", COPIES)
def test_a_copy_gives_the_same_test(tmp_path, capsys, name):
    frame = stored()
    COPIES[name](frame, tmp_path / name)
    trial = SCHOOLS.assign(treat=frame.iloc[1].to_numpy())
    trial.to_csv(tmp_path / "trial.csv", index=False)
    formula = "x ~ treat | district / school"
    expected = cl.ate(formula, trial).randomization_test(assignments=frame)
    for result in (cl.ate(formula, trial), cl.cace(formula, trial.assign(took=trial["treat"]), received="took")):
        assert result.randomization_test(assignments=tmp_path / name).pvalue == expected.pvalue
    for command in (["fit", "--randomization-test"], ["report"]):
        assert main([*command, str(tmp_path / "trial.csv"), formula, "--assignments", str(tmp_path / name)]) == 0
        assert f"{expected.pvalue:.3f}" in capsys.readouterr().out


def test_a_spreadsheets_truth_values_and_code_page(tmp_path):
    frame = stored(["FALSE", "TRUE"])
    frame.to_csv(tmp_path / "set.csv", sep=";", index=False, encoding="cp1252")
    with pytest.warns(cl.ClusterateWarning, match="cp1252"):
        assert draw(tmp_path / "set.csv") == [text == "TRUE" for text in row_for_the_seed(frame)]


def test_the_stored_format_is_read_to_the_letter(tmp_path):
    schools = SCHOOLS.assign(school=[*"abcde", "e ", *"fghijk"])
    with pytest.warns(cl.ClusterateWarning, match="differ only"):
        frame = stored([" a|b", "e\u0301|c"], schools)
    frame.to_csv(tmp_path / "set.csv", index=False)
    with pytest.warns(cl.ClusterateWarning, match="differ only"):
        assert draw(tmp_path / "set.csv", schools) == row_for_the_seed(frame)


def test_ids_may_lose_an_apostrophe_or_zeros():
    frame = stored(schools=SCHOOLS.assign(school=[f"'{number:03}" for number in range(12)]))
    assert draw(frame) == row_for_the_seed(frame)


@pytest.mark.parametrize("message", DAMAGE)
def test_damage_is_refused(tmp_path, message):
    frame = stored()
    result = cl.ate("x ~ treat | district / school", SCHOOLS.assign(treat=frame.iloc[1].to_numpy()))
    damaged = DAMAGE[message](frame)
    damaged.to_csv(tmp_path / "set.csv", index=False)
    damaged.to_csv(tmp_path / "copy.csv", index=False, sep=";")
    for source in (damaged, tmp_path / "set.csv", tmp_path / "copy.csv"):
        with pytest.raises(cl.DataError, match=message):
            draw(source)
        with pytest.raises(cl.DataError, match=message):
            result.randomization_test(assignments=source)


def test_a_stray_is_named_though_it_made_its_column_text():
    frame = stored()
    frame[frame.columns[0]] = changed(frame, 5, 0, "?").iloc[:, 0].astype(str)
    for source in (frame, pl.DataFrame(frame.to_dict("list"))):
        with pytest.raises(cl.DataError, match=r"assignment 6 has '\?'"):
            draw(source)


@pytest.mark.parametrize("sep", ",;")
def test_every_cut_of_the_last_line_is_refused(tmp_path, sep):
    content = stored(["no", "yes"]).to_csv(index=False, sep=sep).rstrip().encode()
    for end in range(content.rindex(b"\n") + 2, len(content)):
        (tmp_path / "set.csv").write_bytes(content[:end])
        with pytest.raises(cl.DataError, match=r"cut short|more than a set"):
            draw(tmp_path / "set.csv")


def test_two_sets_in_one_file_and_an_absent_file(tmp_path):
    with pytest.raises(cl.DataError, match="no such file"):
        draw(tmp_path / "set.csv")
    for sep in ",;":
        (tmp_path / "set.csv").write_bytes(2 * stored().to_csv(index=False, sep=sep).encode())
        with pytest.raises(cl.DataError, match=r"must hold an arm|more than a set"):
            draw(tmp_path / "set.csv")


def test_doubts_are_warnings():
    frame = stored()
    doubtful = {
        "mirror images": frame.iloc[:-3],
        "include 2 repeats": pd.concat([frame, frame.iloc[:2]]),
        "same numbers of clusters": changed(frame, slice(None), 0, 1),
    }
    for message, source in doubtful.items():
        with pytest.warns(cl.ClusterateWarning, match=message):
            assert draw(source) == row_for_the_seed(source)
    with pytest.warns(cl.ClusterateWarning, match="but for assignment 6"), pytest.raises(cl.DataError):
        draw(swapped_across_blocks(stored(shares=[2, 1])))


def test_a_set_of_three_arms_with_leftovers_drawn_anew_opens():
    schools = SCHOOLS.iloc[:11]
    rows = [cl.assign(schools, arms=3, rng=seed, **DESIGN).tolist() for seed in range(40)]
    frame = pd.DataFrame(rows, columns=stored().columns[:11])
    with pytest.warns(cl.ClusterateWarning, match="If it was not made so"):
        assert draw(frame, schools) == row_for_the_seed(frame)


def test_a_copy_with_spaces_after_its_commas(tmp_path):
    frame = stored()
    (tmp_path / "set.csv").write_bytes(frame.to_csv(index=False).replace(",", ", ").encode())
    assert draw(tmp_path / "set.csv") == row_for_the_seed(frame)


@pytest.mark.parametrize("sep", [",", ";"])
def test_an_arm_beyond_the_last_cluster_is_refused_and_a_remark_is_not(tmp_path, sep):
    frame = stored()
    path = tmp_path / "set.csv"
    beside = frame.assign(**{"": ""})
    changed(beside, 5, 12, "drawn").to_csv(path, sep=sep, index=False)
    assert draw(path) == row_for_the_seed(frame)
    changed(beside, 5, 12, 1).to_csv(path, sep=sep, index=False)
    with pytest.raises(cl.DataError, match="Assignment 6 of the set has more arms"):
        draw(path)
