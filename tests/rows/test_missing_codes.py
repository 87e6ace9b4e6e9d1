"""Codes such as -99 get a warning in every role and engine, and clean public data hardly ever does."""

import warnings

import duckdb
import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

import clusterate as cl
from clusterate._rows.missing_codes import missing_codes_in
from tests.trials import simulate

FORMULA = "y ~ treat + x | block / cluster"
DATA = simulate([(6, 6), (5, 7)])


@pytest.mark.parametrize("engine", [lambda d: d, lambda d: pl.from_pandas(d).lazy(), duckdb.from_df])
@pytest.mark.parametrize(("column", "code"), [("y", -99), ("x", 999), ("w", 9999)])
def test_a_code_among_numbers(engine, column, code):
    data = DATA.assign(**{column: DATA[column].mask(DATA.index < 6, code)})
    with pytest.warns(cl.ClusterateWarning, match=f"'{column}' is {code} in 6 rows.*na_values="):
        cl.ate(FORMULA, engine(data), weights="w")


def test_a_code_as_a_label_or_before_the_trial():
    data = DATA.assign(cluster=DATA["cluster"].replace(3, -99), z=DATA["z"].mask(DATA["cluster"] == 0, 999))
    with pytest.warns(cl.ClusterateWarning, match="'cluster' is -99"):
        cl.ate(FORMULA, data)
    with pytest.warns(cl.ClusterateWarning) as caught:
        cl.match_pairs(data, on="z", cluster="cluster")
    assert [str(each.message).split(" in ")[0] for each in caught] == ["'cluster' is -99", "'z' is 999"]


@pytest.mark.parametrize(
    ("values", "warns"),
    [
        ([0, 1, 9], True),
        ([0, 5e4, -99], True),
        ([1, 7, 98, 99], True),
        ([18, 80, 99], False),
        ([-99, -60, 0], False),
        ([1, 5, 9], False),
    ],
)
def test_only_a_code_far_from_the_rest(values, warns):
    assert any(missing_codes_in("x", np.array(values, dtype=float))) == warns


def test_no_false_alarm_on_the_datasets_of_statsmodels():
    with warnings.catch_warnings(action="ignore"):
        frames = [each.load_pandas().data for each in vars(sm.datasets).values() if hasattr(each, "load_pandas")]
    columns = [column for frame in frames for _, column in frame.select_dtypes("number").items()]
    assert len(columns) > 200
    assert [c.name for c in columns if any(missing_codes_in("x", c.to_numpy(dtype=float)))] == []


@pytest.mark.parametrize(
    ("formula", "change", "remedy"),
    [
        (FORMULA, {"y": np.where(DATA["x"] > -1, "Yes", "No")}, r"write I\(y == 'Yes'\)"),
        ("y ~ treat + base/age | cluster", {"base/age": DATA["x"]}, "`base/age`"),
        (FORMULA, {"y": DATA["y"].where(DATA.index < 9), "treat": DATA["treat"].where(DATA.index > 9)}, "several rows"),
    ],
)
@pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")
def test_remedies_for_survey_exports(formula, change, remedy):
    with pytest.raises(cl.ClusterateError, match=remedy):
        cl.ate(formula, DATA.assign(**change))


def test_a_no_break_space_can_be_typed_as_a_space():
    assert cl.ate("`a b` ~ treat | cluster", DATA.rename(columns={"y": "a\xa0b"})).nobs == len(DATA)


def test_running_out_of_memory_is_no_fault_of_the_formula(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(np, "tanh", exhausted)
    with pytest.raises(MemoryError):
        cl.ate("y ~ treat + np.tanh(x) | cluster", DATA)


def test_a_far_code_is_noticed_beside_a_labelled_one():
    data = cl.datasets.simulate_trial()
    data["rating"] = (data.index % 5 + 1.0).where(data.index > 1, -99)
    data.attrs["value_labels"] = {"rating": {8: "Don't know"}}
    with pytest.warns(cl.ClusterateWarning, match="-99 in 2 rows"):
        cl.ate("rating ~ treat | block / cluster", data)
