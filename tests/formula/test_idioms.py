"""The idioms of R and Stata get advice that is true. All data is simulated."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from tests.command_line import runner

_RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"school": np.arange(80) // 4, "treat": np.arange(80) // 4 % 2, "g": np.arange(80) % 3})
DATA["time"] = _RNG.uniform(1, 2, 80)
DATA["events"] = _RNG.poisson(3 * DATA["time"])
RATE = r"I\(events / time\), with weights='time'"
CLUSTER = "Name the unit that was randomized after a bar"


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("events ~ treat + offset(log(time)) | school", RATE),
        ("events ~ offset(time) + treat", RATE),
        ("events ~ treat | school + offset (time)", RATE),
        ("events ~ treat + g:I(stats::offset(time))", RATE),
        ("events ~ treat, exposure(time)", RATE),
        ("Surv(time, events > 0) ~ treat | school", "censored times are not supported.*" + RATE),
        ("survival::Surv(time, events) ~ treat + frailty(school)", "censored times are not supported"),
        ("time | cens(events) ~ treat", "censored times are not supported"),
        ("cbind(events, 9 - events) ~ treat | school", r"I\(events / n\), with weights='n'"),
        ("events | trials(g) ~ treat", r"I\(events / n\)"),
        ("events ~ treat + strata(g)", "blocks of the randomization"),
        ("events ~ treat | strata(g) / school", "blocks of the randomization"),
        ("events ~ treat + cluster(school)", CLUSTER),
        ("events ~ treat | cluster(school)", CLUSTER),
        ("events ~ treat, vce(cluster school)", CLUSTER),
        ("events ~ treat + frailty.gamma(school)", CLUSTER),
        ("events ~ treat + Error(school)", CLUSTER),
        ("events ~ treat + (1 | school)", CLUSTER),
        ("events ~ treat + (1 + g || school)", CLUSTER),
        ("events ~ treat | (1 | school)", CLUSTER),
        ("events ~ treat || school:", CLUSTER),
        ("events ~ treat [pweight = time]", "with weights="),
        ("events ~ treat + as.factor(g)", r"Write C\(g\)"),
        ("events ~ treat + i.g", r"write C\(g\)"),
        ("events ~ treat + c.time", "write time"),
        ("events ~ treat + ns(time, 3)", r"bs\(x, df=4\)"),
    ],
)
def test_an_idiom_is_told_how_it_is_written_here(formula, advice):
    for data in (DATA, pl.DataFrame(DATA.to_dict("list")).lazy()):
        for analyse in (cl.ate, cl.impact_table, cl.report):
            with pytest.raises(cl.FormulaError, match=advice):
                analyse(formula, data)


def test_the_recipe_for_rates_gives_the_ratio_of_the_arms_rates():
    totals = DATA.groupby("treat")[["events", "time"]].sum()
    rates = totals["events"] / totals["time"]
    result = cl.ate("I(events / time) ~ treat | school", DATA, weights="time").relative()
    assert result.params["treat"] == pytest.approx(rates[1] / rates[0])


@pytest.mark.parametrize(
    ("column", "term"),
    [
        ("offset", "offset"),
        ("strata", "np.abs(strata)"),
        ("exposure(days)", "`exposure(days)`"),
        ("exposure(days)", "Q('exposure(days)')"),
        ("i.g", "i.g"),
    ],
)
def test_a_column_may_have_such_a_name(column, term):
    result = cl.ate(f"events ~ treat + {term} | school", DATA.rename(columns={"time": column}))
    assert result.params["treat"] == pytest.approx(cl.ate("events ~ treat + time | school", DATA).params["treat"])


def test_the_command_line_names_its_own_flags(tmp_path, capsys):
    path = tmp_path / "trial.csv"
    DATA.to_csv(path, index=False)
    said = runner(capsys)(f"fit {path.as_posix()} 'events ~ treat + offset(time) | school'", status=1)
    assert "with --weights time; --scale ratio gives" in " ".join(said.split())
