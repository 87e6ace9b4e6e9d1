"""--where selects the rows that a reader of the condition would, or says why it cannot."""

import json

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from clusterate._cli import main

TRIAL = cl.datasets.simulate_trial(n_blocks=2, mean_size=12)
TURN = np.arange(len(TRIAL)) % 4
TRIAL = TRIAL.assign(
    grade=np.array(["K", "1", "2", "10"])[TURN],
    dose=np.array([0.1, 0.2, 0.3, 0.4], np.float32)[TURN],
    income=np.array([10, 20, 30, -99])[TURN],
    age=np.array([5, 6, 7, np.nan])[TURN],
    height=np.array([np.nan, 1, 2, 3])[TURN],
    day=np.array(["2019-12-01", "2020-01-05", "2020-03-04", "2021-01-01"])[TURN],
    us_day=np.array(["12/1/2019", "1/5/2020", "3/4/2020", "1/1/2021"])[TURN],
    stage=pd.Categorical.from_codes(TURN, ["low", "mid", "high", "top"], ordered=True),
    **{"my turn": TURN},
)


@pytest.fixture
def run(tmp_path, capsys):
    path = tmp_path / "trial.parquet"
    TRIAL.to_parquet(path)

    def run(condition, *flags):
        status = main(["fit", str(path), "y ~ treat | cluster", "--where", condition, *flags])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("condition", "turns", "warned"),
    [
        ("grade != '1'", [0, 2, 3], ""),
        ("dose <= 0.2", [0, 1], ""),
        ("dose in [0.1, 0.3]", [0, 2], ""),
        ("`my turn` > 0 & ~(`my turn` == 2) | grade == 'K'", [0, 1, 3], ""),
        ("day >= '2020-01-01'", [1, 2, 3], ""),
        ("stage > 'mid'", [2, 3], ""),
        ("age.notna() and age != 5", [1, 2], ""),
        ("age.notna() and height != 1", [0, 2], "missing in"),
        ("grade != 'k'", [0, 1, 2, 3], "Did you mean 'K'"),
        ("income < 25", [0, 1, 3], "'income' is -99"),
    ],
)
def test_the_rows_that_are_kept(run, condition, turns, warned):
    status, out, err = run(condition, "--format", "json")
    assert status == 0
    expected = cl.ate("y ~ treat | cluster", TRIAL[np.isin(TURN, turns)])
    assert json.loads(out)["effects"][0]["estimate"] == pytest.approx(expected.params.iloc[0])
    if warned:
        assert warned in err
    else:
        assert not err


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("grade != 1", "with a number"),
        ("1 != grade", "with a number"),
        ("grade in ['K', 1]", "with a number"),
        ("grade.isin(['K', 1])", "with a number"),
        ("grade != income", "with a number"),
        ("`my turn` != '1'", "with text"),
        ("grade > '1'", "orders 'grade'"),
        ("us_day >= '2020-01-01'", "orders 'us_day'"),
        ("`my turn` and age > 5", "true or false"),
        ("not income and age > 5", "true or false"),
        ("income == 10 or 20", "true or false"),
        ("`my tern` == 1", "cannot be computed"),
    ],
)
def test_a_condition_that_would_mislead_is_refused(run, condition, cause):
    status, _, err = run(condition)
    assert status == 1
    assert cause in err


def test_a_table_alone_names_its_rows(run):
    assert "rows where grade != 'K'" in " ".join(run("grade != 'K'", "--table")[1].split())
