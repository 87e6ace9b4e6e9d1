import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import clusterate as cl
from tests.reference.compare import literal
from tests.reference.contrast import contrast, dummies
from tests.reference.estimators import wang_hansen_form
from tests.reference.regression import Regression
from tests.trials import formula, named, simulate

INFERENCE = ["estimate", "std_err", "df"]
MODELS = {
    "ratio": ("RatioATE", [(5, 6), (4, 4)]),
    "fixed_effects": ("FixedEffectsATE", [(5, 6), (1, 2)]),
    "hajek": ("HajekATE", [(5, 6), (1, 2)]),
    "horvitz_thompson": ("HorvitzThompsonATE", [(5, 6), (1, 2)]),
    "matched_pairs": ("MatchedPairsATE", [(1, 1)] * 9),
    "model_assisted": ("ModelAssistedATE", [(9, 8)]),
}


def with_groups(data):
    """`mix` is absent from some clusters, `level` is constant in each, and `half` is in every one of two rows."""
    rng = np.random.default_rng(1)
    rank = data.groupby("treat")["cluster"].rank(method="dense")
    return data.assign(
        mix=rng.choice(list("abc"), len(data)) if data["cluster"].duplicated().any() else rank % 3,
        level=np.where(rank % 2, "north", "south"),
        half=data.groupby("cluster").cumcount() % 2,
        other=data["y"] * data["z"] + rng.normal(size=len(data)),
    )


def subgroup_rows(table):
    return table.tidy().query("subgroup != 'All'")


def hajek_subgroup(data, is_member, covariates, cov_type, *, arm=1, **weighting):
    """Estimate, variance, df, and a vector s and matrix K for which the variance is s'Ks.

    Members keep the weights that they have in the whole trial, the others get none, and every cluster stays.
    """
    data = data.assign(member=is_member * 1.0)
    whole = contrast(data, covariates, arm=arm, **weighting)
    member = contrast(data, ["member"], arm=arm, **weighting)
    d = replace(whole, w=whole.w * member.x[:, 0], w_b=whole.w_b * member.x_mean[0])  # only the total of w_b is used
    u, rows = d.w / (d.clusters @ d.probability_j), d.w > 0
    z = np.column_stack([d.t, np.ones_like(d.t), d.x])
    solver = np.linalg.solve(z.T * u @ z, z.T * u)
    residuals, estimate = d.y - z @ solver @ d.y, solver[0] @ d.y
    m, occupied = len(d.w_j), d.w_j > 0
    if cov_type == "CR0":
        scores = d.clusters.T @ (solver[0] * residuals)
        return estimate, scores @ scores, occupied.sum() - 1, scores, np.eye(m)
    if cov_type in ("CR1", "CR2"):
        own = Regression(d.y[rows], [z[rows]], u[rows], d.clusters[rows][:, occupied])
        return estimate, *(own.cr1() if cov_type == "CR1" else own.cr2()), None, None
    to_shares = d.clusters.T * d.w / d.w_b.sum()  # gives w_j e_j / W
    if not occupied.all():
        arm_total = np.where(d.t_j == 1, u @ d.t, u @ (1 - d.t))
        to_shares = d.clusters.T * d.w / arm_total[:, None]
    k = wang_hansen_form(whole) * whole.w_b.sum() ** 2 / np.outer(whole.w_j, whole.w_j)
    scores, df = to_shares @ residuals, occupied.sum() - 2 - len(covariates)
    if cov_type == "design_bm":
        from_errors = to_shares @ (d.clusters - z @ solver @ d.clusters)
        q, a = from_errors.T @ k @ from_errors, solver[0] @ d.clusters
        scores, df = scores * np.sqrt(a @ a / np.trace(q)), np.trace(q) ** 2 / np.trace(q @ q)
    return estimate, scores @ k @ scores, df, scores, k


def equal_effects(estimates, covariance, df):
    """Hotelling's form of the Wald test, on contrasts with the first subgroup."""
    q = len(estimates) - 1
    c = np.column_stack([-np.ones(q), np.eye(q)])
    wald = c @ estimates @ np.linalg.solve(c @ covariance @ c.T, c @ estimates)
    if np.isinf(df):
        return wald / q, q, df, stats.chi2.sf(wald, q)
    statistic = wald * (df - q + 1) / (df * q)
    return statistic, q, df - q + 1, stats.f.sf(statistic, q, df - q + 1)


def reported_test(table, position=0):
    return table.subgroup_tests().loc[position, ["statistic", "df_num", "df_denom", "pvalue"]].tolist()


@pytest.mark.parametrize(
    ("design", "by", "covariates", "weighting"),
    [
        ("mixed", "mix", [], {}),
        ("mixed", "level", ["x"], {"weights": "w"}),
        ("pairs", "mix", ["x", "z"], {"estimand": "cluster"}),
        ("pairs", "level", [], {"estimand": "block"}),
        ("large_blocks", "mix", ["x"], {"estimand": "cluster", "weights": "w"}),
        ("one_block", "level", ["z"], {"cluster_size": "N"}),
        ("three_arms_mixed", "mix", ["x"], {"weights": "w"}),
        ("three_arms_blocked", "level", [], {"estimand": "cluster"}),
        ("blocked_rows", "level", ["x"], {"weights": "w"}),
        ("rows", "level", [], {}),
    ],
)
@pytest.mark.parametrize("cov_type", ["design", "design_bm", "CR0"])
def test_subgroup_effects_and_their_test_equal_the_literal_formulas(design, by, covariates, weighting, cov_type):
    data = with_groups(named(design))
    table = cl.impact_table(formula(data, covariates), data, by=by, cov_type=cov_type, **weighting)
    for position, (_, rows) in enumerate(subgroup_rows(table).groupby("term")):
        assert rows["subgroup"].tolist() == sorted(set(data[by]))
        options = {"arm": position + 1, **weighting}
        fits = [hajek_subgroup(data, data[by] == g, covariates, cov_type, **options) for g in rows["subgroup"]]
        estimates, variances, dfs, scores, (k, *_) = map(np.array, zip(*fits, strict=True))
        np.testing.assert_allclose(rows[INFERENCE].T, [estimates, np.sqrt(variances), dfs], rtol=1e-8)
        expected = equal_effects(estimates, scores @ k @ scores.T, dfs.min())
        assert reported_test(table, position) == pytest.approx(expected)


@pytest.mark.parametrize("by", ["mix", "level"])
def test_cluster_robust_errors_of_a_subgroup_count_only_its_own_clusters(by):
    data = with_groups(named("mixed"))
    table = cl.impact_table(formula(data, ["x"]), data, by=by, weights="w")
    rows = table.compare_crse().query("subgroup != 'All'")
    assert len(rows) == 5 * data[by].nunique()
    for row in rows.to_dict("records"):
        estimate, variance, df, *_ = hajek_subgroup(
            data, data[by] == row["subgroup"], ["x"], row["cov_type"], weights="w"
        )
        assert [row[name] for name in INFERENCE] == pytest.approx([estimate, np.sqrt(variance), df])


@pytest.mark.parametrize("estimator", MODELS)
def test_every_estimator_fits_the_full_sample_and_each_subgroup(estimator):
    model, blocks = MODELS[estimator]
    data, covariates = with_groups(simulate(blocks)), [] if estimator == "horvitz_thompson" else ["x"]
    table = cl.impact_table(formula(data, covariates), data, by="half", estimator=estimator, weights="w")
    cov_type = "design_bm" if estimator in ("ratio", "fixed_effects", "hajek") else "design"
    samples = (data, data.query("half == 0"), data.query("half == 1"))
    expected = [literal(model, rows, covariates, weights="w").inference(cov_type) for rows in samples]
    np.testing.assert_allclose(table.tidy()[INFERENCE], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("estimator", "cov_type"),
    [*((name, "design") for name in MODELS), ("ratio", "design_bm"), ("hajek", "CR2"), ("matched_pairs", "PCVE")],
)
def test_with_shared_clusters_the_test_is_that_of_the_within_cluster_difference(estimator, cov_type):
    """When each cluster has one row of each subgroup, the gap between effects is the effect on the rows' gap."""
    model, blocks = MODELS[estimator]
    data = with_groups(simulate(blocks, sizes=(2, 2))).sort_values("cluster")
    first, second = data.query("half == 0"), data.query("half == 1")
    gaps = first.assign(y=first["y"].to_numpy() - second["y"].to_numpy())
    estimate, std_err, df = literal(model, gaps).inference(cov_type)
    table = cl.impact_table(formula(data), data, by="half", estimator=estimator, cov_type=cov_type)
    assert reported_test(table) == pytest.approx(equal_effects(np.array([0, estimate]), np.diag([0, std_err**2]), df))


@pytest.mark.parametrize("estimator", ["ratio", "fixed_effects"])
def test_schochets_estimators_take_a_subgroup_of_clusters_as_its_own_trial(estimator):
    data = with_groups(simulate([(6, 7), (8, 6), (4, 4)]))
    data.loc[data["block"] == 2, "level"] = "north"
    table = cl.impact_table(formula(data, ["x"]), data, by="level", estimator=estimator)
    expected = np.array(
        [literal(MODELS[estimator][0], rows, ["x"]).inference("design_bm") for _, rows in data.groupby("level")]
    )
    np.testing.assert_allclose(subgroup_rows(table)[INFERENCE], expected, rtol=1e-8)
    estimates, std_errs, dfs = expected.T
    assert reported_test(table) == pytest.approx(equal_effects(estimates, np.diag(std_errs**2), dfs.min()))


def test_horvitz_thompson_divides_a_subgroups_totals_by_its_own_weight():
    data = with_groups(named("mixed"))
    rows = subgroup_rows(cl.impact_table(formula(data), data, by="mix", estimator="horvitz_thompson"))
    for group, *reported in rows[["subgroup", *INFERENCE]].to_numpy():
        is_member = data["mix"] == group
        totals = literal("HorvitzThompsonATE", data.assign(y=data["y"] * is_member / is_member.mean()))
        assert reported == pytest.approx([*totals.inference()[:2], data["cluster"][is_member].nunique() - 2])


def test_su_and_dings_rows_and_totals_leave_out_or_zero_the_other_rows():
    data = with_groups(simulate([(12, 12)], sizes=(1, 4)))
    rows = subgroup_rows(cl.impact_table(formula(data), data, by="mix", estimator="model_assisted"))
    clusters = dummies(data["cluster"].to_numpy())
    t = data["treat"].to_numpy()[clusters.argmax(axis=0)]
    for group, estimate, std_err in rows[["subgroup", "estimate", "std_err"]].to_numpy():
        share = (data["mix"] == group).to_numpy() / (data["mix"] == group).sum() * len(t)
        size = share @ clusters - 1
        fit = Regression(share * data["y"].to_numpy() @ clusters, [t, np.ones_like(t), size, t * size], np.ones(len(t)))
        assert [estimate, std_err**2] == pytest.approx([fit.estimate, fit.cr0()[0]])


def test_subgroups_in_every_cluster_keep_the_recommended_estimator():
    data = with_groups(simulate([(5, 6), (7, 4)]))
    rows = subgroup_rows(cl.impact_table(formula(data), data, by="half"))
    expected = [literal("RatioATE", members).inference("design_bm") for _, members in data.groupby("half")]
    np.testing.assert_allclose(rows[INFERENCE], expected, rtol=1e-8)


def test_ratio_on_pairs_defaults_to_the_only_variance_that_it_has():
    data = named("pairs")
    row = cl.impact_table(formula(data), data, estimator="ratio").tidy().loc[0, INFERENCE]
    assert row.tolist() == pytest.approx(literal("RatioATE", data).inference())


def test_each_outcome_has_its_own_rows_means_and_counts():
    data = with_groups(named("three_arms_mixed"))
    data.loc[::7, "y"] = np.nan
    data.loc[data["cluster"].isin(data.query("block == 3 and treat == 0")["cluster"][:1]), "other"] = np.nan
    table = cl.impact_table("y + other ~ treat + x | block / cluster", data, by="level", weights="w").tidy(alpha=0.1)
    assert len(table) == 2 * 3 * 2
    for row in table.to_dict("records"):
        complete, arm = data.assign(y=data[row["outcome"]]).dropna(subset="y"), int(row["term"][-2])
        members = (complete["level"] == row["subgroup"]) | (row["subgroup"] == "All")
        estimate, variance, df, *_ = hajek_subgroup(complete, members, ["x"], "design_bm", arm=arm, weights="w")
        reference = stats.t(df, estimate, np.sqrt(variance))
        control, treated = (complete[members & (complete["treat"] == label)] for label in (0, arm))
        all_control = complete.query("treat == 0")
        n = len(all_control)
        sd = np.sqrt(np.cov(all_control["y"], aweights=all_control["w"], ddof=0) * n / (n - 1))
        expected = {
            "ci_lower": reference.ppf(0.05),
            "ci_upper": reference.ppf(0.95),
            "pvalue": 2 * min(reference.cdf(0), reference.sf(0)),
            "control_mean": np.average(control["y"], weights=control["w"]),
            "effect_size": estimate / sd,
            "nobs_control": len(control),
            "nobs_treated": len(treated),
            "n_clusters_control": control["cluster"].nunique(),
            "n_clusters_treated": treated["cluster"].nunique(),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected)


def with_thin_groups(data):
    one_each = data.groupby("treat")["cluster"].transform("min") == data["cluster"]
    some_treated = (data["treat"] == 1) & (data["mix"] == "c")
    return data.assign(mix=np.select([one_each, some_treated], ["one each", "treated only"], data["half"].astype(str)))


@pytest.mark.parametrize(("adjust", "method"), [("bh", "fdr_bh"), ("holm", "holm")])
def test_the_estimated_effects_are_adjusted_as_one_family(adjust, method):
    data = with_thin_groups(with_groups(named("large_blocks")))
    with pytest.warns(cl.ClusterateWarning, match="absent from an arm"):
        table = cl.impact_table("y + other ~ treat | block / cluster", data, by="mix", adjust=adjust).tidy()
    estimated = table.dropna(subset="pvalue")
    assert len(estimated) == table["pvalue_adjusted"].count() == 6
    np.testing.assert_allclose(estimated["pvalue_adjusted"], multipletests(estimated["pvalue"], method=method)[1])


def test_thin_subgroups_are_shown_with_the_reason_and_left_out_of_the_test():
    data = with_thin_groups(with_groups(named("large_blocks")))
    with pytest.warns(cl.ClusterateWarning, match="absent from an arm"):
        table = cl.impact_table(formula(data), data, by="mix")
    rows = table.tidy().set_index("subgroup")
    assert rows.loc[["one each", "treated only"], [*INFERENCE, "pvalue", "effect_size"]].isna().all(axis=None)
    assert "1 treated and 1 control" in rows.loc["one each", "note"]
    assert "0 control" in rows.loc["treated only", "note"]
    others = data.assign(mix=data["mix"].where(data["mix"].isin(["0", "1"])))
    assert reported_test(table) == pytest.approx(reported_test(cl.impact_table(formula(data), others, by="mix")))
    assert "left out" in table.subgroup_tests().loc[0, "note"]
    assert "treated only" in str(table.summary())


def test_a_subgroup_that_lost_every_outcome_is_still_shown():
    data = with_groups(named("large_blocks"))
    data.loc[data["mix"] == "b", "y"] = np.nan
    table = cl.impact_table("y + other ~ treat | block / cluster", data, by="mix")
    rows = table.tidy().set_index(["outcome", "subgroup"])
    assert rows.loc["y"].index.tolist() == ["All", "a", "b", "c"]
    assert rows.loc[("y", "b"), ["nobs_treated", "nobs_control"]].tolist() == [0, 0]
    assert "no complete row" in rows.loc[("y", "b"), "note"]
    assert rows["estimate"].isna().sum() == 1
    assert "left out" in table.subgroup_tests().loc[0, "note"]


def test_a_single_subgroup_has_no_test():
    data = named("pairs").assign(group="All")
    table = cl.impact_table(formula(data), data, by="group")
    everyone, group = table.tidy().to_dict("records")
    assert group["subgroup"] == "group = All"
    assert group["estimate"] == pytest.approx(everyone["estimate"])
    assert np.isnan(reported_test(table)).all()


def test_rows_without_a_subgroup_count_in_the_full_sample_and_in_the_weights():
    data = with_groups(named("large_blocks"))
    data.loc[::5, "mix"] = None
    table = cl.impact_table(formula(data), data, by="mix", estimand="cluster")
    everyone, *groups = table.tidy().to_dict("records")
    assert everyone["estimate"] == pytest.approx(literal("HajekATE", data, estimand="cluster").estimate)
    expected = [hajek_subgroup(data, data["mix"] == group, [], "design_bm", estimand="cluster")[0] for group in "abc"]
    assert [row["estimate"] for row in groups] == pytest.approx(expected)
    assert any(f"'mix' is missing in {len(data[::5])} rows" in note for note in table.notes)


def test_the_subgroup_column_may_be_a_covariate_too():
    data = with_groups(named("large_blocks"))
    with_it, without = (cl.impact_table(formula(data, terms), data, by="level") for terms in (["level", "x"], ["x"]))
    np.testing.assert_allclose(subgroup_rows(with_it)[INFERENCE], subgroup_rows(without)[INFERENCE])


def test_aggregating_takes_each_subgroups_own_cluster_means():
    data = with_groups(named("mixed"))
    rows = subgroup_rows(cl.impact_table(formula(data, ["x"]), data, by="half", aggregate=True))
    fits = [literal("HajekATE", members, ["x"], aggregate=True) for _, members in data.groupby("half")]
    np.testing.assert_allclose(rows[INFERENCE], [fit.inference("design_bm") for fit in fits], rtol=1e-8)


@pytest.mark.parametrize("design", ["mixed", "blocked_rows"])
def test_row_order_and_pickling_change_nothing(design):
    data = with_groups(named(design))
    table, shuffled = (cl.impact_table(formula(data), rows, by="level") for rows in (data, data.iloc[::-1]))
    for other in (shuffled, pickle.loads(pickle.dumps(table))):
        pd.testing.assert_frame_equal(other.tidy(), table.tidy())
        pd.testing.assert_frame_equal(other.subgroup_tests(), table.subgroup_tests())


@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        ("y", {"by": "treat"}, "treatment or an outcome"),
        ("y + other", {"by": "other"}, "treatment or an outcome"),
        ("y", {"by": "mx"}, "Did you mean"),
        ("y", {"by": "x"}, "subgroups.*cutting a continuous one"),
        ("y", {"adjust": "fdr"}, "'bh', 'holm'"),
        ("y", {"estimator": "ols"}, "'ratio'"),
        ("y", {"estimator": "model_assisted"}, "without blocks"),
        ("y", {"cov_type": "PCVE"}, "not defined for HajekATE"),
        ("y + mix", {}, "For the outcome 'mix'.*must be numeric"),
    ],
)
def test_bad_requests_are_refused(outcomes, options, message):
    with pytest.raises(cl.ClusterateError, match=message):
        cl.impact_table(f"{outcomes} ~ treat | block / cluster", with_groups(named("large_blocks")), **options)


def test_subgroups_by_another_estimator_give_its_overall_effect():
    data = cl.datasets.simulate_trial(mean_size=8).assign(high=lambda d: d.x2 > 0)
    formula = "y ~ treat | block / cluster"
    effect = cl.HajekATE(formula, data).fit().params["treat"]
    assert any(f"that effect is {effect:.4g}" in note for note in cl.impact_table(formula, data, by="high").notes)


def test_a_thin_arm_of_a_subgroup_keeps_its_own_variance():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"treat": np.arange(300) % 2, "y": rng.normal(size=300), "group": "rest"})
    data.loc[[1, 3, 5, *range(0, 24, 2)], "group"] = "few"
    data.loc[[1, 3, 5], "y"] = [-20, 2, 25]
    row = subgroup_rows(cl.impact_table("y ~ treat", data, by="group")).iloc[0]
    arms = [data.loc[(data["group"] == "few") & (data["treat"] == arm), "y"] for arm in (0, 1)]
    assert row["std_err"] == pytest.approx(np.hypot(*map(stats.sem, arms)), rel=0.05)
    assert row["df"] < 4


@pytest.mark.parametrize("estimator", ["hajek", "horvitz_thompson", "model_assisted"])
def test_memberless_clusters_are_no_degrees_of_freedom(estimator):
    data = simulate([(40, 40)])
    data["few"] = data.groupby("treat")["cluster"].rank(method="dense") <= 5
    rows = (
        cl.impact_table(formula(data), data, by="few", estimator=estimator).compare_crse().query("subgroup == 'True'")
    )
    dfs = rows.set_index("cov_type")["df"]
    assert dfs[["CR0", "CR1"]].tolist() == [9, 9]
    assert dfs["CR2"] <= 9
    assert dfs["design"] == (np.inf if estimator == "model_assisted" else 8)
