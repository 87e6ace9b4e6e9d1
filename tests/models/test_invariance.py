"""Changes to the data that must not change a result, for every model and each of its variances."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clusterate as cl
from tests.inputs import trial

D = trial().assign(pair=lambda data: data.cluster // 2)
CASES = [
    (cl.RatioATE, "y ~ treat + x + g | block / cluster"),
    (cl.RatioATE, "y ~ treat | pair / cluster"),
    (cl.FixedEffectsATE, "y ~ treat + x + bs(z, df=3) | block / 1"),
    (cl.FixedEffectsATE, "y ~ treat + x + size | pair / cluster"),
    (cl.HajekATE, "y ~ treat + x*g | pair / cluster"),
    (cl.HorvitzThompsonATE, "y ~ treat | block / cluster"),
    (cl.MatchedPairsATE, "y ~ treat + x | pair / cluster"),
    (cl.ModelAssistedATE, "y ~ treat + x | cluster"),
]
LABELS = ["block", "pair", "cluster", "treat", "g"]


def reorder_rows(data, rng):
    return data.iloc[rng.permutation(len(data))]


def change_index(data, rng):
    repeats = rng.integers(0, 5, len(data))
    return data.set_axis([repeats, pd.MultiIndex.from_arrays([repeats, data.g]), data.x.to_numpy()][rng.integers(3)])


def change_label_types(data, rng):
    numeric = {name: rng.choice(["str", "float64", "object", "Int16", "category"]) for name in LABELS[:-1]}
    return data.astype(numeric | {"g": rng.choice(["object", "string", "category"])})


def add_unused_categories(data, rng):
    def padded(column):
        return pd.Categorical(column, rng.permutation(np.array([*column.unique(), -1, 999], dtype=object)))

    return data.assign(**{name: padded(data[name]) for name in LABELS})


def change_units(data, rng):
    return data.assign(**{name: data[name] * 10.0 ** rng.uniform(-12, 12) for name in ("w", "x", "z", "size")})


def add_weightless_rows(data, rng):
    """They bring a new block, cluster, arm and category, and values that would otherwise be refused."""
    strays = data.sample(12, random_state=rng).assign(w=0.0, z=50.0, y=[np.nan, np.inf, 1e9] * 4)
    strays.iloc[:6, strays.columns.get_indexer(LABELS)] = [77, 77, 77, 5, "A"]
    return pd.concat([strays, data])


CHANGES = [add_weightless_rows, change_units, reorder_rows, change_label_types, add_unused_categories, change_index]


@pytest.mark.parametrize(("model", "formula"), CASES)
@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(
    skipped=st.sets(st.sampled_from(CHANGES), max_size=3),
    seed=st.integers(0, 2**32),
    estimand=st.sampled_from(["individual", "cluster"]),
    missing=st.sampled_from(["drop", "impute"]),
)
def test_invariance(model, formula, skipped, seed, estimand, missing):
    rng = np.random.default_rng(seed)
    data = changed = D.assign(x=D.x.mask(rng.random(len(D)) < 0.1), y=D.y.mask(rng.random(len(D)) < 0.05))
    for change in CHANGES:
        changed = changed if change in skipped else change(changed, rng)
    expected, actual = (
        model(formula, d, weights="w", estimand=estimand, missing=missing).fit() for d in (data, changed)
    )
    assert (actual.nobs, actual.n_clusters, actual.n_blocks) == (expected.nobs, expected.n_clusters, expected.n_blocks)
    pd.testing.assert_frame_equal(actual.compare_crse(), expected.compare_crse(), rtol=1e-7, atol=0)
