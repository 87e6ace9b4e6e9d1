"""Reports and plots show categories in their declared order, and tidy() keeps its sorted rows."""

import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from tests.trials import simulate

LEVELS = ["lowest", "middle", "highest"]
ARMS = ["control", "small", "large"]
SITES = ["west", "east"]
DATA = simulate([(5, 5, 5)] * 2, sizes=(6, 7)).assign(
    level=lambda d: pd.Categorical.from_codes(d.groupby("cluster").cumcount() % 3, LEVELS),
    arm=lambda d: pd.Categorical.from_codes(d["treat"], ARMS),
    site=lambda d: pd.Categorical.from_codes(d["block"], SITES),
)
ENUMS = pl.from_pandas(DATA).cast({"level": pl.Enum(LEVELS), "arm": pl.Enum(ARMS), "site": pl.Enum(SITES)})
FORMULA = "y ~ arm | site / cluster"


def assert_in_order(text, names):
    places = [text.index(name) for name in names]
    assert places == sorted(places)


def ticks(axes):
    labels = " ".join(label.get_text() for label in axes.get_yticklabels())
    pytest.importorskip("matplotlib.pyplot").close("all")
    return labels


@pytest.mark.parametrize("data", [DATA, ENUMS, ENUMS.lazy()], ids=["pandas", "polars", "lazy"])
def test_levels_arms_and_blocks(data):
    pytest.importorskip("matplotlib").use("agg")
    result = cl.ate(FORMULA, data)
    table = cl.impact_table(FORMULA, data, by="level")
    report = cl.balance("y ~ arm + level | site / cluster", data, n_resamples=9, rng=0)
    for shown in (table, report):
        assert_in_order(shown.as_text(), LEVELS)
        assert_in_order(ticks(shown.plot()), LEVELS)
    for shown in (result, table, report, cl.compare([result]), cl.compare_estimators(FORMULA, data)):
        assert_in_order(shown.summary().as_text(), ["arm[T.small]", "arm[T.large]"])
        assert_in_order(ticks(shown.plot()), ["small", "large"])
    assert_in_order(ticks(result.plot_blocks(arm="small")), SITES)
    assert list(result.params.index) == ["arm[T.large]", "arm[T.small]"]
    assert list(table.tidy()["subgroup"].unique()) == ["All", *sorted(LEVELS)]


def test_each_figure_moves_with_its_label():
    result = cl.ate(FORMULA, DATA)
    lines = result.summary().as_text().splitlines()
    for term, estimate in result.params.items():
        row = next(line for line in lines if line.startswith(term))
        assert float(row.split()[1]) == pytest.approx(estimate, abs=1e-3)
