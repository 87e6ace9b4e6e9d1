import re
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import clusterate as cl


def schools(n, k=2, seed=0):
    """Correlated variables x0, x1, ... on very different scales."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, k)) @ rng.normal(size=(k, k)) * 100.0 ** np.arange(k)
    return pd.DataFrame({"school": [f"s{j}" for j in range(n)], **{f"x{i}": values[:, i] for i in range(k)}})


def match(data, odd=False, **options):
    options = {"on": [name for name in data.columns if name[0] == "x"], "cluster": "school"} | options
    if not odd:
        return cl.match_pairs(data, **options)
    with pytest.warns(cl.ClusterateWarning, match="without a pair"):
        return cl.match_pairs(data, **options)


def mahalanobis(points, reference):
    gaps = points[:, None] - points
    return np.sqrt(np.einsum("abi,ij,abj->ab", gaps, np.linalg.inv(np.atleast_2d(np.cov(reference.T))), gaps))


def least_total(distance, units=None):
    """Try every pairing, and of an odd number every unit to leave out."""
    if units is None:
        units = frozenset(range(len(distance)))
    if len(units) % 2:
        return min(least_total(distance, units - {unit}) for unit in units)
    first = min(units, default=None)
    options = (distance[first, other] + least_total(distance, units - {first, other}) for other in units - {first})
    return min(options, default=0.0)


def members(pair):
    """(pairs, 2) positions, in the order of the pairs' numbers."""
    numbers = pair.to_numpy(dtype=float, na_value=np.nan)
    return np.array([np.flatnonzero(numbers == number) for number in np.unique(numbers[~np.isnan(numbers)])])


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("n", [5, 6, 7, 8, 9, 10])
def test_no_pairing_is_better(n, k):
    for seed in range(3):
        data = schools(n, k, seed)
        points = data.filter(like="x").to_numpy()
        pair = match(data, odd=n % 2 == 1)
        distance = mahalanobis(points, points)
        assert sorted(pair.dropna()) == np.repeat(np.arange(n // 2) + 1, 2).tolist()
        assert distance[*members(pair).T].sum() == pytest.approx(least_total(distance), rel=1e-8)


@pytest.mark.parametrize("n", [14, 16])
def test_neighbouring_pairs_are_themselves_an_optimal_pairing(n):
    data = schools(n, 3)
    points = data.filter(like="x").to_numpy()
    distance = mahalanobis(points[members(match(data))].mean(axis=1), points)
    assert np.diag(distance, 1)[::2].sum() == pytest.approx(least_total(distance), rel=1e-8)


@pytest.mark.parametrize("k", [1, 2])
def test_blocks_are_matched_apart_on_the_covariance_within_them(k):
    data = schools(26, k).assign(district=np.repeat(list("abcde"), [6, 8, 7, 4, 1]))
    data["x0"] += 50 * (data["district"] == "b")
    variables = data.filter(like="x")
    within = variables - variables.groupby(data["district"]).transform("mean")
    distance = mahalanobis(variables.to_numpy(), within.to_numpy())
    pairs = members(match(data, odd=True, block="district"))
    districts = data["district"].to_numpy()[pairs]
    assert (districts[:, 0] == districts[:, 1]).all()
    best = sum(least_total(distance, frozenset(rows)) for rows in data.groupby("district").indices.values())
    assert distance[*pairs.T].sum() == pytest.approx(best, rel=1e-8)
    assert "".join(districts[:10, 0]) == "aabbbbccdd"
    assert set(districts[10:, 0]) == {"a", "c"}


def test_one_variable_is_sorted_at_any_size_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rustworkx", None)
    x = np.random.default_rng(0).permutation(50_000)
    assert np.array_equal(cl.match_pairs({"x": x}, on="x"), x // 2 + 1)
    with pytest.raises(ImportError, match="'matching' extra"):
        match(schools(6))


def test_several_variables_have_a_size_limit_for_each_block():
    data = schools(1002)
    with pytest.raises(cl.DesignError, match=r"at most 1,000 clusters.*the data has 1,002.*block="):
        match(data)
    assert match(data.assign(district=data.index // 20), block="district").nunique() == 501


@pytest.mark.parametrize("on", ["x0", ["x0", "x1"]])
@pytest.mark.parametrize("cluster", ["school", None])
def test_ties_do_not_follow_row_order(on, cluster):
    rng = np.random.default_rng(0)
    data = schools(30).assign(x0=rng.integers(3, size=30) / 10, x1=rng.integers(2, size=30))
    pair = match(data, on=on, cluster=cluster)
    for seed in range(3):
        assert match(data.sample(frac=1, random_state=seed), on=on, cluster=cluster).sort_index().equals(pair)


def test_people_are_matched_on_their_clusters_means():
    rng = np.random.default_rng(1)
    people = schools(20).iloc[rng.permutation(np.repeat(np.arange(20), rng.integers(1, 9, size=20)))]
    people = people.assign(x0=people["x0"] + rng.normal(size=len(people)))
    means = people.groupby("school", as_index=False).mean()
    before = people.copy()
    pair = match(people)
    pd.testing.assert_frame_equal(people, before)
    people["pair"] = pair
    assert people.groupby("school")["pair"].agg(set).tolist() == [{number} for number in match(means)]


def test_units_and_redundant_variables_change_nothing():
    data = schools(20)
    pair = match(data)
    assert match(data.assign(x0=1e200 * data["x0"], x1=1e6 - data["x1"])).equals(pair)
    assert match(data.assign(x2=data["x0"] - data["x1"])).equals(pair)
    with pytest.warns(cl.ClusterateWarning, match="'x2' do not vary"):
        assert match(data.assign(x2=0.1)).equals(pair)


def test_means_use_the_observed_rows():
    data = schools(10)
    with pytest.warns(cl.ClusterateWarning, match="'x0' is missing in 10 rows"):
        assert match(pd.concat([data, data.assign(x0=np.nan)])).tolist() == 2 * match(data).tolist()


def test_the_odd_one_out_is_named_and_can_be_dropped_or_joined_to_a_pair():
    data = pd.DataFrame({"school": list("abcdefg"), "x": [0, 0.1, 4, 5, 5.1, 9, 9.1], "y": [3, 1, 4, 1, 5, 9, 2]})
    with pytest.warns(cl.ClusterateWarning, match=re.escape("'c' (nearest to pair 2)")):
        data["pair"] = cl.match_pairs(data, on="x", cluster="school")
    assert data["pair"].tolist() == [1, 1, pd.NA, 2, 2, 3, 3]
    with pytest.raises(cl.DataError, match=r"'pair' in 1 row.*dropna"):
        cl.assign(data, cluster="school", block="pair", rng=0)
    for trial in (data.dropna(subset="pair"), data.fillna({"pair": 2})):
        trial = trial.assign(treat=cl.assign(trial, cluster="school", block="pair", rng=0))
        result = cl.ate("y ~ treat | pair / school", trial)
        assert (result.n_clusters, result.n_blocks) == (len(trial), 3)


def test_polars_and_arrow_get_their_own_columns_with_nulls():
    data = schools(7)
    expected = match(data, odd=True).to_numpy(dtype=object, na_value=None).tolist()
    columns = data.to_dict("list")
    assert match(pl.DataFrame(columns), odd=True).to_list() == expected
    with warnings.catch_warnings(action="ignore", category=cl.ClusterateWarning):
        assert cl.match_pairs(pa.table(columns), on=["x0", "x1"], cluster="school").to_pylist() == expected


def test_the_numbers_give_matched_pairs_the_order_of_the_matching():
    data = schools(40, 1)
    data["pair"] = match(data)
    data["treat"] = cl.assign(data, cluster="school", block="pair", rng=0)
    data["y"] = data["treat"] * data["x0"] + np.random.default_rng(0).normal(size=40) / 100
    by_label = cl.MatchedPairsATE("y ~ treat | pair / school", data).fit()
    by_variable = cl.MatchedPairsATE("y ~ treat | pair / school", data, order_by="x0").fit()
    assert by_label.bse["treat"] == pytest.approx(by_variable.bse["treat"])


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (schools(6), {"on": []}, cl.ClusterateError, "names no column"),
        (schools(6), {"on": "x9"}, cl.FormulaError, "on= names 'x9'"),
        (schools(6), {"on": "school"}, cl.DataError, "categories.*block="),
        (schools(6).assign(x0=pd.Categorical([1, 2, 3] * 2)), {}, cl.DataError, "categories.*block="),
        (schools(6).assign(x0=["1", "2", "n/a"] * 2), {}, cl.DataError, "must be numeric.*'n/a'"),
        (schools(6).assign(x0=[1, 2, 3, 4, 5, np.nan]), {}, cl.DataError, "throughout 1 cluster: 's5'"),
        (schools(6).assign(x0=[1, 2, 3, 4, 5, np.inf]), {}, cl.DataError, "infinite in 1 row"),
        (schools(6).assign(x0=0, x1=0.3), {}, cl.DataError, "nothing to match on"),
        (schools(6, 5), {}, cl.DesignError, "same Mahalanobis distance"),
        (schools(1), {}, cl.DesignError, "two clusters to pair"),
        (schools(6), {"block": "school"}, cl.DesignError, "No block has two clusters"),
    ],
)
def test_unusable_input_is_refused(data, options, error, message):
    with pytest.raises(error, match=message):
        match(data, **options)
