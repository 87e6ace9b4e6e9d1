from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import clusterate as cl


def schools(*sizes):
    """One row for each school, in districts of these sizes."""
    return pd.DataFrame({"school": np.arange(sum(sizes)) + 1, "district": np.repeat(np.arange(len(sizes)), sizes)})


def assign(data, **options):
    return cl.assign(data, **{"cluster": "school", "block": "district", "rng": 7} | options)


def draws(size, n_draws=8_000, **options):
    """Blocks are independent, so many blocks of one size are many draws of one block."""
    return assign(schools(*[size] * n_draws), **options).to_numpy().reshape(n_draws, size)


@pytest.mark.parametrize(
    ("size", "options", "n_patterns"),
    [(2, {}, 2), (4, {}, 6), (5, {}, 20), (4, {"arms": 3}, 36), (6, {"shares": [2, 1]}, 15), (6, {"arms": 4}, 1080)],
)
def test_every_allowed_assignment_is_equally_likely(size, options, n_patterns):
    counts = Counter(map(tuple, draws(size, max(8_000, 12 * n_patterns), **options).tolist()))
    assert len(counts) == n_patterns
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize(("size", "shares"), [(5, [0.7, 0.3]), (7, [3, 2, 1]), (11, [5, 1, 2, 2]), (3, [1, 1])])
def test_each_cluster_has_exactly_its_arms_share_despite_leftovers(size, shares):
    drawn = draws(size, arms=len(shares), shares=shares)
    for arm, share in enumerate(np.array(shares) / sum(shares)):
        is_in_arm = drawn == arm
        assert set(is_in_arm.sum(axis=1)) == {np.floor(size * share), np.ceil(size * share)}
        assert np.abs(is_in_arm.mean(axis=0) - share).max() < 4 * np.sqrt(share * (1 - share) / len(drawn))
        assert is_in_arm.sum(axis=1).mean() == pytest.approx(size * share, abs=4 * 0.5 / np.sqrt(len(drawn)))


def test_seeds_are_uniform_and_blocks_independent():
    data = schools(2, 3)
    counts = Counter(tuple(assign(data, rng=seed)) for seed in range(180))
    assert len(counts) == 12
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize(
    ("shares", "counts"),
    [([1 / 3, 2 / 3], [1, 2]), ([0.1, 0.2, 0.7], [1, 2, 7]), ([Fraction(1, 4), 0.75], [1, 3]), ([1e308] * 2, [1, 1])],
)
def test_shares_that_divide_a_block_leave_nothing_to_chance(shares, counts):
    drawn = draws(sum(counts), 200, arms=len(shares), shares=shares)
    assert (np.sort(drawn, axis=1) == np.repeat(np.arange(len(counts)), counts)).all()


def test_a_recorded_seed_keeps_its_assignment():
    recorded = [0, 1, 1, 0, 1, 1, 0, 1, 0]  # a change here breaks the audit of every trial already randomized
    assert assign(schools(4, 5), rng=2024).tolist() == recorded
    assert assign(schools(4, 5), rng=np.random.default_rng(2024)).tolist() == recorded


def test_people_follow_their_cluster_in_any_order_and_on_any_index():
    data = schools(7, 12, 5)
    expected = dict(zip(data["school"], assign(data), strict=True))
    people = data.loc[data.index.repeat(data["school"] % 4 + 1)].sample(frac=1, random_state=0)
    before = people.copy()
    arm = assign(people)
    pd.testing.assert_frame_equal(people, before)
    people["arm"] = arm
    assert people["arm"].tolist() == people["school"].map(expected).tolist()


@pytest.mark.parametrize(
    "convert",
    [
        lambda column: column.astype(str),
        lambda column: column.astype(float),
        lambda column: column.astype("Int16"),
        lambda column: column.astype(object),
        lambda column: pd.Categorical(column, categories=range(99, -1, -1)),
        lambda column: "unit " + column.astype(str),
    ],
)
def test_label_type_changes_nothing(convert):
    data = schools(*[3] * 12)
    assert assign(data.apply(convert)).tolist() == assign(data).tolist()


@pytest.mark.parametrize("arms", [3, ["control", "cash", "books"], [False, True], [0, 0.5, 1]])
def test_every_kind_of_table_gets_its_own_kind_of_column(arms, tmp_path):
    data = schools(6, 7)
    expected = assign(data, arms=arms).tolist()
    labels = range(arms) if arms == 3 else arms
    assert set(expected) == set(labels)
    columns = data.to_dict("list")
    polars = pl.DataFrame(columns)
    arrow = pa.table(columns)
    assert polars.with_columns(treat=assign(polars, arms=arms))["treat"].to_list() == expected
    assert arrow.append_column("treat", assign(arrow, arms=arms))["treat"].to_pylist() == expected
    data.to_csv(tmp_path / "schools.csv", index=False)
    assert assign(tmp_path / "schools.csv", arms=arms).tolist() == expected
    assert assign(columns, arms=arms).tolist() == expected


def test_rows_without_labels_are_ordered_by_their_values():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"tags": [[1]] * 40, "sex": rng.choice(["f", "m"], 40), "score": rng.normal(size=40)})
    arm = cl.assign(data, block="sex", rng=1)
    assert arm.groupby(data["sex"]).agg(lambda arms: abs(2 * arms.sum() - len(arms))).max() <= 1
    assert cl.assign(data.sample(frac=1, random_state=1), block="sex", rng=1).sort_index().equals(arm)
    assert cl.assign(data.assign(arm=arm), block="sex", rng=1).equals(arm)
    assert cl.assign(pd.DataFrame({"same": [1] * 10}), rng=1).sum() == 5


def test_keys_of_several_columns_and_labels_that_restart():
    data = schools(4, 4, 4, 4)
    split = data.assign(state=data["district"] // 2, district=data["district"] % 2, school=(data["school"] - 1) % 4)
    arm = assign(split, block=["state", "district"], cluster=["state", "district", "school"])
    assert arm.equals(assign(data))
    with pytest.warns(cl.ClusterateWarning, match=r"more than one block \('0', '1', '2', '3'\)"):
        assert assign(split, block=["state", "district"]).equals(arm)


def test_lookalike_labels_are_reported():
    with pytest.warns(cl.ClusterateWarning, match="'Elm', 'elm '"):
        assert cl.assign({"school": ["Elm", "elm ", "Oak", "Ash"]}, cluster="school", rng=0).sum() == 2


def test_wholly_empty_rows_get_no_arm():
    data = schools(4, 4)
    arm = assign(data.reindex(range(-1, 9)))
    assert arm.isna().tolist() == [True, *[False] * 8, True]
    assert arm.dropna().tolist() == assign(data).tolist()


def test_models_read_the_assignment():
    data = schools(9, 9).assign(y=np.random.default_rng(0).normal(size=18))
    data["arm"] = assign(data, arms=["control", "cash", "books"])
    means = data.groupby("arm")["y"].mean()
    result = cl.ate("y ~ arm | district / school", data)
    assert result.params["arm[T.cash]"] == pytest.approx(means["cash"] - means["control"])


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (schools(4, 1, 2), {}, cl.DesignError, "takes 2 clusters.*1 block: '1'. Merge"),
        (schools(4, 3, 2), {"shares": [3, 1]}, cl.DesignError, "Arm 1 .* takes 4 clusters.*2 blocks: '1', '2'"),
        (schools(2), {"arms": 3, "block": None}, cl.DesignError, "takes 3 clusters.*the data has 2"),
        (schools(4).assign(district=[1, 1, None, 1]), {}, cl.DataError, "'district' in 1 row.*dropna"),
        (schools(4).assign(school=["a", "", "b", None]), {}, cl.DataError, "'school' in 2 rows"),
        (schools(4).iloc[:0], {}, cl.DataError, "no rows"),
        (pl.LazyFrame({"school": [1, 2]}), {}, cl.DataError, r"lazy frame.*collect\(\)"),
        (schools(4), {"cluster": "schol"}, cl.FormulaError, "Did you mean 'school'"),
        (schools(4), {"block": np.zeros(4)}, cl.FormulaError, "block= takes the name of a column"),
    ],
)
def test_unusable_data_is_refused(data, options, error, message):
    with pytest.raises(error, match=message):
        assign(data, **options)


@pytest.mark.parametrize(
    ("option", "values", "message"),
    [
        ("arms", [1, 21, True], "from 2 to 20"),
        ("arms", [2.5, "ab", {"a", "b"}, {"a": 1, "b": 2}, ["a"], [0, "a"], ["a", None], None], "list of 2 to 20"),
        ("arms", [["a", "A "], [1, 1.0], ["a", ""], [0, np.nan], ["1", "true"]], "missing, or as an earlier arm"),
        ("shares", [0.5, [1], [1, 1, 1], [1, 0], [1, -1], [1, np.nan], ["1", "1"], {0: 1, 1: 2}], "each of the 2 arms"),
        ("rng", [None], "needs a seed"),
        ("rng", [-1, 0.5, "seed"], "rng must be"),
    ],
)
def test_bad_options_are_refused(option, values, message):
    for value in values:
        with pytest.raises(cl.ClusterateError, match=message):
            assign(schools(30), **{option: value})


@pytest.mark.parametrize("shares", [[1, 1], [3, 2, 2], [0.23, 0.31, 0.26, 0.2]])
def test_even_leftovers_keep_every_total_and_every_chance(shares):
    data = schools(5, 7, 5, 6, 9, 5, 11)
    chances = np.array(shares) / sum(shares)
    expected = np.outer(data["district"].value_counts(sort=False), chances)
    options = {"arms": len(shares), "shares": shares, "leftovers": "even"}
    counts = np.zeros((400, *expected.shape))
    for seed, drawn_counts in enumerate(counts):
        np.add.at(drawn_counts, (data["district"], assign(data, rng=seed, **options)), 1)
    assert np.abs(counts - expected).max() < 1
    assert np.abs(counts.sum(axis=1) - expected.sum(axis=0)).max() < 1
    np.testing.assert_allclose(counts.mean(axis=0), expected, atol=0.09)


def test_forty_blocks_of_three_treat_sixty():
    assert {assign(schools(*[3] * 40), leftovers="even", rng=seed).sum() for seed in range(20)} == {60}


def test_shares_by_block():
    data = schools(6, 8)
    assert assign(data, shares={"1": [3, 1], 0: [1, 2]}).groupby(data["district"]).sum().tolist() == [4, 2]
    with pytest.raises(cl.ClusterateError, match="lacks '1' and has '2'"):
        assign(data, shares={0: [1, 1], 2: [1, 1]})


def test_strata_of_one_are_pooled():
    data = schools(1, 4, 1, 1, 2, 1)
    with pytest.warns(cl.ClusterateWarning, match="Pooled the clusters of 4 blocks.*one block label"):
        arm = assign(data, small_blocks="pool")
    assert arm.groupby(data["district"].where(data["district"].isin([1, 4]), -1)).mean().tolist() == [0.5] * 3
    with pytest.warns(cl.ClusterateWarning, match="too few"):
        assert {assign(schools(1, 4), small_blocks="pool", rng=seed)[0] for seed in range(12)} == {0, 1}
