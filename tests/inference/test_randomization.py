"""Randomization tests against a literal refit of every assignment, on simulated trials."""

from functools import partial

import numpy as np
import pytest

import clusterate as cl
from tests import trials
from tests.reference.assignments import hits, refit_all
from tests.reference.contrast import contrast
from tests.reference.estimators import ESTIMATORS

ALTERNATIVES = ["two-sided", "greater", "less"]
PAIRS, MIXED, ONE_BLOCK = [(1, 1)] * 6, [(1, 1), (1, 1), (2, 1), (2, 2)], [(4, 4)]
CASES = {
    "ratio": ("RatioATE", [(2, 2), (3, 2)], ["x", "z"], {}),
    "ratio_pairs": ("RatioATE", PAIRS, [], {}),
    "fixed_effects": ("FixedEffectsATE", MIXED, ["x", "z"], {}),
    "hajek": ("HajekATE", MIXED, ["x", "z"], {}),
    "horvitz_thompson": ("HorvitzThompsonATE", MIXED, [], {}),
    "matched_pairs": ("MatchedPairsATE", PAIRS, ["x", "z"], {}),
    "odd_matched_pairs": ("MatchedPairsATE", [(1, 1)] * 5, [], {}),
    "totals": ("ModelAssistedATE", ONE_BLOCK, ["x"], {}),
    "totals_without_size": ("ModelAssistedATE", [(5, 3)], ["x"], {"adjust_size": False, "interact": False}),
    "averages": ("ModelAssistedATE", ONE_BLOCK, ["x"], {"level": "average"}),
    "individuals": ("ModelAssistedATE", ONE_BLOCK, ["x", "z"], {"level": "individual"}),
}


def build(model, data, covariates=(), **options):
    return getattr(cl, model)(trials.formula(data, covariates), data, weights="w", **options)


def prepare(case):
    """A fitted result, and the function of the null that refits it literally."""
    model, blocks, covariates, options = CASES[case]
    data = trials.simulate(blocks, seed=3)
    refit = partial(refit_all, partial(ESTIMATORS[model], **options), contrast(data, covariates, weights="w"))
    return build(model, data, covariates, **options).fit(), refit


def assert_equals_refit(run, observed, draws):
    defined = np.sort(draws[~np.isnan(draws)])
    for alternative in ALTERNATIVES:
        test = run(alternative=alternative)
        assert test.exact
        assert test.statistic == pytest.approx(observed, rel=1e-7)
        assert test.n_undefined == len(draws) - len(defined)
        got = np.asarray(test.null_distribution)
        np.testing.assert_allclose(np.sort(got[~np.isnan(got)]), defined, rtol=1e-6, atol=1e-9)
        assert test.pvalue == pytest.approx(hits(observed, draws, alternative) / len(draws)), alternative


@pytest.mark.parametrize("null", [0.0, -0.7])
@pytest.mark.parametrize("case", CASES)
def test_equals_a_refit_of_every_assignment(case, null):
    result, refit = prepare(case)
    assert_equals_refit(partial(result.randomization_test, null), *refit(null))


@pytest.mark.parametrize("options", [{"estimand": "block"}, {"cluster_size": "N", "aggregate": True}], ids=str)
def test_refits_keep_the_estimand(options):
    data = trials.simulate(MIXED)
    result = build("HajekATE", data, ["x"], **options).fit()
    rows = contrast(data, ["x"], weights="w", **options)
    assert_equals_refit(partial(result.randomization_test, 0.4), *refit_all(ESTIMATORS["HajekATE"], rows, 0.4))


def test_refits_keep_the_order_of_the_pairs():
    data = trials.simulate(PAIRS, sizes=(1, 1))
    estimator = partial(ESTIMATORS["MatchedPairsATE"], order=np.argsort(data.groupby("block")["z"].mean().to_numpy()))
    result = build("MatchedPairsATE", data, ["x"], order_by="z").fit()
    assert_equals_refit(result.randomization_test, *refit_all(estimator, contrast(data, ["x"], weights="w")))


@pytest.mark.parametrize("options", [{"covariate_df": "all"}, {"r2_adjust": False}], ids=str)
def test_refits_keep_the_options_of_the_design_variance(options):
    data = trials.simulate([(4, 3)])
    result = build("RatioATE", data, ["x", "z"]).fit(**options)
    refits = refit_all(partial(ESTIMATORS["RatioATE"], **options), contrast(data, ["x", "z"], weights="w"), 0.4)
    assert_equals_refit(partial(result.randomization_test, 0.4), *refits)


def test_a_fit_with_the_heterogeneity_bound_is_studentized_without_it():
    model = build("RatioATE", trials.simulate([(4, 3)]))
    bounded, plain = (model.fit(heterogeneity_bound=bound).randomization_test() for bound in (True, False))
    np.testing.assert_allclose(bounded.null_distribution, plain.null_distribution)
    assert bounded.conf_int(0.2) == pytest.approx(plain.conf_int(0.2))


@pytest.mark.parametrize("cov_type", ["design_bm", "CR2"])
def test_studentizes_with_the_design_variance_whatever_was_fitted(cov_type):
    model = build("HajekATE", trials.simulate(MIXED), ["x"])
    test, design = model.fit(cov_type=cov_type).randomization_test(), model.fit()
    assert test.statistic == pytest.approx(design.tvalues["treat"])
    np.testing.assert_allclose(test.null_distribution, design.randomization_test().null_distribution)


@pytest.mark.parametrize("arm", [1, 2])
@pytest.mark.parametrize(
    ("model", "blocks", "covariates"),
    [
        ("RatioATE", [(2, 2, 3), (2, 2, 2)], ["x"]),
        ("FixedEffectsATE", [(1, 1, 2), (1, 2, 1), (2, 2, 1)], ["x"]),
        ("HajekATE", [(1, 1, 2), (1, 2, 1), (2, 2, 1)], ["x"]),
        ("HorvitzThompsonATE", [(1, 1, 2), (1, 2, 1), (2, 2, 1)], []),
        ("ModelAssistedATE", [(4, 4, 4)], ["x"]),
    ],
)
def test_one_arm_of_three_is_reassigned_with_control_only(model, blocks, covariates, arm):
    data = trials.simulate(blocks)
    run = partial(build(model, data, covariates).fit().randomization_test, 0.4, arm=arm)
    assert_equals_refit(run, *refit_all(ESTIMATORS[model], contrast(data, covariates, arm=arm, weights="w"), 0.4))


@pytest.mark.parametrize("model", ["RatioATE", "FixedEffectsATE", "HajekATE"])
def test_draws_collinear_with_a_covariate_are_counted_as_hits(model):
    data = trials.simulate(ONE_BLOCK)
    data["half"] = (data["cluster"] < 4).astype(float)
    observed, draws = refit_all(ESTIMATORS[model], contrast(data, ["half"], weights="w"))
    assert np.isnan(draws).sum() == 2
    assert_equals_refit(build(model, data, ["half"]).fit().randomization_test, observed, draws)


def test_ties_count_as_hits():
    # With a binary outcome the statistic rises with the treated successes, so the p-value is Fisher's exact one.
    data = trials.simulate([(5, 5)], sizes=(1, 1)).sort_values("treat")
    data["y"] = [1, 0, 0, 0, 0, 1, 1, 1, 0, 0]
    result = cl.RatioATE("y ~ treat", data).fit()
    pvalues = [result.randomization_test(alternative=alternative).pvalue for alternative in ALTERNATIVES]
    assert pvalues == pytest.approx(np.array([132, 66, 246]) / 252)


@pytest.mark.parametrize("case", ["ratio", "hajek", "matched_pairs", "totals", "averages", "individuals"])
def test_ties_survive_one_cluster_that_outweighs_the_rest(case):
    # In a balanced design, swapping the arms negates the statistic: a tie that rounding must not lose.
    model, blocks, covariates, options = CASES[case]
    data = trials.simulate(blocks, seed=2)
    data["w"] = data["heavy"]
    observed, draws = refit_all(partial(ESTIMATORS[model], **options), contrast(data, covariates, weights="w"))
    test = build(model, data, covariates, **options).fit().randomization_test()
    assert test.pvalue == pytest.approx(hits(observed, draws) / len(draws))


def assert_inverts(run, alpha):
    """The interval's limits separate the nulls that the test keeps from those that it rejects."""
    lower, upper = run(0.0).conf_int(alpha)
    assert np.isfinite([lower, upper]).all()
    width = upper - lower
    for limit, outward in [(lower, -width), (upper, width)]:
        assert run(limit - 1e-5 * outward).pvalue > alpha
        assert all(run(limit + step * outward).pvalue <= alpha for step in (1e-5, 0.03, 0.3, 3))
    assert run(upper).conf_int(alpha) == pytest.approx((lower, upper), abs=1e-6 * width)


@pytest.mark.parametrize("case", CASES)
def test_interval_inverts_the_exact_test(case):
    assert_inverts(prepare(case)[0].randomization_test, alpha=0.2)


@pytest.mark.parametrize(("design", "options"), [("mixed", {}), ("three_arms_mixed", {"arm": 2})])
def test_interval_inverts_the_sampled_test_on_the_same_draws(design, options):
    result = build("HajekATE", trials.named(design), ["x", "z"]).fit()
    assert_inverts(partial(result.randomization_test, n_resamples=199, rng=5, **options), alpha=0.1)


@pytest.mark.parametrize(("alternative", "outward"), [("greater", -1), ("less", 1)])
def test_one_sided_interval_has_one_finite_limit(alternative, outward):
    run = partial(prepare("hajek")[0].randomization_test, alternative=alternative)
    limit, other = run().conf_int(0.1)[::-outward]
    assert other == -outward * np.inf
    assert run(limit + 1e-5 * outward).pvalue <= 0.1 < run(limit - 1e-5 * outward).pvalue


@pytest.mark.parametrize("model", ["RatioATE", "HajekATE", "MatchedPairsATE"])
def test_interval_is_infinite_where_the_design_cannot_reject(model):
    # Five pairs cannot give a two-sided p-value under 2/32.
    test = build(model, trials.simulate([(1, 1)] * 5)).fit().randomization_test()
    assert test.conf_int(0.05) == (-np.inf, np.inf)
    assert np.isfinite(test.conf_int(0.1)).all()


def test_enumerates_only_when_the_assignments_fit_in_n_resamples():
    result, _ = prepare("matched_pairs")
    assert result.randomization_test(n_resamples=64).exact
    assert not result.randomization_test(n_resamples=63, rng=0).exact


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_sampled_pvalue_adds_the_observed_assignment(alternative):
    result, refit = prepare("hajek")
    test = result.randomization_test(0.4, n_resamples=50, alternative=alternative, rng=1)
    draws, (observed, possible) = np.asarray(test.null_distribution), refit(0.4)
    assert draws.shape == (50,)
    assert np.abs(draws[:, None] - possible).min(axis=1).max() < 1e-7
    assert test.pvalue == pytest.approx((1 + hits(observed, draws, alternative)) / 51)


def test_sampled_assignments_are_uniform():
    result, _ = prepare("hajek")
    possible = np.asarray(result.randomization_test().null_distribution)
    draws = np.concatenate(
        [result.randomization_test(n_resamples=70, rng=seed).null_distribution for seed in range(30)]
    )
    counts = np.bincount(np.abs(draws[:, None] - possible).argmin(axis=1), minlength=72)
    # The 99.9th percentile of chi-squared on 71 degrees of freedom.
    assert counts.min() > 0
    assert np.sum((counts - counts.mean()) ** 2 / counts.mean()) < 113.6


def test_seeding():
    result = build("HajekATE", trials.named("mixed"), ["x"]).fit()

    def draws(rng):
        return np.asarray(result.randomization_test(n_resamples=50, rng=rng).null_distribution)

    np.testing.assert_array_equal(draws(7), draws(7))
    np.testing.assert_array_equal(draws(7), draws(np.random.default_rng(7)))
    assert not np.array_equal(draws(7), draws(8))
    assert not np.array_equal(draws(None), draws(None))


@pytest.mark.parametrize(
    ("model", "design"),
    [("HajekATE", "mixed"), ("MatchedPairsATE", "pairs"), ("RatioATE", "blocked_rows"), ("ModelAssistedATE", "rows")],
)
def test_seeded_draws_do_not_depend_on_row_order(model, design):
    data = trials.named(design)
    first, second = (
        build(model, rows, ["x"]).fit().randomization_test(n_resamples=99, rng=2)
        for rows in (data, data.sample(frac=1, random_state=0))
    )
    np.testing.assert_allclose(first.null_distribution, second.null_distribution, rtol=1e-8)
    assert first.pvalue == second.pvalue
    assert first.conf_int(0.1) == pytest.approx(second.conf_int(0.1))


def test_an_unseeded_test_records_the_seed_that_repeats_it():
    data = trials.named("one_block")
    result = cl.ate("y ~ treat | cluster", data)
    first = result.randomization_test(n_resamples=99)
    again = result.randomization_test(n_resamples=99, rng=first.seed)
    np.testing.assert_array_equal(again.null_distribution, first.null_distribution)
    assert result.randomization_test().seed is None  # exact
    assert result.randomization_test(n_resamples=9, rng=np.random.default_rng(0)).seed is None
    joint = cl.balance("y ~ treat + x | cluster", data, n_resamples=99).joint_test()
    assert cl.balance("y ~ treat + x | cluster", data, n_resamples=99, rng=joint["seed"][0]).joint_test().equals(joint)
