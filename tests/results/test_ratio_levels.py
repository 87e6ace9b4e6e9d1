"""design_bm for ratios, whose working variance follows each block's level: against dense formulas and expectations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clusterate as cl
from tests import trials
from tests.reference.compare import inference, literal
from tests.reference.contrast import contrast
from tests.reference.estimators import wang_hansen_form

INFERENCE = ["estimate", "std_err", "df"]
FORMULA = "y ~ treat | block / cluster"


def risks(blocks, sizes=(6, 14), is_common=False):
    """A 0/1 outcome whose risk rises from nothing in the first block to 70% in the last, or falls from 1 to 30%."""
    data = trials.simulate(blocks, sizes=sizes)
    risk = 0.7 * (data["block"] / data["block"].max()) ** 2
    has_event = np.random.default_rng(1).random(len(data)) < risk
    return data.assign(y=1 * (has_event != is_common))


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize("is_common", [False, True])
@pytest.mark.parametrize(
    ("model", "blocks", "sizes", "options"),
    [
        ("HajekATE", [(1, 1)] * 12, (6, 14), {}),
        ("HajekATE", [(1, 1)] * 300, (1, 1), {}),
        ("HajekATE", [(1, 1), (2, 1), (1, 3), (2, 2), (4, 3)] * 2, (6, 14), {"weights": "w", "interact": True}),
        ("HajekATE", [(2, 1, 1), (2, 2, 3)] * 3, (6, 14), {"estimand": "block"}),
        ("RatioATE", [(20, 25), (22, 18), (30, 30)], (1, 1), {}),
        ("RatioATE", [(4, 5), (3, 3), (5, 4)], (6, 14), {"cluster_size": "N", "aggregate": True}),
    ],
)
def test_against_the_dense_formula(model, blocks, sizes, options, is_common, scale):
    data = risks(blocks, sizes, is_common)
    result = getattr(cl, model)(trials.formula(data, ["x"]), data, **options).fit("design_bm").relative(scale)
    expected = literal(model, data, ["x"], scale=scale, **options).inference("design_bm")
    assert result.tidy().loc[0, INFERENCE].tolist() == pytest.approx(expected, rel=1e-8)


def test_equal_pairs_have_satterthwaites_degrees_of_freedom_for_a_mean_of_unequal_variances():
    rates = np.array([[1, 2], [3, 2], [5, 9], [30, 41], [14, 11], [70, 52]])
    data = pd.DataFrame({"block": np.arange(12) // 2, "treat": np.arange(12) % 2, "y": rates.ravel()})
    relative = rates / rates.mean(axis=0)
    q = (np.eye(6) - 1 / 6) * np.maximum(relative.mean(axis=1), 0.05)
    found = cl.ate("y ~ treat | block / 1", data).relative()
    assert found.df_inference["treat"] == pytest.approx(np.trace(q) ** 2 / np.trace(q @ q))
    assert found.bse["treat"] / found.params["treat"] == pytest.approx(stats.sem(np.diff(relative).ravel()))


def test_with_one_block_a_ratio_has_the_differences_degrees_of_freedom():
    data = trials.named("one_block").assign(y=lambda d: d["y"] + 10)
    difference = cl.ate("y ~ treat + x | cluster", data)
    assert difference.relative().df_inference["treat"] == pytest.approx(difference.df_inference["treat"])


def test_the_odds_ratio_of_the_other_outcome_is_its_inverse():
    data = risks([(1, 1)] * 12)
    events = cl.ate(FORMULA, data).relative("odds_ratio")
    non_events = cl.ate(FORMULA, data.assign(y=1 - data["y"])).relative("odds_ratio")
    assert 1 / non_events.conf_int().to_numpy()[0, ::-1] == pytest.approx(events.conf_int().to_numpy()[0])


def test_the_summary_prints_that_interval():
    data = risks([(1, 1)] * 12)
    ratio, std_err, df = literal("HajekATE", data, scale="ratio").inference("design_bm")
    lower, upper = ratio * np.exp(stats.t.interval(0.95, df, scale=std_err / ratio))
    line = next(line for line in cl.ate(FORMULA, data).summary().as_text().splitlines() if "Risk ratio" in line)
    assert f"[{lower:.3f}, {upper:.3f}]" in line


def test_subgroups_have_their_own_levels_and_share_scores_in_the_test_of_equal_effects():
    data = risks([(1, 1)] * 14, sizes=(16, 24))
    data["half"] = data.groupby("cluster").cumcount() % 2
    table = cl.impact_table(FORMULA, data, by="half", scale="ratio")
    logs, dfs, scores = [], [], []
    for half, rows in data.groupby("half"):
        fit = literal("HajekATE", rows, scale="ratio")
        ratio, std_err, df = fit.inference("design_bm")
        assert table.tidy().loc[1 + half, INFERENCE].tolist() == pytest.approx([ratio, std_err, df])
        d = contrast(rows)
        by_pair = np.bincount(d.b_j, d.w_j * fit.regression.e_j * np.where(d.t_j, 1 / fit.means[1], -1 / fit.means[0]))
        scores.append(by_pair / np.linalg.norm(by_pair) * std_err / ratio)
        logs.append(fit.estimate)
        dfs.append(df)
    statistic = (logs[1] - logs[0]) ** 2 / np.sum((scores[1] - scores[0]) ** 2)
    assert table.subgroup_tests().loc[0, ["statistic", "df_denom"]].tolist() == pytest.approx([statistic, min(dfs)])


def test_a_kept_block_takes_its_level_from_the_clusters_that_have_data():
    data = risks([(1, 1)] * 12)
    is_lost = data["cluster"] == 20
    found = cl.ate(FORMULA, data.assign(y=data["y"].mask(is_lost)), incomplete_blocks="keep").relative()
    limit = data.assign(w=np.where(is_lost, 1e-13, 1))
    fit = literal("HajekATE", limit, weights="w", scale="ratio")
    d = contrast(limit, weights="w")
    own_total = np.where(d.t_j, d.w_j @ d.t_j, d.w_j @ (1 - d.t_j))
    mu = np.where(d.t_j, fit.means[1], fit.means[0])
    levels = np.bincount(d.b_j, d.w_j * d.cluster_means(d.y) / mu) / d.w_b
    k = wang_hansen_form(d) / np.outer(own_total, own_total)
    variance, df = fit.regression.design_bm(k, 1 / mu, np.maximum(levels, 0.05)[d.b_j])
    ratio = np.exp(fit.estimate)
    assert inference(found) == pytest.approx((ratio, ratio * np.sqrt(variance), df))


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize("is_common", [False, True])
@pytest.mark.parametrize(
    ("model", "blocks"),
    [("HajekATE", [(1, 1, 1)] * 8), ("HajekATE", [(1, 1, 1), (2, 3, 2)] * 3), ("RatioATE", [(3, 4, 3)] * 4)],
)
def test_a_contrast_of_two_arms_has_their_levels_alone(model, blocks, is_common, scale):
    data = risks(blocks, is_common=is_common)
    found = getattr(cl, model)(FORMULA, data).fit("design_bm").relative(scale).t_test([-1, 1]).tidy()
    relabelled = data.assign(treat=data["treat"].map({1: 0, 2: 1, 0: 2}))
    expected = literal(model, relabelled, scale=scale).inference("design_bm")
    assert found.loc[0, INFERENCE].tolist() == pytest.approx(expected)


def test_the_joint_test_has_the_degrees_of_freedom_of_a_wishart_with_unequal_blocks():
    """With one row of each arm in a block, the scores are the blocks' centred differences."""
    h = 9
    rates = np.random.default_rng(0).gamma(20, size=(h, 3)) * np.arange(1, h + 1)[:, None] ** 2
    data = pd.DataFrame({"block": np.arange(3 * h) // 3, "treat": np.arange(3 * h) % 3, "y": rates.ravel()})
    relative = rates / rates.mean(axis=0)
    q = (np.eye(h) - 1 / h) * np.maximum(relative.mean(axis=1), 0.05)
    df = np.trace(q) ** 2 / np.trace(q @ q)
    logs = np.log(rates.mean(axis=0)[1:] / rates[:, 0].mean())
    covariance = np.cov((relative[:, 1:] - relative[:, :1]).T) / h
    statistic = logs @ np.linalg.solve(covariance, logs) / 2 * (df - 1) / df

    ratios = cl.ate("y ~ treat | block / 1", data).relative()
    for hypotheses in ([[1, 0], [0, 1]], [[1, -1], [1, 1]]):
        found = ratios.wald_test(hypotheses).tidy().loc[0, ["statistic", "df_denom"]]
        assert found.tolist() == pytest.approx([statistic, df - 1])
