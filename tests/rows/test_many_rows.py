"""Rows that are reduced in several passes give the result of one dense fit."""

import numpy as np
import pandas as pd
import pytest

import clusterate as cl


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_many_rows_match_the_literal_sandwich(weighted, in_order):
    """Enough rows for several passes of the reduction, with sizes from one row up, gaps, and a distant mean."""
    rng = np.random.default_rng(0)
    data = cl.datasets.simulate_trial(n_blocks=3, clusters_per_block=40, mean_size=1500, size_cv=2.5)
    data = (data if in_order else data.sample(frac=1, random_state=0)).assign(w=1.0)
    if weighted:
        data["w"] = rng.uniform(0.2, 3, len(data))
    data.loc[data.duplicated("cluster") & (rng.random(len(data)) < 0.05), "x1"] = np.nan
    rows = data.dropna()
    z = np.column_stack([rows[["treat", "x1", "x2"]], pd.get_dummies(rows.block)]).astype(float)
    w, y = rows.w.to_numpy(), rows.y.to_numpy()
    solver = np.linalg.solve(z.T @ (z * w[:, None]), z.T * w)
    scores = np.bincount(rows.cluster, solver[0] * (y - z @ (solver @ y)))

    shifted = data.assign(x1=data.x1 + 1e6, y=data.y + 1e6)
    model = cl.FixedEffectsATE("y ~ treat + x1 + x2 | block / cluster", shifted, weights="w" if weighted else None)
    result = model.fit("CR0")
    assert len(rows) == result.nobs > 140_000
    assert [*result.params, *result.covariate_params] == pytest.approx((solver @ y)[:3], rel=1e-7)
    assert result.bse["treat"] == pytest.approx(np.linalg.norm(scores), rel=1e-7)
