"""Lists and sets give ids back as the file wrote them, and the draw is that of the values."""

import csv
import io
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from clusterate._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")
IDS = {
    "dotted": ["3.2", "3.9", "3.10", "3.11", "5.20", "4.0"],
    "signed": ["+254", "+1", "+44", "-7", "+33", "12"],
    "padded": ["007", "010", "002", "100", "045", "001"],
    "exponent": ["1e3", "5", "2000", "7", "30", "4"],
    "comma": ["1,50", "2,25", "0,10", "3,00", "10,5", "7,75"],
    "percent": ["5%", "10%", "15%", "20%", "7%", "50%"],
    "long": [f"{digit}2345678901234567890123" for digit in "654321"],
    "long floats": [f"{digit}2345678901234567.0" for digit in "654321"],
    "dates": [f"0{day}/02/2020" for day in "312654"],
}
SCORES = [3, 1, 4, 15, 9, 26]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        main(line.split())
        printed = capsys.readouterr()
        return list(csv.DictReader(io.StringIO(printed.out))), printed.err

    return run


def write(**columns):
    pd.DataFrame(columns).to_csv("roster.csv", sep=";", index=False)


@pytest.mark.parametrize("kind", IDS)
def test_the_list_has_the_ids_as_written_and_the_draw_of_their_values(run, kind):
    write(id=IDS[kind], x=SCORES)
    for flags, cluster in (("--cluster id", "id"), ("", None)):
        rows, _ = run(f"assign roster.csv {flags} --seed 3")
        assert [row["id"] for row in rows] == IDS[kind]
        expected = cl.assign(cl.read_data("roster.csv"), cluster=cluster, rng=3)
        assert [int(row["arm"]) for row in rows] == expected.tolist()


@pytest.mark.parametrize("kind", IDS)
def test_a_set_has_the_ids_as_written_and_opens_with_either_spelling(run, kind):
    write(id=IDS[kind], x=SCORES)
    rows, _ = run("assign roster.csv --cluster id --on x --keep 0.5 --save-assignments set.csv --seed 3")
    assert sorted(map(unquote, pd.read_csv("set.csv").columns)) == sorted(f"id={text}" for text in IDS[kind])
    values = cl.read_data("roster.csv")
    of_values = cl.balanced_assignments(values, on="x", cluster="id", keep=0.5, rng=3).to_frame()
    of_file = cl.balanced_assignments("roster.csv", on="x", cluster="id", keep=0.5, rng=3)
    assert of_values.to_numpy().tolist() == pd.read_csv("set.csv").to_numpy().tolist()
    for data in (values, "roster.csv"):
        for allowed in (of_values, of_file, "set.csv"):
            arms = cl.assign(data, cluster="id", assignments=allowed, rng=3)
            assert arms.tolist() == [int(row["arm"]) for row in rows]
    result = cl.ate("x ~ arm | id", values.assign(arm=arms))
    assert len(result.randomization_test(assignments="set.csv").null_distribution) == len(of_values)


def test_every_other_cell_is_repeated_as_written(run):
    columns = {"ok": ["TRUE", "FALSE"] * 2, "fee": ["$5.00", "NA", "", "$1,200"], "z": ["-99", "-1.50", "2", "0.25"]}
    write(**columns)
    rows, _ = run("assign roster.csv --na-values -99 --seed 1")
    assert {name: [row[name] for row in rows] for name in columns} == columns


def test_a_workbook_and_a_typed_file(run):
    roster = pd.DataFrame({"id": IDS["dotted"], "n": [1.0, 2.0, np.nan, 4.5, 5.0, 6.0]})
    roster.to_excel("roster.xlsx", index=False)
    roster.to_stata("roster.dta", write_index=False)
    for name in ("roster.xlsx", "roster.dta"):
        rows, _ = run(f"assign {name} --seed 1")
        assert [row["id"] for row in rows] == IDS["dotted"]
        assert [row["n"] for row in rows] == ["1", "2", "", "4.5", "5", "6"]


def test_blocks_take_their_shares_under_either_spelling(run):
    write(area=["1.10"] * 4 + ["2.5"] * 4, id=range(8))
    for name in ("1.10", "1.1"):
        rows, _ = run(f"assign roster.csv --cluster id --block area --shares {name}=3,1 --shares 2.5=1,1 --seed 1")
        assert sorted(row["area"] for row in rows if row["arm"] == "1") == ["1.10", "2.5", "2.5"]


@pytest.mark.usefixtures("run")
def test_the_cluster_without_a_pair_is_named_as_written():
    write(id=["3.2", "3.10", "3.9"], x=[1, 50, 2])
    with pytest.warns(cl.ClusterateWarning, match=r"'3\.10' \(nearest"):
        cl.match_pairs("roster.csv", on="x", cluster="id")


def test_what_cannot_be_kept_is_named(run):
    write(id=["254", "+254", "1", "2"], name=["=1+1", "a", "b", "c"])
    rows, said = run("assign roster.csv --cluster id --seed 1")
    assert len(rows) == 3
    assert "read as one: '+254 and 254'" in said
    assert len(run("assign roster.csv --cluster id --text-columns id --seed 1")[0]) == 4
    rows, said = run("assign roster.csv --cluster name --seed 1")
    assert rows[0]["name"] == "'=1+1"
    assert "does not give '=1+1' exactly" in said


def test_refusals_come_before_the_draw(run, monkeypatch):
    monkeypatch.setattr("clusterate._planning.constrained.keep_best", lambda *_: pytest.fail("It began to draw."))
    write(version=range(4), x=[1, 5, 2, 9], arm=range(4))
    constrained = "assign roster.csv --on x --save-assignments set.csv"
    assert "own columns 'version', 'arm'." in run("assign roster.csv")[1]
    assert "own column 'arm'." in run(f"{constrained} --cluster arm")[1]
    Path("list.csv").write_text("an earlier list")
    assert "record of an earlier draw" in run(f"{constrained} --cluster x --output list.csv")[1]


def test_signed_ids_among_words_are_not_guarded(run):
    write(id=["+254", "north", "-7", "3.10", "+1+1", "007"], x=SCORES)
    rows, said = run("assign roster.csv --cluster id --seed 1")
    assert [row["id"] for row in rows] == ["+254", "north", "-7", "3.10", "'+1+1", "007"]
    assert "does not give '+1+1' exactly" in said
