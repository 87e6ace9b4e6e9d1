"""Ratios and adjusted means, against the literal formulas and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import clusterate as cl
from tests import trials
from tests.reference.compare import inference, literal

BLOCKED = "y ~ treat + x | block / cluster"


def binary(blocks=((6, 7), (5, 5))):
    return trials.simulate(blocks, sizes=(5, 12)).assign(y=lambda d: (d["y"] > d["y"].quantile(0.6)) * 1)


@pytest.mark.parametrize("model", ["RatioATE", "HajekATE"])
@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize("cov_type", ["design", "design_bm", "CR0", "CR1", "CR2", "CR3"])
@pytest.mark.parametrize("options", [{}, {"interact": True, "adjust_size": True, "weights": "w"}])
def test_against_the_literal_delta_method(model, scale, cov_type, options):
    data = binary()
    result = getattr(cl, model)(BLOCKED, data, **options).fit(cov_type)
    expected = literal(model, data, ["x"], scale=scale, **options)
    np.testing.assert_allclose(inference(result.relative(scale)), expected.inference(cov_type), rtol=1e-8)
    np.testing.assert_allclose(result.adjusted_means()[["control_mean", "treated_mean"]].iloc[0], expected.means)


@pytest.mark.parametrize(("scale", "family"), [("ratio", sm.families.Poisson), ("odds_ratio", sm.families.Binomial)])
def test_without_covariates_it_is_the_glm_with_a_sandwich(scale, family):
    data = binary([(9, 8)])
    clustered = {"groups": data["cluster"], "use_correction": False}
    glm = smf.glm("y ~ treat", data, family=family()).fit(cov_type="cluster", cov_kwds=clustered, tol=1e-12)
    found = cl.ate("y ~ treat | cluster", data, cov_type="CR0").relative(scale)
    assert np.log(found.params["treat"]) == pytest.approx(glm.params["treat"])
    assert found.bse["treat"] / found.params["treat"] == pytest.approx(glm.bse["treat"], rel=1e-6)
    assert found.tvalues["treat"] == pytest.approx(glm.tvalues["treat"], rel=1e-6)
    assert np.sqrt(found.conf_int().iloc[0].prod()) == pytest.approx(found.params["treat"])


def test_rate_ratio_is_the_poisson_regression_with_an_offset():
    data = binary([(9, 8)]).assign(y=lambda d: np.random.default_rng(0).poisson(d["w"] * (1 + d["treat"])))
    glm = smf.glm("y ~ treat", data, family=sm.families.Poisson(), exposure=data["w"]).fit()
    found = cl.ate("I(y / w) ~ treat | cluster", data, weights="w").relative()
    assert np.log(found.params["treat"]) == pytest.approx(glm.params["treat"])


@pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")
def test_an_arm_without_events_has_no_ratio_and_the_summary_still_prints():
    result = cl.ate(BLOCKED, binary().assign(y=lambda d: d["y"] * d["treat"]))
    with pytest.raises(cl.DataError, match=r"control arm's mean is 0.*difference"):
        result.relative()
    assert "Risk ratio:     not defined" in result.summary().as_text()


def test_refusals():
    with pytest.raises(cl.DataError, match="from 0 to 1"):
        cl.ate(BLOCKED, binary().assign(y=lambda d: 5 + d["y"])).relative("odds_ratio")
    with pytest.raises(cl.DesignError, match="HajekATE"):
        cl.FixedEffectsATE(BLOCKED, binary()).fit().relative()
    with pytest.raises(cl.ClusterateError):
        cl.ate(BLOCKED, binary()).relative().randomization_test()


def test_outcomes_without_a_true_zero_get_a_warning():
    with pytest.warns(cl.ClusterateWarning, match="coded 1 and 2"):
        cl.impact_table(BLOCKED, binary().assign(y=lambda d: d["y"] + 1), scale="ratio")
    with pytest.warns(cl.ClusterateWarning, match="negative values"):
        cl.ate(BLOCKED, binary().assign(y=lambda d: d["x"] + 1.2 + d["w"] / 2)).relative()
    assert "Risk ratio" not in cl.ate(BLOCKED, binary().assign(y=lambda d: d["w"] * 1e-10)).summary().as_text()
    with pytest.raises(cl.DataError, match="from 0 to 1"):
        cl.ate(BLOCKED, binary().assign(y=lambda d: 2 * (d.groupby("cluster").cumcount() == 0))).relative("odds_ratio")


def test_ratios_are_plotted_on_a_log_axis():
    from matplotlib.figure import Figure

    table = cl.impact_table(BLOCKED, binary(), scale="ratio")
    for subject in (cl.ate(BLOCKED, binary()).relative(), table):
        assert subject.plot(Figure().subplots()).get_xscale() == "log"


@pytest.mark.parametrize("cov_type", ["design", "design_bm"])
def test_kept_blocks_with_slopes_by_arm_and_a_ratio(cov_type):
    data = binary([(1, 1)] * 14)
    is_lost = data["cluster"] == 3
    lossy = data.assign(y=data["y"].mask(is_lost))
    found = cl.ate(BLOCKED, lossy, incomplete_blocks="keep", interact=True, cov_type=cov_type).relative()
    limit = literal(
        "HajekATE", data.assign(w=np.where(is_lost, 1e-13, 1)), ["x"], weights="w", interact=True, scale="ratio"
    )
    assert found.params["treat"] == pytest.approx(limit.inference()[0])
