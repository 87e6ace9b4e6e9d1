"""The ICC of weighted rows: that of the individuals, or none with the reason. All data is simulated."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from clusterate._results.icc import icc_or_reason
from clusterate._results.row_kinds import is_table_of_frequencies


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(3)
    cluster = np.repeat(np.arange(24), rng.integers(40, 90, 24))
    n = len(cluster)
    effect = 0.4 * rng.normal(size=24)[cluster]
    latent = effect + rng.normal(size=n)
    columns = {"cluster": cluster, "treat": cluster % 2, "sex": rng.integers(2, size=n), "y": latent}
    columns["passed"] = (latent > 0.3) * 1
    columns["rare"] = (latent > 2) * 1
    columns["grade"] = np.clip(np.round(latent + 3), 1, 5)
    columns["visits"] = rng.poisson(3 * np.exp(effect))
    columns["years"] = rng.uniform(0.5, 2, n)
    columns["whole"] = rng.integers(1, 6, n)
    columns["enrolled"] = 100 + cluster
    return pd.DataFrame(columns)


def literal_icc(rows, outcome):
    y = rows[outcome]
    in_cluster = y.groupby(rows["cluster"])
    size = in_cluster.transform("size")
    between_df = in_cluster.ngroups - 2
    between = ((in_cluster.transform("mean") - y.groupby(rows["treat"]).transform("mean")) ** 2).sum() / between_df
    within = ((y - in_cluster.transform("mean")) ** 2).sum() / (len(y) - in_cluster.ngroups)
    typical = (len(y) - size.groupby(rows["treat"]).mean().sum()) / between_df
    return (between - within) / (between + (typical - 1) * within)


def tabulated(people, *columns):
    return people.groupby(["cluster", "treat", "enrolled", *columns], as_index=False).size()


def by_sex(people):
    sums = {"k": ("passed", "sum"), "n": ("passed", "size"), "visits": ("visits", "sum"), "time": ("years", "sum")}
    cells = people.groupby(["cluster", "treat", "sex"], as_index=False).agg(**sums, y=("y", "mean"))
    cells["share"] = cells["k"] / cells["n"]
    cells["rounded"] = cells["share"].round(3)
    cells["percent"] = 100 * cells["share"]
    cells["rate"] = 1000 * cells["visits"] / cells["time"]
    return cells


@pytest.mark.parametrize("engine", [pd.DataFrame, lambda rows: pl.DataFrame(rows.to_dict("list")).lazy()])
@pytest.mark.parametrize("estimand", ["individual", "cluster"])
@pytest.mark.parametrize("columns", [["passed"], ["rare"], ["passed", "sex"]])
def test_a_table_of_frequencies_has_the_icc_of_its_people(people, columns, estimand, engine):
    formula = f"{columns[0]} ~ treat | cluster"
    result = cl.ate(formula, engine(tabulated(people, *columns)), weights="size", estimand=estimand)
    found = result.icc()
    expected = cl.ate(formula, people).icc()
    assert is_table_of_frequencies(result._analysis.trial)
    assert found == pytest.approx(literal_icc(people, columns[0]))
    assert (found.ci_lower, found.ci_upper) == pytest.approx((expected.ci_lower, expected.ci_upper))
    assert f"{found:.3f}" in str(result.summary())
    assert f"{found:.3f}" in str(result.table())
    assert any("individuals whom 'size' counts" in note for note in result.notes)


def test_each_subgroup_of_a_table_has_the_icc_of_its_people(people):
    table = cl.impact_table("passed ~ treat | cluster", tabulated(people, "passed", "sex"), weights="size", by="sex")
    expected = [literal_icc(rows, "passed") for rows in (people, people.query("sex == 0"), people.query("sex == 1"))]
    np.testing.assert_allclose(table.tidy()["icc"], expected)


@pytest.mark.parametrize(
    ("columns", "options"),
    [(["rare", "sex"], {}), (["grade", "sex"], {}), (["visits"], {}), (["passed"], {"cluster_size": "enrolled"})],
)
def test_rows_that_only_look_like_a_table_have_no_icc(people, columns, options):
    result = cl.ate(f"{columns[0]} ~ treat | cluster", tabulated(people, *columns), weights="size", **options)
    with pytest.warns(cl.ClusterateWarning, match="No ICC is given.*cells of a table"):
        icc = result.icc()
    assert np.isnan([icc, icc.ci_lower, icc.ci_upper]).all()


@pytest.mark.parametrize(
    ("outcome", "weights"),
    [
        ("I(k / n)", "n"),
        ("share", "n"),
        ("rounded", "n"),
        ("percent", "n"),
        ("I(visits / time)", "time"),
        ("rate", "time"),
    ],
)
def test_rates_and_shares_have_no_icc(people, outcome, weights):
    formula = f"{outcome} ~ treat | cluster"
    result = cl.ate(formula, by_sex(people), weights=weights)
    with pytest.warns(cl.ClusterateWarning, match="No ICC is given.*rates or shares"):
        assert np.isnan(result.icc())
    assert icc_or_reason(result._analysis.trial).kind == "icc_withheld"
    assert cl.impact_table(formula, by_sex(people), weights=weights).tidy()["icc"].isna().all()


@pytest.mark.parametrize("outcome", ["y", "passed", "rare", "grade", "visits"])
def test_sampling_weights_leave_the_icc_as_it_is(people, outcome):
    formula = f"{outcome} ~ treat | cluster"
    expected = pytest.approx(literal_icc(people, outcome))
    people = people.assign(one=1, share=people["enrolled"] / people.groupby("cluster")["y"].transform("size"))
    for options in ({"weights": "years"}, {"weights": "one"}, {"weights": "share"}, {"cluster_size": "enrolled"}):
        result = cl.ate(formula, people, **options)
        assert result.icc() == expected
        assert not any("ICC" in note for note in result.notes)
    with pytest.warns(cl.ClusterateWarning, match="takes each row for one individual"):
        assert cl.ate(formula, people, weights="whole").icc() == expected


def test_means_of_cells_cannot_be_told_from_people_so_the_figure_says_what_it_is_of(people):
    formula = "y ~ treat | cluster"
    cells = by_sex(people)
    for document in (cl.ate(formula, cells, weights="n").summary(), cl.report(formula, cells, weights="n")):
        assert "If 'n' counts individuals, it is not their ICC" in " ".join(str(document).split())


def test_pairs_of_people_with_whole_weights_are_no_table():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(60), 2)
    passed = (rng.normal(size=60)[cluster] + rng.normal(size=120) > 0) * 1
    pairs = pd.DataFrame({"cluster": cluster, "treat": cluster % 2, "passed": passed, "w": rng.integers(1, 5, 120)})
    trial = cl.ate("passed ~ treat | cluster", pairs, weights="w")._analysis.trial
    assert not is_table_of_frequencies(trial)
    assert icc_or_reason(trial) == pytest.approx(literal_icc(pairs, "passed"))
