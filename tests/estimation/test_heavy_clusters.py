"""With one very heavy cluster, a variance is accurate or it is refused."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import clusterate as cl

PAIRS = "y ~ t | b / 1"


def pairs(y, heavy=1):
    return pd.DataFrame({"b": np.arange(len(y)) // 2, "t": np.arange(len(y)) % 2, "y": y}).assign(
        n=[heavy] + [1] * (len(y) - 1)
    )


def heavy_pairs(heavy):
    return pairs([0, 3, 1, 2, 0, 1, 2, 2, 1, 3.0], heavy)


def exact_df(data):
    """design_bm for Hajek on pairs, in rational arithmetic."""
    w, t = np.array([Fraction(int(n)) for n in data.n]), data.t.to_numpy()
    same_arm = (t[:, None] == t).astype(int)
    residual_maker = np.eye(len(w), dtype=int) - same_arm * w / (same_arm @ w)[:, None]
    root = (pd.get_dummies(data.b).to_numpy(int).T * (2 * t - 1) * w) @ residual_maker
    q = root @ root.T
    return float(np.trace(q) ** 2 / np.trace(q @ q))


@pytest.mark.parametrize("heavy", [10, 10**3, 3 * 10**4, 10**5, 3 * 10**5])
def test_df_with_a_very_heavy_cluster(heavy):
    data = heavy_pairs(heavy)
    assert cl.ate(PAIRS, data, weights="n").df_inference["t"] == pytest.approx(exact_df(data), rel=1e-3)


@pytest.mark.parametrize("cov_type", ["design_bm", "CR2"])
@pytest.mark.parametrize("heavy", [10**7, 10**9])
def test_variance_lost_in_rounding_is_refused(heavy, cov_type):
    with pytest.raises(cl.DesignError, match="weight"):
        cl.ate(PAIRS, heavy_pairs(heavy), weights="n", cov_type=cov_type)
