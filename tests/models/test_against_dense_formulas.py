"""Every estimator and variance against its dense, literal version, on simulated trials."""

import numpy as np
import pytest
from scipy import stats

import clusterate as cl
from tests import trials
from tests.reference.compare import inference, literal
from tests.reference.contrast import contrast
from tests.reference.estimators import calibrated_statistic

XZ = ("x", "z")
LARGE = ["one_block", "large_blocks", "tiny_clusters", "rows", "blocked_rows"]
PAIRS = ["pairs", "odd_pairs", "tiny_pairs", "paired_rows"]
COVERED = {
    "RatioATE": LARGE,
    "FixedEffectsATE": [*LARGE, "pairs", "tiny_pairs", "paired_rows", "mixed"],
    "HajekATE": [*LARGE, "pairs", "tiny_pairs", "paired_rows", "mixed"],
    "HorvitzThompsonATE": ["one_block", "large_blocks", "blocked_rows", "pairs", "mixed"],
    "MatchedPairsATE": PAIRS,
    "ModelAssistedATE": ["one_block", "rows"],
}
TYPICAL = {
    "RatioATE": "large_blocks",
    "FixedEffectsATE": "mixed",
    "HajekATE": "mixed",
    "HorvitzThompsonATE": "mixed",
    "MatchedPairsATE": "pairs",
    "ModelAssistedATE": "one_block",
}
WEIGHTINGS = [
    {"weights": "wc"},
    {"estimand": "cluster"},
    {"estimand": "cluster", "weights": "w"},
    {"cluster_size": "N"},
    {"cluster_size": "N", "weights": "w"},
    {"aggregate": True},
    {"aggregate": True, "weights": "w", "estimand": "cluster"},
]


def label(value):
    if isinstance(value, dict):
        return ",".join(f"{k}={v}" for k, v in value.items()) or "defaults"
    return "+".join(value) or "unadjusted" if isinstance(value, tuple) else None


def check(model, design, covariates=(), arms=None, rel=1e-8, **options):
    """Compare every variance that the model has, for each treated arm."""
    data = trials.named(design)
    covariates = () if model == "HorvitzThompsonATE" else covariates
    built = getattr(cl, model)(trials.formula(data, covariates), data, **options)
    terms = {f"treat[T.{arm}]": arm for arm in arms} if arms else {"treat": 1}
    fits = {term: literal(model, data, covariates, arm=arm, **options) for term, arm in terms.items()}
    for cov_type in next(iter(fits.values())).variances:
        result = built.fit(cov_type=cov_type)
        assert list(result.params.index) == list(fits)
        tolerance = rel * (100 if cov_type == "CR3" and options.get("weights") == "heavy" else 1)  # one power more
        for term, fit in fits.items():
            assert inference(result, term) == pytest.approx(fit.inference(cov_type), rel=tolerance), (term, cov_type)


@pytest.mark.parametrize(("covariates", "weights"), [((), None), (XZ, None), (XZ, "w")], ids=label)
@pytest.mark.parametrize(("model", "design"), [(m, d) for m, designs in COVERED.items() for d in designs])
def test_designs(model, design, covariates, weights):
    check(model, design, covariates, weights=weights)


@pytest.mark.parametrize("options", WEIGHTINGS, ids=label)
@pytest.mark.parametrize(("model", "design"), TYPICAL.items())
def test_weights_and_estimands(model, design, options):
    check(model, design, XZ, **options)


@pytest.mark.parametrize("aggregate", [False, True])
@pytest.mark.parametrize(("model", "design"), [(m, d) for m, d in TYPICAL.items() if d != "one_block"])
def test_blocks_weighted_equally(model, design, aggregate):
    check(model, design, XZ, weights="w", estimand="block", aggregate=aggregate)


@pytest.mark.parametrize("covariates", [(), XZ], ids=label)
@pytest.mark.parametrize(("model", "design"), [*TYPICAL.items(), ("FixedEffectsATE", "pairs")])
def test_one_cluster_outweighs_the_rest(model, design, covariates):
    # That cluster's leverage is within about 1e-3 of one, and CR2 inverts the square of the gap.
    check(model, design, covariates, weights="heavy", rel=1e-6)


@pytest.mark.parametrize(("weights", "rel"), [(None, 1e-8), ("heavy", 1e-6)])
@pytest.mark.parametrize("model", ["RatioATE", "FixedEffectsATE", "HajekATE"])
def test_one_block_has_its_own_slope(model, weights, rel):
    # The two covariates coincide in that block, so its clusters' own cross-products are singular.
    check(model, "large_blocks", ("x", "x_first"), weights=weights, rel=rel)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"estimand": "cluster"}, {"cluster_size": "N"}], ids=label)
@pytest.mark.parametrize("design", ["pairs", "odd_pairs", "paired_rows"])
def test_ratio_on_pairs_is_imai_king_nall(design, options):
    check("RatioATE", design, **options)


@pytest.mark.parametrize("covariates", [(), XZ], ids=label)
@pytest.mark.parametrize(
    "options",
    [
        *({"level": level, "interact": interact} for level in ("individual", "average") for interact in (True, False)),
        {"interact": False},
        {"adjust_size": False},
        {"adjust_size": False, "interact": False},
    ],
    ids=label,
)
def test_su_ding_table_1(options, covariates):
    check("ModelAssistedATE", "one_block", covariates, weights="w", **options)


@pytest.mark.parametrize(
    ("covariates", "options"), [((), {}), (XZ, {"weights": "w"}), (XZ, {"cluster_size": "N"})], ids=label
)
@pytest.mark.parametrize(
    ("model", "design"),
    [
        ("RatioATE", "three_arms_blocked"),
        ("FixedEffectsATE", "three_arms_mixed"),
        ("HajekATE", "three_arms_mixed"),
        ("HajekATE", "three_arms_triples"),
        ("HorvitzThompsonATE", "three_arms_mixed"),
        ("ModelAssistedATE", "three_arms"),
    ],
)
def test_several_arms(model, design, covariates, options):
    check(model, design, covariates, arms=(1, 2), **options)


@pytest.mark.parametrize("level", ["individual", "average"])
def test_several_arms_centre_covariates_on_the_whole_design(level):
    check("ModelAssistedATE", "three_arms", XZ, arms=(1, 2), weights="w", level=level)


@pytest.mark.parametrize("model", ["RatioATE", "FixedEffectsATE", "HajekATE"])
def test_several_arms_weight_the_whole_designs_blocks_equally(model):
    check(model, "three_arms_blocked", XZ, arms=(1, 2), estimand="block")


def test_several_arms_with_one_cluster_of_each_in_a_block():
    check("RatioATE", "three_arms_triples", arms=(1, 2))


SCHOCHET_OPTIONS = [{"covariate_df": "all"}, {"covariate_df": 0}, {"covariate_df": 1.5}, {"r2_adjust": False}]
BOUNDS = [{"heterogeneity_bound": True}, {"heterogeneity_bound": True, "r2_adjust": False, "covariate_df": "all"}]


@pytest.mark.parametrize(
    ("model", "options"),
    [*(("RatioATE", o) for o in SCHOCHET_OPTIONS + BOUNDS), *(("FixedEffectsATE", o) for o in SCHOCHET_OPTIONS)],
    ids=label,
)
def test_schochet_fit_options(model, options):
    data = trials.named("large_blocks")
    result = getattr(cl, model)(trials.formula(data, XZ), data, weights="w").fit(**options)
    assert inference(result) == pytest.approx(literal(model, data, XZ, weights="w", **options).inference(), rel=1e-8)


@pytest.mark.parametrize("options", [{}, {"r2_adjust": False}, {"heterogeneity_bound": True}], ids=label)
@pytest.mark.parametrize(
    ("design", "terms"), [("large_blocks", {"treat": 1}), ("three_arms_blocked", {"treat[T.1]": 1, "treat[T.2]": 2})]
)
def test_block_effects(design, terms, options):
    data = trials.named(design)
    table = cl.RatioATE(trials.formula(data, XZ), data, weights="w").fit(**options).block_effects()
    for term, arm in terms.items():
        got = table[table["term"] == term].sort_values("block")
        expected = literal("RatioATE", data, XZ, arm=arm, weights="w", **options).block_effects
        for side, code in [("treated", arm), ("control", 0)]:
            clusters = data[data["treat"] == code].groupby("block")["cluster"]
            expected |= {f"n_clusters_{side}": clusters.nunique(), f"nobs_{side}": clusters.size()}
        for column, values in expected.items():
            np.testing.assert_allclose(got[column], values, rtol=1e-8, err_msg=column)


@pytest.mark.parametrize("model", ["RatioATE", "FixedEffectsATE", "HajekATE"])
def test_covariate_slopes(model):
    data = trials.named("large_blocks")
    slopes = getattr(cl, model)(trials.formula(data, XZ), data, weights="w").fit().covariate_params
    np.testing.assert_allclose(np.ravel(slopes), literal(model, data, XZ, weights="w").regression.beta[-2:], rtol=1e-8)


@pytest.mark.parametrize("covariates", [(), ("x",)], ids=label)
@pytest.mark.parametrize("design", ["pairs", "odd_pairs"])
def test_pairs_ordered_by_one_column(design, covariates):
    data = trials.named(design)
    order = np.argsort(data.groupby(["block", "cluster"])["z"].first().groupby("block").mean().to_numpy())
    result = cl.MatchedPairsATE(trials.formula(data, covariates), data, order_by="z").fit()
    expected = literal("MatchedPairsATE", data, covariates, order=order).inference()
    assert inference(result) == pytest.approx(expected, rel=1e-8)
    assert expected != pytest.approx(literal("MatchedPairsATE", data, covariates).inference(), rel=1e-4)


def test_numbers_in_pair_labels_sort_as_numbers():
    data = trials.named("pairs")
    result = cl.MatchedPairsATE(trials.formula(data), data.assign(block=[f"p{b + 1}" for b in data["block"]])).fit()
    assert inference(result) == pytest.approx(literal("MatchedPairsATE", data).inference(), rel=1e-8)


@pytest.mark.parametrize(("covariates", "weights"), [((), None), (XZ, "w")], ids=label)
@pytest.mark.parametrize("design", ["one_block", "large_blocks", "pairs", "mixed", "blocked_rows"])
def test_calibrated_test(design, covariates, weights):
    data = trials.named(design)
    result = cl.HajekATE(trials.formula(data, covariates), data, weights=weights).fit()
    rows = contrast(data, covariates, weights=weights)
    for null in (0.0, -1.3):
        test, expected = result.calibrated_test(null), calibrated_statistic(rows, null)
        assert (test.statistic, test.pvalue) == pytest.approx((expected, 2 * stats.norm.sf(abs(expected))), rel=1e-8)
    at_limits = [calibrated_statistic(rows, limit) for limit in test.conf_int(0.1)]
    assert at_limits == pytest.approx(stats.norm.ppf([0.95, 0.05]), rel=1e-8)


def test_calibrated_interval_is_unbounded_when_distant_nulls_are_not_rejected():
    data = trials.simulate([(1, 1)] * 3)
    assert max(abs(calibrated_statistic(contrast(data), null)) for null in (-1e6, 1e6)) < stats.norm.ppf(0.975)
    assert cl.HajekATE(trials.formula(data), data).fit().calibrated_test().conf_int(0.05) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("blocks", "model"),
    [([(5, 5), (8, 2)], "RatioATE"), ([(5, 5), (5, 4)], "HajekATE"), ([(5, 5), (9, 1)], "HajekATE")],
    ids=["large", "nine_clusters", "one_treated"],
)
def test_recommended_analysis(blocks, model):
    data = trials.simulate(blocks)
    expected = literal(model, data, XZ).inference("design_bm")
    assert inference(cl.ate(trials.formula(data, XZ), data)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("model", "design"), TYPICAL.items())
def test_comparison_table(model, design):
    data = trials.named(design)
    table = getattr(cl, model)(trials.formula(data), data, weights="w").fit().compare_crse(alpha=0.1)
    fit = literal(model, data, weights="w")
    assert sorted(table["cov_type"]) == sorted(set(fit.variances) - {"CR3"})
    for row in table.itertuples():
        estimate, std_err, df = fit.inference(row.cov_type)
        reference = stats.norm() if np.isinf(df) else stats.t(df)
        margin = reference.ppf(0.95) * std_err
        assert (row.estimate, row.std_err, row.df) == pytest.approx((estimate, std_err, df), rel=1e-8)
        assert (row.ci_lower, row.ci_upper) == pytest.approx((estimate - margin, estimate + margin), rel=1e-7)
        assert row.pvalue == pytest.approx(2 * reference.sf(abs(estimate / std_err)), rel=1e-7)
        assert row.se_ratio == pytest.approx(std_err / fit.inference()[1], rel=1e-8)
