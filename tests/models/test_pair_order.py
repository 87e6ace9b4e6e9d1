"""order_by= sets which pairs are neighbours, in every analysis that takes it."""

import numpy as np
import pandas as pd
import pytest

import clusterate as cl


def twinned_pairs(n_pairs):
    """Pairs 0 and 1 share a spot in the plane, as do 2 and 3, and so on. `shuffled` labels hide that."""
    rng = np.random.default_rng(n_pairs)
    pair = np.repeat(np.arange(n_pairs), 2)
    spot = rng.normal(size=(n_pairs, 2))[pair // 2]
    data = pd.DataFrame({"pair": pair, "cluster": np.arange(2 * n_pairs), "treat": np.tile([0, 1], n_pairs)})
    data = data.assign(a=spot[:, 0], b=1e6 * (spot[:, 0] + spot[:, 1]), shuffled=rng.permutation(n_pairs)[pair])
    return data.assign(y=data.treat * 3 * spot[:, 1] + rng.normal(size=len(pair)))


@pytest.mark.parametrize("n_pairs", [12, 13, 1100])
def test_several_columns_find_the_twins(n_pairs):
    data = twinned_pairs(n_pairs)
    by_label = cl.MatchedPairsATE("y ~ treat | pair / cluster", data).fit()
    matched = cl.MatchedPairsATE("y ~ treat | shuffled / cluster", data, order_by=["a", "b"]).fit()
    unordered = cl.MatchedPairsATE("y ~ treat | shuffled / cluster", data).fit()
    assert matched.bse["treat"] == pytest.approx(by_label.bse["treat"])
    assert unordered.bse["treat"] != pytest.approx(by_label.bse["treat"], rel=0.01)
    assert any("within regions" in note for note in matched.notes) == (n_pairs > 1000)


def test_order_by_reaches_every_analysis_and_takes_only_baseline_columns():
    data = cl.datasets.simulate_trial(n_blocks=12, clusters_per_block=2, mean_size=5).assign(took=lambda d: d.treat)
    formula, options = "y ~ treat | block / cluster", {"order_by": "x2", "estimator": "MatchedPairsATE"}
    expected = cl.MatchedPairsATE(formula, data, order_by="x2").fit().bse["treat"]
    assert expected != pytest.approx(cl.MatchedPairsATE(formula, data).fit().bse["treat"])
    assert cl.impact_table(formula, data, **options).tidy().std_err.item() == pytest.approx(expected)
    assert cl.cace(formula, data, received="took", **options).bse["treat"] == pytest.approx(expected)
    with pytest.raises(cl.ClusterateError, match="matched_pairs"):
        cl.impact_table(formula, data, order_by="x2")
    with pytest.raises(cl.FormulaError, match="outcome"):
        cl.MatchedPairsATE(formula, data, order_by="y")
