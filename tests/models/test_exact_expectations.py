"""Exact expectations: the mean over every assignment of a small simulated population."""

import numpy as np
import pytest

import clusterate as cl
from tests import trials
from tests.reference.assignments import assignments


def over_assignments(model, data, **options):
    """Estimates and variance estimates: a row per assignment, a column per treated arm."""
    clusters = data.groupby("cluster")[["block", "treat"]].first()
    fits = [
        getattr(cl, model)(trials.formula(data), trials.observe(data, arms[data["cluster"]]), **options).fit()
        for arms in assignments(clusters["block"].to_numpy(), clusters["treat"].to_numpy())
    ]
    return np.array([fit.params for fit in fits]), np.array([fit.bse for fit in fits]) ** 2


def effect(data, arm=1, weights=None):
    return np.average(data[f"y{arm}"] - data["y0"], weights=weights)


@pytest.mark.parametrize("blocks", [[(4, 2)], [(1, 1), (1, 2), (2, 2)]], ids=["one_block", "mixed"])
def test_horvitz_thompson_is_unbiased_and_its_variance_conservative(blocks):
    data = trials.simulate(blocks)
    estimates, variances = over_assignments("HorvitzThompsonATE", data, weights="w")
    assert estimates.mean() == pytest.approx(effect(data, weights=data["w"]), rel=1e-10)
    assert variances.mean() > estimates.var()


def test_horvitz_thompson_variance_is_unbiased_when_there_is_no_effect():
    # Wang and Hansen's lemmas 3 and 4: the biases of (7) and (8) vanish.
    data = trials.simulate([(1, 1), (1, 2), (2, 2)])
    estimates, variances = over_assignments("HorvitzThompsonATE", data.assign(y1=data["y0"]), weights="w")
    assert variances.mean() == pytest.approx(estimates.var(), rel=1e-10)


@pytest.mark.parametrize(
    ("model", "estimand"),
    [("HorvitzThompsonATE", "individual"), ("HajekATE", "cluster")],
)
def test_three_arms_with_unequal_allocation_estimate_the_whole_populations_effects(model, estimand):
    data = trials.simulate([(1, 1, 1), (1, 2, 1)])
    weights = 1 / data.groupby("cluster")["y"].transform("size") if estimand == "cluster" else None
    estimates, _ = over_assignments(model, data, estimand=estimand)
    assert estimates.mean(axis=0) == pytest.approx([effect(data, arm, weights) for arm in (1, 2)], rel=1e-10)


@pytest.mark.parametrize(
    ("model", "blocks"),
    [
        ("RatioATE", [(2, 2), (2, 2)]),
        ("RatioATE", [(1, 1)] * 4),
        ("FixedEffectsATE", [(1, 1), (1, 1), (2, 2)]),
        ("HajekATE", [(1, 1), (1, 2), (3, 1)]),
        ("MatchedPairsATE", [(1, 1)] * 4),
        ("ModelAssistedATE", [(4, 2)]),
    ],
)
def test_equal_sizes_make_the_others_unbiased(model, blocks):
    data = trials.simulate(blocks, sizes=(3, 3))
    estimates, _ = over_assignments(model, data)
    assert estimates.mean() == pytest.approx(effect(data), rel=1e-10)


def test_fixed_effects_weight_blocks_by_their_treatment_variance():
    # Schochet's (13): with unequal allocation the target is not the average effect.
    data = trials.simulate([(1, 1), (1, 1), (4, 1)], sizes=(3, 3))
    estimates, _ = over_assignments("FixedEffectsATE", data)
    p = data.groupby("block")["treat"].transform("mean")
    assert estimates.mean() == pytest.approx(effect(data, weights=p * (1 - p)), rel=1e-10)


def test_ratio_on_pairs_estimates_each_pairs_unweighted_effect():
    # Wang and Hansen, section 4.1: this is the bias when sizes differ within pairs.
    data = trials.simulate([(1, 1)] * 4)
    estimates, _ = over_assignments("RatioATE", data)
    weights = data.groupby("block")["y"].transform("size") / data.groupby("cluster")["y"].transform("size")
    assert estimates.mean() == pytest.approx(effect(data, weights=weights), rel=1e-10)


@pytest.mark.parametrize("blocks", [[(4, 2)], [(1, 1)] * 4], ids=["one_block", "pairs"])
def test_ratio_variance_is_unbiased_under_a_constant_effect_and_equal_sizes(blocks):
    data = trials.simulate(blocks, sizes=(3, 3))
    estimates, variances = over_assignments("RatioATE", data.assign(y1=data["y0"] + 1))
    assert variances.mean() == pytest.approx(estimates.var(), rel=1e-10)
