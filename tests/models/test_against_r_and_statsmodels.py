"""Agreement with other software: statsmodels, and values stored from R by reference/peers.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import WLS

import clusterate as cl
from tests import trials
from tests.reference.compare import inference

REFERENCE = Path(__file__).parents[1] / "reference"
R_INPUT = pd.read_csv(REFERENCE / "peers_input.csv")
R_CASES = json.loads((REFERENCE / "peers_output.json").read_text())["cases"]


def case_id(case):
    parts = [case["peer"], case["trial"], case["model"], case["cov_type"], *case["covariates"]]
    return "-".join([*parts, *filter(None, case["options"].values())])


@pytest.mark.parametrize("case", R_CASES, ids=case_id)
def test_stored_r_values(case):
    data = R_INPUT[R_INPUT["trial"] == case["trial"]]
    model = getattr(cl, case["model"])(trials.formula(data, case["covariates"]), data, **case["options"])
    assert inference(model.fit(cov_type=case["cov_type"])) == pytest.approx(case["expected"], rel=1e-7)


def regression(model, data):
    """Regressors whose first coefficient is the model's effect, and their row weights."""
    t, w, x = data["treat"].to_numpy(), data["w"].to_numpy(), data[["x", "z"]].to_numpy()
    blocks = pd.get_dummies(data["block"]).to_numpy(float)
    if model == "RatioATE":
        return [t, t[:, None] * (blocks - np.average(blocks, axis=0, weights=w))[:, 1:], blocks, x], w
    if model == "FixedEffectsATE":
        return [t, blocks, x], w
    if model == "HajekATE":
        in_arm, in_block = (data.groupby(by)["cluster"].transform("nunique") for by in (["block", "treat"], "block"))
        return [t, np.ones_like(t), x], w * (in_block / in_arm).to_numpy()
    return [t, np.ones_like(t), x, t[:, None] * (x - np.average(x, axis=0, weights=w))], w


@pytest.mark.parametrize("cov_type", ["CR0", "CR1"])
@pytest.mark.parametrize(
    ("model", "design", "options"),
    [
        ("RatioATE", "large_blocks", {}),
        ("RatioATE", "rows", {}),
        ("FixedEffectsATE", "pairs", {}),
        ("FixedEffectsATE", "mixed", {}),
        ("HajekATE", "mixed", {}),
        ("ModelAssistedATE", "one_block", {"level": "individual"}),
    ],
)
def test_statsmodels_cluster_robust(model, design, options, cov_type):
    data = trials.named(design)
    columns, weights = regression(model, data)
    keywords = {"groups": data["cluster"].to_numpy(), "use_correction": cov_type == "CR1"}
    peer = WLS(data["y"].to_numpy(), np.column_stack(columns), weights).fit(
        cov_type="cluster", cov_kwds=keywords, use_t=True
    )
    result = getattr(cl, model)(trials.formula(data, ["x", "z"]), data, weights="w", **options).fit(cov_type=cov_type)
    assert inference(result) == pytest.approx((peer.params[0], peer.bse[0], peer.df_resid_inference), rel=1e-8)
    assert result.pvalues["treat"] == pytest.approx(peer.pvalues[0], rel=1e-7)
    np.testing.assert_allclose(result.conf_int(0.1).loc["treat"], peer.conf_int(0.1)[0], rtol=1e-7)


def test_pcve_is_statsmodels_clustered_on_pairs():
    data = trials.named("pairs")
    peer = WLS(data["y"], data[["treat"]].assign(const=1), data["w"]).fit(
        cov_type="cluster", cov_kwds={"groups": data["block"], "use_correction": False}, use_t=False
    )
    result = cl.MatchedPairsATE(trials.formula(data), data, weights="w").fit(cov_type="PCVE")
    assert inference(result) == pytest.approx((peer.params["treat"], peer.bse["treat"], np.inf), rel=1e-8)
    assert result.pvalues["treat"] == pytest.approx(peer.pvalues["treat"], rel=1e-7)
