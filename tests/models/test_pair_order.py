"""order_by= with several columns matches the pairs to each other."""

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
