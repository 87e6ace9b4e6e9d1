"""The bundled trial and the simulator."""

import pickle

import numpy as np
import pytest

import clusterate as cl
from clusterate.datasets import load_osnap, simulate_trial


def test_osnap_gives_the_published_estimate_up_to_its_rounding():
    data = load_osnap()
    assert list(data.columns) == ["pair", "site", "treat", "children", "water"]
    result = cl.HajekATE("water ~ treat | pair / site", data, weights="children").fit()
    assert (result.n_blocks, result.n_clusters) == (10, 20)
    assert [result.params["treat"], result.bse["treat"]] == pytest.approx([0.058, 0.015], abs=0.0025)


def test_simulation_is_seeded_and_leaves_global_state_alone():
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert simulate_trial().equals(simulate_trial())
    assert simulate_trial(rng=5).equals(simulate_trial(rng=np.random.default_rng(5)))
    assert not simulate_trial(rng=None).equals(simulate_trial(rng=None))
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.parametrize(("share", "n_treated"), [(0, 1), (0.3, 3), (1, 9)])
@pytest.mark.parametrize("n_covariates", [0, 1, 3])
def test_simulated_design(share, n_treated, n_covariates):
    data = simulate_trial(
        n_blocks=3, clusters_per_block=10, mean_size=4, size_cv=0, treated_share=share, n_covariates=n_covariates
    )
    assert list(data.columns) == ["block", "cluster", "treat", *(f"x{i + 1}" for i in range(n_covariates)), "y"]
    assert data.groupby(["block", "cluster", "treat"]).size().tolist() == [4] * 30
    assert data.groupby("block").treat.sum().tolist() == [4 * n_treated] * 3


def test_simulated_moments():
    data = simulate_trial(n_blocks=1, clusters_per_block=6000, mean_size=20, size_cv=0.4, icc=0.3, effect=2)
    untreated = data.y - 2 * data.treat
    sizes = data.groupby("cluster").size()
    assert [sizes.mean(), sizes.std() / sizes.mean()] == pytest.approx([20, 0.4], rel=0.03)
    assert [untreated.var(), untreated.groupby(data.cluster).var().mean()] == pytest.approx([1, 0.7], rel=0.03)
    result = cl.ate("y ~ treat + x1 + x2 | cluster", data)
    assert [*result.params, *result.covariate_params**2] == pytest.approx([2, 0.3 * 0.7, 0.3 * 0.3], abs=0.03)
    assert (data.groupby("cluster").x2.nunique() == 1).all()


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("n_blocks", 0),
        ("n_blocks", 2.5),
        ("clusters_per_block", 1),
        ("icc", 1.1),
        ("effect", np.nan),
        ("mean_size", "9"),
        ("rng", "seed"),
    ],
)
def test_simulation_refuses_bad_options(option, value):
    with pytest.raises(cl.ClusterateError, match=option):
        simulate_trial(**{option: value})


def test_simulation_refuses_a_trial_too_large_to_hold():
    with pytest.raises(cl.ClusterateError, match="smaller"):
        simulate_trial(n_blocks=10**8)
