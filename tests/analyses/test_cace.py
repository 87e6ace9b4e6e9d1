import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from tests.reference.assignments import hits, refit_all
from tests.reference.compare import inference, literal
from tests.reference.contrast import contrast
from tests.reference.estimators import calibrated_statistic, hajek
from tests.trials import formula, named, simulate


def with_receipt(data):
    """Noncompliance in both directions, related to the outcome."""
    rng = np.random.default_rng(3)
    chance = np.where(data["treat"] > 0, 0.85, 0.05) + 0.05 * np.tanh(data["y0"] - data["y0"].mean())
    received = rng.random(len(data)) < chance
    return data.assign(d=received * 1.0, y=data["y0"] + 2 * received)


@pytest.mark.parametrize("covariates", [[], ["x", "z"]])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("estimator", "design"),
    [("hajek", "mixed"), ("fixed_effects", "large_blocks"), (None, "one_block"), ("fixed_effects", "blocked_rows")],
)
def test_estimate_and_sandwich_equal_two_stage_least_squares(estimator, design, weights, covariates):
    iv = pytest.importorskip("linearmodels.iv")
    data = with_receipt(named(design))
    d = contrast(data, covariates, weights=weights)
    exog = np.column_stack([d.blocks if estimator == "fixed_effects" else np.ones(len(data)), d.x])
    u = d.w / (d.clusters @ d.probability_j) if estimator == "hajek" else d.w
    peer = iv.IV2SLS(d.y, exog, data["d"], d.t, weights=u).fit(cov_type="clustered", clusters=data["cluster"])
    options = {"received": "d", "weights": weights, "estimator": estimator, "cov_type": "CR0"}
    result = cl.cace(formula(data, covariates), data, **options)
    assert inference(result)[:2] == pytest.approx((peer.params["d"], peer.std_errors["d"]))


@pytest.mark.parametrize(
    ("estimator", "model", "design", "covariates", "options"),
    [
        ("ratio", "RatioATE", "large_blocks", ["x", "z"], {"weights": "w"}),
        ("ratio", "RatioATE", "pairs", [], {}),
        ("fixed_effects", "FixedEffectsATE", "mixed", ["x"], {"estimand": "cluster"}),
        ("hajek", "HajekATE", "three_arms_blocked", ["x"], {"cluster_size": "N"}),
        (None, "HajekATE", "pairs", ["x"], {"aggregate": True}),
        (None, "RatioATE", "rows", [], {}),
        ("horvitz_thompson", "HorvitzThompsonATE", "large_blocks", [], {}),
        ("matched_pairs", "MatchedPairsATE", "pairs", ["x"], {}),
        ("model_assisted", "ModelAssistedATE", "one_block", ["x"], {}),
    ],
)
def test_every_variance_is_the_delta_methods(estimator, model, design, covariates, options):
    data = with_receipt(named(design))
    result = cl.cace(formula(data, covariates), data, received="d", estimator=estimator, **options)
    for arm, (term, rows) in enumerate(result.compare_crse().groupby("term"), start=1):

        def fit(outcome, arm=arm):
            return literal(model, data.assign(y=outcome), covariates, arm=arm, **options)

        on_y, on_d, on_sum = fit(data["y"]), fit(data["d"]), fit(data["y"] + data["d"])
        effect = on_y.estimate / on_d.estimate
        assert set(rows["cov_type"]) == set(on_y.variances) - {"CR3"}
        for row in rows.to_dict("records"):
            (var_y, df), (var_d, _), (var_sum, _) = (f.variances[row["cov_type"]]() for f in (on_y, on_d, on_sum))
            variance = (var_y - effect * (var_sum - var_y - var_d) + effect**2 * var_d) / on_d.estimate**2
            assert [row["estimate"], row["std_err"] ** 2, row["df"]] == pytest.approx([effect, variance, df])
        assert result.cov_type == ("design_bm" if "design_bm" in on_y.variances else "design")
        assert inference(result.receipt, term) == pytest.approx(on_d.inference(result.cov_type))


def test_both_effects_use_the_rows_that_have_outcome_and_receipt():
    data = with_receipt(named("large_blocks"))
    data.loc[::9, "y"] = data.loc[1::9, "d"] = np.nan
    complete, result = data.dropna(), cl.cace(formula(data), data, received="d", missing="impute")
    on_y, on_d = (literal("HajekATE", complete.assign(y=complete[name])).estimate for name in "yd")
    assert result.nobs == result.receipt.nobs == len(complete)
    assert [result.params["treat"], result.receipt.params["treat"]] == pytest.approx([on_y / on_d, on_d])


def test_full_compliance_gives_the_effect_of_assignment():
    data = named("mixed")
    result = cl.cace(formula(data, ["x"]), data.assign(d=data["treat"] == 1), received="d")
    assert inference(result) == pytest.approx(literal("HajekATE", data, ["x"]).inference("design_bm"))
    assert result.receipt.params["treat"] == pytest.approx(1)
    assert np.isnan(result.receipt.bse["treat"])
    assert "no standard error" in " ".join(result.notes)
    assert "complier" in str(result.summary())


def test_a_dose_gives_the_effect_per_unit_and_a_fall_in_receipt_is_noted():
    data = with_receipt(named("pairs"))
    result, dose = (cl.cace(formula(data), data.assign(d=d), received="d") for d in (data["d"], 3 - 10 * data["d"]))
    estimate, std_err, df = inference(result)
    assert inference(dose) == pytest.approx((-estimate / 10, std_err / 10, df))
    assert ["lowers 'd'" in " ".join(fit.notes) for fit in (result, dose)] == [False, True]


def test_a_weak_effect_on_receipt_is_a_warning():
    data = named("pairs")
    data["d"] = (data.index % 5 == 0) * 1
    estimate, std_err, _ = literal("HajekATE", data.assign(y=data["d"])).inference("design_bm")
    with pytest.warns(cl.ClusterateWarning, match=rf"weak \(F = {(estimate / std_err) ** 2:.1f},"):
        result = cl.cace(formula(data), data, received="d")
    assert "weak" in " ".join(result.notes)


@pytest.mark.parametrize("null", [0.0, 1.5])
def test_tests_take_the_null_times_receipt_out_of_the_outcome(null):
    data = with_receipt(simulate([(1, 1)] * 6, sizes=(6, 9)))
    result = cl.cace(formula(data, ["x"]), data, received="d")
    d = contrast(data, ["x"])
    d = replace(d, y=d.y - null * data["d"].to_numpy())
    observed, draws = refit_all(hajek, d)
    test = result.randomization_test(null)
    assert [test.statistic, test.pvalue] == pytest.approx([observed, hits(observed, draws) / len(draws)])
    assert result.calibrated_test(null).statistic == pytest.approx(calibrated_statistic(d, 0.0))


def test_refitting_the_model_gives_complier_results_again():
    data = with_receipt(named("large_blocks"))
    result, direct = (cl.cace(formula(data), data, received="d", cov_type=name) for name in (None, "CR2"))
    refitted = result.model.fit("CR2")
    assert inference(refitted) == inference(direct)
    assert str(refitted.summary()) == str(direct.summary())
    assert inference(result.receipt.model.fit("CR2")) == inference(refitted.receipt)
    assert (result.model.endog_names, result.receipt.model.endog_names) == ("y", "d")
    assert result.receipt.model.formula == "d ~ treat | block / cluster"


def test_row_order_and_pickling_change_nothing():
    data = with_receipt(named("large_blocks"))
    result, shuffled = (cl.cace(formula(data, ["x"]), rows, received="d") for rows in (data, data.iloc[::-1]))
    for other in (shuffled, pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(other.tidy(), result.tidy())
        pd.testing.assert_frame_equal(other.receipt.tidy(), result.receipt.tidy())


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        ([], {"received": None}, "received= takes the name of a column"),
        ([], {"received": "dd"}, "Did you mean 'd'"),
        ([], {"received": "nobody"}, "no compliers"),
        ([], {"received": "everybody"}, "no compliers"),
        ([], {"received": "everybody", "estimator": "horvitz_thompson"}, "no compliers"),
        ([], {"received": "words"}, "'words' must be numeric"),
        ([], {"received": "y"}, "received='y' is the outcome"),
        (["d"], {"received": "d"}, "baseline"),
    ],
)
def test_bad_receipt_is_refused(covariates, options, message):
    data = with_receipt(named("mixed")).assign(nobody=0, everybody=1, words="yes")
    with pytest.raises(cl.ClusterateError, match=message):
        cl.cace(formula(data, covariates), data, **options)


def test_receipt_left_blank_for_controls_is_named():
    data = cl.datasets.simulate_trial(mean_size=4).assign(took=lambda d: d.treat.where(d.treat == 1))
    with pytest.raises(cl.DesignError, match="'took'"):
        cl.cace("y ~ treat | block / cluster", data, received="took")
