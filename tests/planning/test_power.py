"""power() against exact values, published calculators and row-level facts; power_inputs() against known variances."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.stats.power import TTestIndPower, TTestPower

import clusterate as cl
from clusterate._planning.power.outcomes import BetaBinomialTable

PLAIN = {"icc": 0.1, "mean_size": 20}
MEAN_SD = np.sqrt(0.1 + 0.9 / 20)


@pytest.mark.parametrize(
    ("design", "expected"),
    [  # from PowerUpR 1.1.0 and clusterPower 0.7.0
        ({"effect": 0.629, "icc": 0.17, "mean_size": 15, "n_clusters": 20}, 0.800070750),
        ({"effect": 0.3, "icc": 0.15, "mean_size": 25, "n_clusters": 40, "clusters_per_block": 4}, 0.557602771),
        (
            {"effect": 0.1, "control_rate": 0.2, "icc": 0.05, "mean_size": 50, "size_cv": 0.65, "n_clusters": 40},
            0.665237438,
        ),
    ],
)
def test_the_formula_is_the_calculators(design, expected):
    assert cl.power(**design, method="formula").power == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("method", ["formula", "simulation"])
@pytest.mark.parametrize(
    ("alternative", "theirs", "effect"), [("two-sided", "two-sided", 0.5), ("less", "smaller", -0.5)]
)
def test_equal_clusters_give_the_t_tests(method, alternative, theirs, effect):
    options = {"effect": 3 * effect, "sd": 3, "n_clusters": 12, "method": method, "alternative": alternative, **PLAIN}
    for block, expected in (
        (None, TTestIndPower().power(effect / MEAN_SD, 6, 0.05, alternative=theirs)),
        (2, TTestPower().power(effect / MEAN_SD / np.sqrt(2), 6, 0.05, alternative=theirs)),
    ):
        result = cl.power(**options, clusters_per_block=block)
        assert result.power == pytest.approx(expected, abs=3.5 * result.mc_error + 1e-9)


@pytest.mark.parametrize("method", ["formula", "simulation"])
@pytest.mark.parametrize("outcome", [{}, {"control_rate": 0.3}])
def test_solutions_have_the_power_and_no_fewer_clusters_do(method, outcome):
    design = PLAIN | outcome | {"size_cv": 0.5, "treated_share": 1 / 3, "method": method}
    m = cl.power(effect=0.3, power=0.8, **design).n_clusters
    assert m % 3 == 0
    assert cl.power(effect=0.3, n_clusters=m - 3, **design).power < 0.8
    assert cl.power(effect=0.3, n_clusters=m, **design).power >= 0.8
    effect = cl.power(n_clusters=m, power=0.8, **design).effect
    assert cl.power(n_clusters=m, effect=effect, **design).power == pytest.approx(0.8, abs=0.002)


def test_the_formula_flatters_a_small_unbalanced_trial():
    simulated, textbook = cl.power(effect=0.8, n_clusters=12, treated_share=0.25, size_cv=0.7, **PLAIN).tidy()["power"]
    assert simulated < textbook - 0.15


def test_blocks_that_differ_cost_power_only_with_unequal_sizes():
    def loss(**design):
        equal_blocks = cl.power(effect=0.5, icc=0.1, block_sd=0, **design)
        different_blocks = cl.power(effect=0.5, icc=0.1, block_sd=1, **design)
        return equal_blocks.power - different_blocks.power

    assert loss(sizes=[[20, 20]] * 10) == pytest.approx(0, abs=1e-3)
    assert loss(sizes=[[10, 30]] * 10) > 0.2


@pytest.mark.parametrize(("risk", "icc", "n"), [(0.2, 0.05, 30), (0.01, 0.2, 7), (0.5, 0.01, 250)])
def test_risks_are_beta_binomial(risk, icc, n):
    uniforms = np.linspace(0.003, 0.997, 40)
    scores = BetaBinomialTable(risk, icc, 300).standardized_means(np.array([n]), uniforms[None])
    means = risk + scores * np.sqrt(risk * (1 - risk) * (icc + (1 - icc) / n))
    a, b = np.array([risk, 1 - risk]) * (1 / icc - 1)
    np.testing.assert_allclose(means[0] * n, stats.betabinom.ppf(uniforms, n, a, b))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"effect": 0.2}, "Give two of"),
        ({"effect": 0.2, "power": 80}, "power= must be"),
        ({"effect": 0, "power": 0.8}, "No number of clusters"),
        ({"effect": 0.2, "n_clusters": 3}, "at least n_clusters=4"),
        ({"effect": 0.2, "n_clusters": 22, "clusters_per_block": 4}, "n_clusters=24"),
        ({"effect": 0.2, "n_clusters": 20, "clusters_per_block": 2, "treated_share": 0.3}, "cannot hold both arms"),
        ({"effect": 0.9, "n_clusters": 20, "control_rate": 0.2}, "at most 0.8"),
        ({"power": 0.9, "n_clusters": 6, "control_rate": 0.8, "icc": 0.4}, "even a change to 100%.*ICC of 0.4"),
        ({"effect": 0.005, "power": 0.8}, "ICC of 0.1.*method='formula'"),
        ({"effect": 0.2, "sizes": [5, 6, 7, 8]}, "fix mean_size="),
        ({"effect": 0.2, "n_clusters": 20, "block_sd": 1}, "needs blocks"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(cl.ClusterateError, match=words):
        cl.power(**PLAIN | options)


def test_summary_and_curve():
    result = cl.power(n_clusters=24, power=0.8, clusters_per_block=2, **PLAIN)
    assert "24 clusters (12 treated and 12 control) in 12 pairs" in " ".join(result.summary().as_text().split())
    effects, powers = result.plot(Figure().subplots()).lines[0].get_data()
    assert np.interp(result.effect, effects, powers) == pytest.approx(0.8, abs=0.005)
    assert powers[0] == pytest.approx(0.05, abs=0.01)


def test_inputs_recover_the_variances_that_made_the_data():
    rng = np.random.default_rng(0)
    m = 4000
    j = np.repeat(np.arange(m), rng.integers(4, 20, m))
    x = rng.normal(size=len(j))
    z = rng.normal(size=m)[j]
    treat = j % 2
    y = (
        0.7 * rng.normal(size=m // 4)[j // 4]
        + 0.6 * z
        + 0.8 * rng.normal(size=m)[j]
        + x
        + np.sqrt(3) * rng.normal(size=len(j))
    )
    data = pd.DataFrame({"j": j, "b": j // 4, "x": x, "z": z, "treat": treat, "y": y + 5 * treat})
    inputs = cl.power_inputs(
        data, cluster="j", block="b", outcome="y", covariates=["x", "z"], treatment="treat", same_clusters=True
    )
    assert np.concatenate(inputs.pop("sizes")).tolist() == np.bincount(j).tolist()
    expected = {
        "icc": 0.2,
        "sd": np.sqrt(5),
        "r2_within": 0.25,
        "r2_between": 0.36,
        "n_cluster_covariates": 1,
        "block_sd": 0.7,
    }
    assert inputs == pytest.approx(expected, rel=0.08)


def test_inputs_without_blocks_have_the_summarys_icc():
    data = cl.datasets.simulate_trial(mean_size=8).assign(y=lambda d: (d["y"] > 0).astype(int))
    inputs = cl.power_inputs(data, cluster="cluster", outcome="y", treatment="treat")
    assert inputs["icc"] == pytest.approx(cl.ate("y ~ treat | cluster", data).icc())
    assert inputs["control_rate"] == data.loc[data["treat"] == 0, "y"].mean()
    assert inputs["mean_size"] == len(data) / 84


def test_inputs_from_blocks_plan_a_blocked_trial():
    inputs = cl.power_inputs(cl.datasets.simulate_trial(), cluster="cluster", block="block", outcome="y")
    assert (inputs["clusters_per_block"], inputs["block_sd"] > 0) == (12, True)


def test_a_covariate_that_adds_variance_between_clusters_costs_power():
    rng = np.random.default_rng(0)
    j = np.repeat(np.arange(500), 30)
    shared = rng.normal(size=len(j))
    x = shared + rng.normal(size=500)[j]
    y = shared + 0.3 * rng.normal(size=500)[j] + rng.normal(size=len(j))
    data = pd.DataFrame({"j": j, "x": x, "y": y})
    with pytest.warns(cl.ClusterateWarning, match="add variance"):
        inputs = cl.power_inputs(data, cluster="j", outcome="y", covariates="x")
    by_formula = 0.415  # at a slope of 0.5
    assert cl.power(effect=0.35, n_clusters=40, **inputs).power == pytest.approx(by_formula, abs=0.05)


def test_rare_risks_in_huge_clusters():
    result = cl.power(effect=-5e-6, n_clusters=12, mean_size=10**6, icc=0, control_rate=1e-5)
    simulated, textbook = result.tidy()["power"]
    assert simulated == pytest.approx(textbook, abs=0.03)


def test_a_table_of_frequencies_is_not_taken_for_people():
    counts = pd.DataFrame({"cluster": np.repeat(np.arange(12), 2), "passed": np.tile([0, 1], 12)})
    with pytest.raises(cl.DataError, match="table of frequencies"):
        cl.power_inputs(counts, cluster="cluster", outcome="passed")


def test_a_frame_is_not_taken_for_sizes():
    with pytest.raises(cl.ClusterateError, match="sizes"):
        cl.power(effect=0.3, icc=0.1, sizes=pd.DataFrame(np.full((3, 8), 20), columns=range(10, 18)), method="formula")
