"""ate() leaves RatioATE where cluster sizes could bias it."""

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from tests.reference.compare import inference, literal
from tests.trials import formula, simulate

FORMULA = "y ~ treat | block / cluster"


def literal_bound(data):
    sizes = data.groupby(["block", "cluster", "treat"], as_index=False)["w"].sum()
    terms = []
    for _, block in sizes.groupby("block"):
        cv = block["w"].std() / block["w"].mean()
        terms.append(cv**2 * (1 / block["treat"].value_counts().sort_index() - 1 / len(block)))
    return np.sqrt(sum(terms)).max()


@pytest.mark.parametrize("blocks", [[(5, 5)] * 2, [(5, 5)] * 5, [(5, 5)] * 9, [(8, 2), (6, 6)], [(4, 4, 3)] * 3])
@pytest.mark.parametrize("sizes", [(5, 7), (1, 9)])
def test_the_bound_decides_and_is_reported(blocks, sizes):
    data = simulate(blocks, sizes)
    bound, result = literal_bound(data), cl.ate(FORMULA, data, weights="w")
    assert type(result.model) is (cl.HajekATE if bound > 0.4 else cl.RatioATE)
    assert f"{bound:.2f} standard errors" in " ".join(result.summary().as_text().split())
    notes = cl.RatioATE(FORMULA, data, weights="w").fit().notes
    assert any("can be biased" in note for note in notes) == (bound > 0.4)


def test_one_block_and_equal_weights_have_no_bound_to_pass():
    assert type(cl.ate("y ~ treat | cluster", simulate([(9, 2)], (1, 30)), weights="heavy").model) is cl.RatioATE
    assert type(cl.ate(FORMULA, simulate([(5, 5)] * 30, (1, 9)), estimand="cluster").model) is cl.RatioATE


def test_block_effects_outlive_the_change_of_estimator():
    data = simulate([(5, 5)] * 12, (1, 9))
    result = cl.ate(formula(data, "x"), data)
    assert inference(result) == pytest.approx(literal("HajekATE", data, "x").inference("design_bm"))
    expected = literal("RatioATE", data, "x").block_effects
    for each in (result, result.model.fit("CR2")):
        np.testing.assert_allclose(each.block_effects()[list(expected)].T, list(expected.values()))


def test_subgroups_whose_own_sizes_vary_are_fitted_by_hajek():
    data = simulate([(5, 5)] * 12, (12, 12))
    data["group"] = data.groupby("cluster").cumcount() <= data["cluster"] % 11
    table = cl.impact_table(FORMULA, data, by="group").tidy()
    samples = [("RatioATE", data), ("HajekATE", data[~data["group"]]), ("HajekATE", data[data["group"]])]
    np.testing.assert_allclose(table["estimate"], [literal(model, rows).estimate for model, rows in samples])


def test_the_default_covers_with_many_blocks_where_ratio_does_not():
    rng, m = np.random.default_rng(0), 600
    size = np.ceil(20 * rng.lognormal(0, 0.8, m))
    untreated, effect = rng.normal(0, 0.3, m), 0.4 * size / size.mean()
    truth, covered = np.average(effect, weights=size), []
    for _ in range(150):
        treat = rng.permuted(np.tile(np.arange(10) % 2, (60, 1)), axis=1).ravel()
        data = pd.DataFrame({"block": np.arange(m) // 10, "treat": treat, "y": untreated + effect * treat, "n": size})
        arguments = {"formula": "y ~ treat | block / 1", "data": data, "weights": "n"}
        limits = [fit.conf_int().iloc[0] for fit in (cl.ate(**arguments), cl.RatioATE(**arguments).fit("design_bm"))]
        covered.append([lower < truth < upper for lower, upper in limits])
    default, ratio = np.mean(covered, axis=0)
    assert ratio < 0.85 < 0.92 < default
