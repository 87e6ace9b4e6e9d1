"""Planning warns of the codes that ate() warns of, with remedies that work without a formula."""

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from clusterate._cli import main

ROW = np.arange(640)
DATA = pd.DataFrame({"c": ROW // 16, "t": ROW // 16 % 2, "region": ROW // 160 + 1})
DATA["y"] = np.random.default_rng(0).normal(size=640) + np.sin(DATA["c"]) + DATA["region"] % 2
DATA["rating"] = np.where(ROW % 20 == 0, 8, np.clip(np.round(DATA["y"] + 3), 1, 5))
LABELS = {"rating": {8: "Don't know"}, "region": {1: "North", 2: "East", 3: "South", 4: "West"}}
SET = {"cluster": "c", "n_candidates": 2000, "rng": 1}
USES = {
    "outcome": lambda data, name: cl.power_inputs(data, cluster="c", outcome=name),
    "covariate": lambda data, name: cl.power_inputs(data, cluster="c", outcome="y", covariates=name),
    "match": lambda data, name: cl.match_pairs(data, on=name, cluster="c"),
    "balance": lambda data, name: cl.balanced_assignments(data, on=name, **SET),
}


@pytest.fixture
def path(tmp_path):
    DATA.to_stata(tmp_path / "baseline.dta", write_index=False, value_labels=LABELS)
    return tmp_path / "baseline.dta"


def heard(call, *arguments, **options):
    with pytest.warns(cl.ClusterateWarning) as caught:
        call(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("use", USES)
def test_a_code_for_no_answer(path, use):
    for data in (path, cl.read_data(path)):
        assert "8 (Don't know)\" in 32 rows" in heard(USES[use], data, "rating")


@pytest.mark.parametrize("use", USES)
def test_a_far_code_beside_a_labelled_one(path, use):
    data = cl.read_data(path)
    data.loc[[1, 2, 3], "rating"] = -99
    said = heard(USES[use], data, "rating")
    assert "Don't know" in said
    assert "-99 in 3 rows, and otherwise 1 to 5" in said


@pytest.mark.parametrize("use", ["covariate", "match", "balance"])
def test_categories_coded_as_numbers(path, use):
    said = heard(USES[use], path, "region")
    assert "labelled codes ('North', 'East', 'South', 'West')" in said
    assert "C(" not in said


def test_the_remedy_for_categories_works(path):
    expected = USES["covariate"](DATA.assign(region=DATA["region"].map(LABELS["region"])), "region")
    assert expected["n_cluster_covariates"] == 3
    assert USES["covariate"](cl.read_data(path, text_columns="region"), "region") == pytest.approx(expected)


def test_codes_among_blocks_and_arms():
    data = DATA.assign(t=DATA["t"].mask(DATA["c"] < 4, -99))
    data.attrs["value_labels"] = {"region": {4: "Refused"}}
    assert "'4 (Refused)' in 160 rows" in heard(cl.assign, data, cluster="c", block="region", rng=1)
    assert "-99 in 64 rows" in heard(cl.power_inputs, data, cluster="c", outcome="y", treatment="t")


@pytest.mark.parametrize(
    ("changes", "flags", "advice"),
    [
        ({"c": DATA["c"].mask(ROW == 5)}, "--outcome y", "remove those rows from the file"),
        ({"y": np.where(DATA["y"] > 0, "yes", "no")}, "--outcome y", "Store the column as numbers"),
        ({}, "--outcome y --text-columns y", "Store the column as numbers"),
        ({"x": np.where(ROW == 5, "refused", ROW.astype(str))}, "--outcome y --covariates x", "--na-values"),
        ({"x": np.array(["many", "1", "2", "3"])[ROW % 4]}, "--outcome y --covariates x", "label them with words"),
        ({"c": DATA["c"] % 10}, "--outcome y --block region", "in --cluster too"),
    ],
)
def test_the_command_gives_no_advice_in_python(tmp_path, capsys, changes, flags, advice):
    DATA.assign(**changes).to_csv(tmp_path / "data.csv", index=False)
    line = f"--cluster c --effect 0.3 --power 0.8 --method formula {flags}"
    main(["power", "--data", str(tmp_path / "data.csv"), *line.split()])
    said = capsys.readouterr().err
    assert advice in said
    assert [code for code in ("C(", "I(", "dropna", "pd.", "=") if code in said] == []
