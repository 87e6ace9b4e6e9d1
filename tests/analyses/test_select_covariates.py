import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clusterate as cl
from tests.reference.contrast import dummies
from tests.trials import formula, simulate

linear_model = pytest.importorskip("sklearn.linear_model")

BLOCKS = [(10, 10)] * 4


def trial(blocks=BLOCKS, k=8, seed=0, **design):
    """Candidates c0, c1, ... that vary between and within clusters, and an outcome that none of them predicts."""
    data = simulate(blocks, seed=seed, **design)
    rng = np.random.default_rng(seed)
    cluster = data["cluster"].to_numpy()
    values = rng.normal(size=(cluster.max() + 1, k + 1))[cluster] + rng.normal(size=(len(data), k + 1)) / 2
    candidates = pd.DataFrame(values[:, :k]).add_prefix("c")
    return data.join(candidates).assign(y=values[:, k] + data["treat"] + data["block"] % 2), list(candidates)


def terms(text):
    return text.partition("~")[2].partition("|")[0].strip().split(" + ")[1:]


def direct_lasso(data, names, fold):
    """Weighted cluster means, less their fit on block and arm dummies, standardized, under the stated penalties."""
    weight = data.groupby("cluster")["w"].sum().to_numpy()
    means = data[[*names, "y"]].mul(data["w"], axis=0).groupby(data["cluster"]).sum().to_numpy() / weight[:, None]
    block, arm = data.groupby("cluster")[["block", "treat"]].first().to_numpy().T
    root = np.sqrt(weight)[:, None]
    blocks = root * dummies(block)
    design = root * np.column_stack([dummies(block), dummies(arm)[:, 1:]])

    def residuals(rows):
        left = root * means - design @ np.linalg.pinv(design[rows]) @ (root * means)[rows]
        unseen = blocks[:, ~blocks[rows].any(axis=0)]
        return left - unseen @ np.linalg.pinv(unseen) @ left

    def slopes(rows, penalty):
        lasso = linear_model.Lasso(penalty, fit_intercept=False, tol=1e-8, random_state=0)
        return lasso.fit(rows[:, :-1], rows[:, -1]).coef_

    everyone = residuals(slice(None))
    spread = np.sqrt(np.mean(everyone**2, axis=0))
    everyone /= spread
    penalties = np.abs(everyone[:, -1] @ everyone[:, :-1]).max() / len(block) * np.geomspace(1, 0.01, 50)
    errors = []
    for is_out in dummies(fold).T == 1:
        left = residuals(~is_out) / spread
        path = linear_model.lasso_path(left[~is_out, :-1], left[~is_out, -1], alphas=penalties, random_state=0)[1]
        errors.append(np.mean((left[is_out, -1:] - left[is_out, :-1] @ path) ** 2, axis=0))
    mean = np.mean(errors, axis=0)
    penalty = penalties[mean <= mean.min() + stats.sem(errors)[mean.argmin()]].max()
    return [name for name, slope in zip(names, slopes(everyone, penalty), strict=True) if abs(slope) > 1e-12]


@pytest.mark.parametrize("seed", range(3))
def test_with_clusters_held_out_the_choice_equals_a_direct_fit(seed):
    data, names = trial([(5, 6)] * 5, k=14, seed=seed)
    data["y"] += data[names].to_numpy() @ 0.75 ** np.arange(14)
    # Clusters are shuffled within each block and arm, and then dealt to the folds in turn.
    clusters = data.groupby("cluster")[["block", "treat"]].first().sort_values(["block", "treat", "cluster"])
    clusters["draw"] = np.random.default_rng(0).random(len(clusters))
    fold = np.argsort(clusters.sort_values(["block", "treat", "draw"]).index) % 5
    expected = direct_lasso(data, names, fold)
    assert 0 < len(expected) < len(names)
    assert terms(cl.select_covariates(formula(data, names), data, weights="w")) == expected


@pytest.mark.parametrize("blocks", [[(4, 5)] * 5, [(3, 3, 2)] * 6])
@pytest.mark.parametrize("seed", range(3))
def test_with_blocks_held_out_the_choice_equals_a_direct_fit(blocks, seed):
    """With a fold for each block, the folds do not depend on the seed."""
    data, names = trial(blocks, seed=seed)
    data["y"] += 1.2 * data["c1"] - 0.6 * data["c4"] + 0.3 * data["c6"]
    expected = direct_lasso(data, names, data.groupby("cluster")["block"].first().to_numpy())
    assert 0 < len(expected) < len(names)
    assert terms(cl.select_covariates(formula(data, names), data, weights="w", n_folds=len(blocks))) == expected


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"blocks": [(1, 1)] * 30},
        {"blocks": [(30, 20)]},
        {"blocks": [(8, 6, 6)] * 3},
        {"blocks": [(40, 40)] * 2, "sizes": (1, 1)},
    ],
)
def test_strong_signals_are_found_in_any_row_order_and_the_formula_fits(design):
    data, names = trial(**design)
    data["y"] += 2 * data["c2"] - 2 * data["c5"]
    chosen = cl.select_covariates(formula(data, names), data)
    assert {"c2", "c5"} <= set(terms(chosen))
    assert chosen == formula(data, terms(chosen))
    assert cl.select_covariates(formula(data, names), data.iloc[::-1]) == chosen
    assert (cl.ate(chosen, data).bse < 0.6 * cl.ate(formula(data), data).bse).all()


def test_noise_is_mostly_left_out_even_in_pairs():
    """Folds that split pairs would score each cluster against its own mirror image, and choose nearly everything."""
    trials = [trial([(1, 1)] * 24, k=12, seed=seed) for seed in range(4)]
    counts = [len(terms(cl.select_covariates(formula(data, names), data))) for data, names in trials]
    assert np.median(counts) == 0


def test_blocks_treatment_and_units_do_not_sway_the_choice():
    data, names = trial()
    data["y"] += data["c0"] + 0.4 * data["c3"]
    chosen = cl.select_covariates(formula(data, names), data)
    moved = data.assign(y=1e3 * data["y"] + 1e5 * (data["treat"] - data["block"] ** 2), c0=data["c0"] / 1e6 + 1)
    moved = moved.assign(echo=data["treat"], region=data["block"] % 2, flat=0.1)
    assert "c0" in terms(chosen)
    assert cl.select_covariates(formula(data, [*names, "echo", "region", "flat"]), moved) == chosen


def test_the_seed_fixes_the_folds_and_global_state_is_untouched():
    data, names = trial(seed=1)
    data["y"] += data[names].to_numpy() @ 0.7 ** np.arange(len(names))
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    by_seed = [cl.select_covariates(formula(data, names), data, rng=seed) for seed in range(5)]
    assert len(set(by_seed)) > 1
    assert cl.select_covariates(formula(data, names), data) == by_seed[0]
    assert cl.select_covariates(formula(data, names), data, rng=np.random.default_rng(4)) == by_seed[4]
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        *((name, None) for name in ("pre test", "class", "größe", "a + b", "2019")),
        *((name, ["low", "high"]) for name in ("a:b", "c0[1]", "log")),
        ("g", ["a", "b]:c"]),
    ],
)
def test_awkward_names_come_back_ready_to_fit(name, levels):
    data, _ = trial()
    signal = (data["c1"] > 0).to_numpy(dtype=int)
    values = signal if levels is None else np.take(levels, signal)
    data = data.assign(**{name: values}, y=data["y"] + 9 * signal)
    data = data.rename(columns={"y": "post test", "cluster": "school id"})
    chosen = cl.select_covariates(f"`post test` ~ treat + c0 + `{name}` | block / `school id`", data)
    assert cl.ate(chosen, data).covariate_params.abs().max() == pytest.approx(9, abs=1)


def test_categories_bases_and_expressions_stay_whole():
    data, _ = trial()
    data["grade"] = data["cluster"] % 4
    data["y"] += 6 * (data["grade"] == 2) + 2 * data["c0"] ** 2 + 8 * np.log(data["wc"]) + 2 * data["c3"] * data["c4"]
    signals = ["C(grade)", "bs(c0, df=4)", "np.log(wc)", "c3:c4"]
    chosen = cl.select_covariates(formula(data, ["c1", *signals]), data)
    assert [term for term in terms(chosen) if term != "c1"] == signals
    assert len(cl.ate(chosen, data).covariate_params) >= 3 + 4 + 1 + 1


def test_a_repeated_candidate_is_chosen_once():
    for seed in range(5):
        data, names = trial(seed=seed, k=4)
        data = data.assign(y=data["y"] + data["c0"] + data["c1"], copy=3 - 7 * data["c0"])
        assert {"c0", "copy"} & set(terms(cl.select_covariates(formula(data, [*names, "copy"]), data))) == {"c0"}


@pytest.mark.parametrize("term", ["c0", "I(2 * c0)"])
def test_informative_gaps_bring_their_covariate(term):
    data, _ = trial()
    is_gap = data["cluster"] % 4 == 0
    data = data.assign(y=data["y"] + 9 * is_gap, c0=data["c0"].mask(is_gap))
    chosen = cl.select_covariates(formula(data, ["c1", term]), data, missing="impute")
    assert cl.ate(chosen, data, missing="impute").covariate_params["c0[missing]"] == pytest.approx(9, abs=1)


def test_products_are_of_rows_not_of_cluster_means():
    data, names = trial(k=4)
    within = data["x"] - data.groupby("cluster")["x"].transform("mean")
    data = data.assign(a=within + 50, b=within * data["c3"] - 20, y=data["y"] + 4 * within**2 * data["c3"])
    chosen = terms(cl.select_covariates(formula(data, ["a", "b", *names[:3]]), data, interactions=True))
    assert {"a", "b", "a:b"} <= set(chosen)


def test_46_candidates_and_their_products_on_84_clusters():
    data, names = trial([(6, 6)] * 7, k=46)
    data["y"] += 2 * data["c7"] + 3 * data["c11"] * data["c40"]
    chosen = cl.select_covariates(formula(data, names), data, interactions=True)
    assert {"c7", "c11", "c40", "c11:c40"} <= set(terms(chosen))
    assert {factor for term in terms(chosen) for factor in term.split(":")} <= set(terms(chosen))
    result = cl.ate(chosen, data)
    assert len(result.covariate_params) <= (84 - 7 - 1) // 2
    assert result.bse["treat"] < 0.5 * cl.ate(formula(data), data).bse["treat"]


def test_the_choice_leaves_half_the_degrees_of_freedom():
    data, names = trial([(1, 1)] * 16, k=12)
    data["y"] += 5 * data[names].to_numpy() @ 0.7 ** np.arange(12)
    assert 4 <= len(terms(cl.select_covariates(formula(data, names), data))) <= (32 - 16 - 1) // 2


@pytest.mark.parametrize(
    ("blocks", "covariates", "options", "message"),
    [
        (BLOCKS, [], {}, "no covariates to choose from"),
        ([(1, 1)] * 8, ["x"], {}, "too few for 5-fold.*Lower n_folds"),
        (BLOCKS, ["x"], {"n_folds": 1}, "n_folds must"),
        (BLOCKS, ["x"], {"interactions": "yes"}, "True or False"),
        (BLOCKS, ["x", "treat:x"], {}, "uses the treatment"),
    ],
)
def test_bad_requests_are_refused(blocks, covariates, options, message):
    data = simulate(blocks)
    with pytest.raises(cl.ClusterateError, match=message):
        cl.select_covariates(formula(data, covariates), data, **options)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.linear_model", None)
    with pytest.raises(ImportError, match="'lasso' extra"):
        cl.select_covariates("y ~ treat + x | cluster", simulate(BLOCKS))
