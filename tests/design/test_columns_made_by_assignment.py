"""A covariate or subgroup that the assignment made gets a warning, and a baseline trait hardly ever does."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from tests.reference.assignments import assignments
from tests.trials import simulate

MADE = "has one value throughout arm"
DESIGN = " | block / cluster"


def with_dummies(blocks):
    data = simulate(blocks)
    return data.assign(t1=(data["treat"] == 1) * 1, t2=(data["treat"] == 2) * 1, any=(data["treat"] > 0) * 1)


@pytest.mark.parametrize("blocks", [[(4, 2, 1), (1, 2, 4)] * 6, [(1, 1, 1)] * 7, [(12, 12, 12)]])
@pytest.mark.parametrize("terms", ["t1 + t2", "t1 + x + z + C(t2)", "any + t2", "t1 + I(5 - t2)"])
def test_another_arms_dummy(blocks, terms):
    with pytest.warns(cl.ClusterateWarning, match=MADE):
        result = cl.ate(f"y ~ {terms}{DESIGN}", with_dummies(blocks))
    assert any(MADE in note for note in result.notes)


def test_the_formula_in_the_warning_gives_each_arms_effect():
    data = with_dummies([(4, 2, 1), (1, 2, 4)] * 6)
    with pytest.warns(cl.ClusterateWarning, match=r"as in I\(t1 \+ 2 \* t2\)"):
        cl.ate("y ~ t1 + t2" + DESIGN, data)
    followed, right = (cl.ate(f"y ~ {term}{DESIGN}", data).params for term in ("I(t1 + 2 * t2)", "treat"))
    np.testing.assert_allclose(followed, right)


@pytest.mark.parametrize(
    "call",
    [
        lambda formula, data: cl.ate(formula, pl.from_pandas(data).lazy()),
        lambda formula, data: cl.FixedEffectsATE(formula, data, aggregate=True, weights="w"),
        lambda formula, data: cl.impact_table(formula, data, by="half"),
        lambda formula, data: cl.cace(formula, data, received="took"),
        cl.compare_estimators,
        cl.select_covariates,
    ],
)
def test_treatment_times_a_trait_in_every_function(call):
    data = simulate([(6, 6)] * 3).assign(half=lambda d: d.index % 2)
    data = data.assign(product=data["treat"] * data["x"], took=data["treat"] * (data["w"] > 0.8))
    with pytest.warns(cl.ClusterateWarning, match=f"'product' {MADE} 0"):
        call("y ~ treat + x + product" + DESIGN, data)


def test_subgroups_of_receipt():
    data = simulate([(6, 6)] * 3).assign(took=lambda d: d["treat"] * (d["w"] > 1.5))
    with pytest.warns(cl.ClusterateWarning, match="subgroup of 'took' is absent from an arm"):
        cl.impact_table("y ~ treat" + DESIGN, data, by="took")


def is_alarmed(formula, data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        cl.HajekATE(formula, data)
    return any(MADE in str(warning.message) for warning in caught)


@pytest.mark.parametrize("n_carriers", [2, 4, 5])
def test_false_alarms_over_every_assignment(n_carriers):
    data = pd.DataFrame({"trait": np.arange(13) < n_carriers, "y": np.arange(13.0)})
    draws = (np.isin(np.arange(13), treated) * 1 for treated in combinations(range(13), 7))
    rate = np.mean([is_alarmed("y ~ treat + trait", data.assign(treat=treat)) for treat in draws])
    assert rate <= 0.01
    assert (rate > 0) == (n_carriers == 5)  # 8 of 1,716 assignments


def test_many_rare_traits_share_the_one_percent():
    rng, block = np.random.default_rng(0), np.repeat(np.arange(2), 6)
    traits = pd.DataFrame(rng.random((12, 12)) < 0.35, columns=[f"x{i}" for i in range(12)])
    data, formula = traits.assign(block=block, y=np.arange(12.0)), f"y ~ treat + {' + '.join(traits)} | block / 1"
    draws = assignments(block, np.arange(12) % 2)
    assert np.mean([is_alarmed(formula, data.assign(treat=treat)) for treat in draws]) <= 0.01


def test_imputed_values_do_not_hide_another_arms_dummy():
    data = with_dummies([(12, 12, 12)])
    with pytest.warns(cl.ClusterateWarning, match=MADE):
        cl.ate("y ~ t1 + t2" + DESIGN, data.assign(t2=data["t2"].mask(data.index % 9 == 0)), missing="impute")


def test_several_dummies_get_one_warning_in_balance_too():
    data = with_dummies([(3, 3, 3, 3)] * 4).assign(t3=lambda d: (d["treat"] == 3) * 1)
    for call in (cl.ate, lambda *given: cl.balance(*given, n_resamples=9)):
        with pytest.warns(cl.ClusterateWarning) as caught:
            call("y ~ t1 + t2 + t3" + DESIGN, data)
        assert sum(MADE in str(each.message) for each in caught) == 1


def test_receipt_with_gaps_is_found_in_a_large_trial():
    rng = np.random.default_rng(16)
    treat = 1 * rng.permutation(np.arange(2000) < 1000)
    data = pd.DataFrame({"treat": treat, "took": treat * (rng.random(2000) < 0.95) * 1.0, "y": rng.normal(size=2000)})
    data.loc[rng.random(2000) < 0.1, "took"] = np.nan
    with pytest.warns(cl.ClusterateWarning, match="'took' has one value throughout arm 0"):
        cl.ate("y ~ treat + took", data, missing="impute")
