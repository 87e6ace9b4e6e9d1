"""Contrasts of arms and joint tests."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats import multivariate
from statsmodels.stats.multitest import multipletests

import clusterate as cl
from tests import trials
from tests.reference.assignments import assignments

A = "treat[T.1]"
B = "treat[T.2]"
INFERENCE = ["estimate", "std_err", "df"]
DESIGNS = ["three_arms", "three_arms_blocked", "three_arms_mixed", "three_arms_triples"]


@pytest.mark.parametrize("cov_type", ["design", "design_bm", "CR0", "CR1", "CR2", "CR3"])
@pytest.mark.parametrize(
    ("model", "design"), [*(("HajekATE", d) for d in DESIGNS), *(("RatioATE", d) for d in DESIGNS[:2])]
)
def test_without_covariates_a_contrast_is_a_refit_with_another_control(model, design, cov_type):
    data = trials.named(design).assign(y=lambda d: d["y"] + 10)
    result, refit = (
        getattr(cl, model)(trials.formula(data), data, weights="w", control=c).fit(cov_type) for c in (0, 1)
    )
    expected = refit.tidy().set_index("term").loc[B, INFERENCE]
    np.testing.assert_allclose(result.t_test(f"{B} - {A}").tidy().loc[0, INFERENCE].astype(float), expected, rtol=1e-8)
    ratio = result.relative().t_test(f"{B} - {A}").tidy().loc[0]
    assert ratio["estimate"] == pytest.approx(refit.relative().params[B])
    assert ratio["std_err"] == pytest.approx(refit.relative().bse[B])


def test_cluster_robust_covariance_is_that_of_one_regression():
    data = trials.named("three_arms")
    clustered = {"groups": data["cluster"], "use_correction": False}
    ols = smf.ols("y ~ C(treat)", data).fit(cov_type="cluster", cov_kwds=clustered)
    found = cl.ate("y ~ treat | cluster", data, cov_type="CR0").cov_params()
    np.testing.assert_allclose(found, ols.cov_params().iloc[1:, 1:])


def test_with_covariates_the_scores_of_each_comparison_are_stacked():
    data = trials.named("three_arms")
    scores = []
    for arm in (1, 2):
        fit = smf.ols("y ~ I(1.0 * (treat > 0)) + x", data[data["treat"].isin([0, arm])]).fit()
        by_row = fit.resid * np.linalg.pinv(fit.model.exog)[1]
        scores.append(by_row.reindex(data.index, fill_value=0).groupby(data["cluster"]).sum())
    found = cl.RatioATE("y ~ treat + x | cluster", data).fit("CR0").t_test([2, -1]).tidy()
    assert found.loc[0, "std_err"] == pytest.approx(np.linalg.norm(2 * scores[0] - scores[1]))


@pytest.mark.parametrize(
    ("blocks", "is_exact"),
    [([(2, 2, 2)], True), ([(1, 1, 1)] * 3, False), ([(1, 1, 1), (2, 1, 2)], False), ([(1, 2, 2), (1, 1, 1)], False)],
)
@pytest.mark.parametrize("has_constant_effects", [True, False])
def test_over_every_assignment_the_variance_is_right_or_conservative(blocks, is_exact, has_constant_effects):
    """Horvitz-Thompson is linear, so its variance estimate has an exact expectation; Hajek's shares its form."""
    data = trials.simulate(blocks, sizes=(1, 1)).sort_values("cluster")
    if has_constant_effects:
        data = data.assign(y1=data["y0"] + 1, y2=data["y0"] - 2)
    matrix = np.array([[1, -1], [1, 1], [2, -0.5]])
    found = []
    for treat in assignments(data["block"].to_numpy(), data["treat"].to_numpy()):
        result = cl.HorvitzThompsonATE("y ~ treat | block / cluster", trials.observe(data, treat)).fit()
        found.append(result.t_test(matrix).tidy()[["estimate", "std_err"]].to_numpy().T)
    estimates, std_errs = np.moveaxis(found, 1, 0)
    np.testing.assert_allclose(estimates.mean(axis=0), matrix @ (data[["y1", "y2"]].mean() - data["y0"].mean()))
    ratio = (std_errs**2).mean(axis=0) / estimates.var(axis=0)
    assert (ratio > 1 - 1e-9).all()
    if is_exact and has_constant_effects:
        np.testing.assert_allclose(ratio, 1)


@pytest.mark.parametrize("blocks", [[(1, 1, 1)] * 3, [(1, 1, 1), (2, 1, 2)], [(2, 2, 2)]])
def test_hajeks_corrected_variance_is_unbiased_under_its_working_model(blocks):
    """Under independent errors of equal variance, an expectation is a sum over one unit error at a time."""
    data = trials.simulate(blocks * 2, sizes=(2, 6))
    matrix = np.array([[1, -1], [1, 1], [2, -0.5]])
    true, expected = np.zeros((2, len(matrix)))
    noise = np.random.default_rng(0).normal(size=data["cluster"].nunique())[data["cluster"]]  # keeps each fit defined

    def moments(y):
        rows = cl.HajekATE("y ~ treat + z | block / cluster", data.assign(y=y)).fit("design_bm").t_test(matrix).tidy()
        return rows[["estimate", "std_err"]].to_numpy().T ** 2

    for cluster in data["cluster"].unique():
        unit = data["cluster"] == cluster
        squares = (moments(noise + unit) + moments(noise - unit)) / 2 - moments(noise)
        true = true + squares[0]
        expected = expected + squares[1]
    np.testing.assert_allclose(expected, true)


@pytest.fixture(scope="module")
def result():
    data = trials.simulate([(5, 4, 4, 5), (4, 5, 4, 4)]).assign(y=lambda d: d["y"] + 10)
    return cl.ate("y ~ treat + x | block / cluster", data)


def test_forms_of_a_hypothesis(result):
    expected = result.t_test(f"{A} - {B} = 0.5").tidy()
    assert expected.loc[0, "statistic"] == pytest.approx(
        (result.params[A] - result.params[B] - 0.5) / expected.loc[0, "std_err"]
    )
    for given in (f"{A} = {B} + 0.5", [f"`{A}` - `{B}` = 0.5"], ([[1, -1, 0]], [0.5])):
        assert result.t_test(given).tidy().equals(expected)


@pytest.mark.parametrize(
    "given",
    [
        "",
        "nonsense",
        f"{A} * {B}",
        f"{A} - {A}",
        [1, 2],
        [[np.nan, 1, 0]],
        [],
        ([[1, 0, 0], [1]], 0),
        {2: 1, 1: -1, 0: 0},
        f"log({A})",
    ],
)
def test_bad_hypotheses_name_the_effects(result, given):
    with pytest.raises(cl.ClusterateError, match="The effects are"):
        result.t_test(given)


def test_single_effects_agree_with_the_fit(result):
    np.testing.assert_allclose(result.t_test(np.eye(3)).tidy()[INFERENCE], result.tidy()[INFERENCE])
    np.testing.assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert np.linalg.eigvalsh(result.cov_params()).min() > 0
    assert result.wald_test(A).pvalue == pytest.approx(result.pvalues[A])


def test_covariance_gives_each_difference_its_own_error(result):
    gap = np.array([1, 0, -1])
    assert gap @ result.cov_params() @ gap == pytest.approx(result.t_test(gap).tidy().loc[0, "std_err"] ** 2)


def test_joint_test_of_equal_arms_has_the_degrees_of_freedom_of_htz():
    data = trials.simulate([(4, 4, 4, 4)], sizes=(1, 1))
    arms = data.groupby("treat")["y"]
    gaps = arms.mean()[1:] - arms.mean()[0]
    noise = arms.var() / 4
    wald = gaps @ np.linalg.solve(np.diag(noise[1:]) + noise[0], gaps)
    # Each arm adds a chi-squared on 3 df with weight 3/4: the df are 12 over 4 (2/3) (9/16), which is 8.
    test = cl.ate("y ~ treat", data).wald_test()
    assert (test.statistic, test.pvalue) == pytest.approx((wald * 6 / 24, stats.f.sf(wald * 6 / 24, 3, 6)))


def test_joint_test_of_blocks_with_one_of_each_arm_is_hotellings():
    data = trials.simulate([(1, 1, 1)] * 8, sizes=(1, 1))
    wide = data.pivot(index="block", columns="treat", values="y")
    expected = multivariate.test_mvmean(wide[[1, 2]].sub(wide[0], axis=0).to_numpy())
    assert cl.ate("y ~ treat | block / 1", data).wald_test().pvalue == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("model", ["HajekATE", "FixedEffectsATE"])
def test_joint_test_does_not_depend_on_how_it_is_written(model):
    result = getattr(cl, model)(
        "y ~ treat + x | block / cluster", trials.simulate([(2, 2, 2, 1), (3, 2, 2, 2)] * 4)
    ).fit("design_bm")
    assert result.wald_test([[1, -1, 1], [-1, 1, 1], [-1, -1, 1]]).pvalue == pytest.approx(result.wald_test().pvalue)
    assert result.wald_test([[1, 0, 0], [0, 1, 0], [1, -1, 0]]).pvalue == result.wald_test(f"{A}, {B}").pvalue
    with pytest.raises(cl.ClusterateError, match="contradict"):
        result.wald_test(f"{A} = 0, {A} = 1e-9")


def test_chains_signs_and_names(result):
    assert result.wald_test(f"{A} = {B} = 0").pvalue == pytest.approx(result.wald_test(f"{A}, {B}").pvalue)
    assert result.t_test(f"-{A} = -2*{B} - 1e-3").pvalue == result.t_test(([[-1, 2, 0]], -1e-3)).pvalue
    assert result.t_test({"gap": f"{B} - {A}", "first": [1, 0, 0]}).tidy()["term"].tolist() == ["gap", "first"]
    assert result.t_test({B: 1, A: -1}).pvalue == result.t_test(f"{B} - {A}").pvalue


def test_a_null_for_a_ratio_is_a_log(result):
    ratios = result.relative()
    assert ratios.t_test(f"{A} = log(1.1)").tidy().loc[0, "null"] == pytest.approx(1.1)
    with pytest.warns(cl.ClusterateWarning, match="ratio of 2.718"):
        ratios.t_test(f"{A} = 1")


@pytest.mark.parametrize("cov_type", ["design", "design_bm", "CR0", "CR2"])
@pytest.mark.parametrize("per_arm", [1, 2])
def test_fixed_effects_share_the_control_in_small_blocks(per_arm, cov_type):
    data = trials.simulate([(per_arm,) * 3] * 12, sizes=(1, 1))
    result, refit = (cl.FixedEffectsATE("y ~ treat | block / 1", data, control=c).fit(cov_type) for c in (0, 1))
    assert result.t_test(f"{B} - {A}").tidy().loc[0, "std_err"] == pytest.approx(refit.bse[B])


def test_a_lone_control_counts_where_the_arms_slopes_differ():
    population = trials.simulate([(1, 3, 3)] * 30, sizes=(1, 1)).sort_values("cluster")
    population = population.assign(y0=population["x"], y1=3 * population["x"] + population["w"], y2=-population["x"])
    rng = np.random.default_rng(0)
    found = []
    for _ in range(120):
        treat = rng.permuted(np.tile([0, 1, 1, 1, 2, 2, 2], (30, 1)), axis=1).ravel()
        found.append(
            cl.ate("y ~ treat + x | block / 1", trials.observe(population, treat)).t_test([1, -1]).tidy().loc[0]
        )
    assert np.mean([row["std_err"] for row in found]) > 0.9 * np.std([row["estimate"] for row in found])


def test_pairwise(result):
    pairs = result.pairwise("holm").tidy().set_index("term")
    assert list(pairs.index) == ["1 - 0", "2 - 0", "3 - 0", "2 - 1", "3 - 1", "3 - 2"]
    assert pairs.loc["2 - 1", "std_err"] == result.t_test(f"{B} - {A}").tidy().loc[0, "std_err"]
    np.testing.assert_allclose(pairs["pvalue_adjusted"], multipletests(pairs["pvalue"], method="holm")[1])
