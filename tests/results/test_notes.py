"""Designs and outcomes at which a formula is right but its number would mislead or be lost in rounding."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import clusterate as cl

PAIRS = "y ~ t | b / 1"


def pairs(y, heavy=1):
    return pd.DataFrame({"b": np.arange(len(y)) // 2, "t": np.arange(len(y)) % 2, "y": y}).assign(
        n=[heavy] + [1] * (len(y) - 1)
    )


def heavy_pairs(heavy):
    return pairs([0, 3, 1, 2, 0, 1, 2, 2, 1, 3.0], heavy)


def exact_df(data):
    """design_bm for Hajek on pairs, in rational arithmetic."""
    w, t = np.array([Fraction(int(n)) for n in data.n]), data.t.to_numpy()
    same_arm = (t[:, None] == t).astype(int)
    residual_maker = np.eye(len(w), dtype=int) - same_arm * w / (same_arm @ w)[:, None]
    root = (pd.get_dummies(data.b).to_numpy(int).T * (2 * t - 1) * w) @ residual_maker
    q = root @ root.T
    return float(np.trace(q) ** 2 / np.trace(q @ q))


@pytest.mark.parametrize("heavy", [10, 10**3, 3 * 10**4, 10**5, 3 * 10**5])
def test_df_with_a_very_heavy_cluster(heavy):
    data = heavy_pairs(heavy)
    assert cl.ate(PAIRS, data, weights="n").df_inference["t"] == pytest.approx(exact_df(data), rel=1e-3)


@pytest.mark.parametrize("cov_type", ["design_bm", "CR2"])
@pytest.mark.parametrize("heavy", [10**7, 10**9])
def test_variance_lost_in_rounding_is_refused(heavy, cov_type):
    with pytest.raises(cl.DesignError, match="weight"):
        cl.ate(PAIRS, heavy_pairs(heavy), weights="n", cov_type=cov_type)


def test_randomization_interval_holds_zero_exactly_when_its_test_accepts_zero():
    rng, accepted = np.random.default_rng(0), []
    for _ in range(60):
        y = rng.binomial(1, np.tile([0.2, 0.8], 7)).astype(float)
        if np.ptp(y[1::2] - y[::2]) > 0:
            test = cl.ate(PAIRS, pairs(y)).randomization_test(null=0.3)
            lower, upper = test.conf_int()
            accepted.append(cl.ate(PAIRS, pairs(y)).randomization_test().pvalue > 0.05)
            assert (lower <= 0 <= upper) == accepted[-1]
    assert 0 < np.mean(accepted) < 1


@pytest.mark.parametrize(
    ("scale", "n_treated_events", "words"),
    [
        (1, 0, "is 1 in 0 of the 60 rows of arm 1"),
        (1, 4, "is 1 in 4 of"),
        (7, 0, "does not vary in arm 1"),
        (1, 5, None),
    ],
)
def test_note_on_an_arm_with_few_events(scale, n_treated_events, words):
    data = pd.DataFrame({"c": np.repeat(range(46), 10)}).assign(t=lambda d: d.c < 6, w=lambda d: 1 + d.index % 3)
    data["t"] = data.t.astype(int)
    data["y"] = scale * (((data.c >= 38) | (data.c < n_treated_events)) & (data.index % 10 == 0))
    for notes in (cl.ate("y ~ t | c", data, weights="w").notes, cl.impact_table("y ~ t | c", data).notes):
        found = [note for note in notes if "falsely significant" in note]
        assert [words in note for note in found] == ([True] if words else [])


def test_totals_without_size_adjustment_say_that_the_origin_matters():
    data = cl.datasets.simulate_trial(n_blocks=1)
    for adjust_size in (True, False):
        fits = [
            cl.ModelAssistedATE(f"{y} ~ treat | cluster", data, adjust_size=adjust_size).fit() for y in ("y", "I(y+9)")
        ]
        is_unchanged = fits[0].params["treat"] == pytest.approx(fits[1].params["treat"])
        assert is_unchanged == adjust_size == all("constant is added" not in note for note in fits[0].notes)


def test_comparison_of_estimators_shows_the_recommended_interval():
    arguments = ("water ~ treat | pair / site", cl.datasets.load_osnap())
    lower, upper = cl.ate(*arguments, weights="children").conf_int().iloc[0]
    lines = cl.compare_estimators(*arguments, weights="children").as_text().splitlines()
    assert any(line.startswith("Recommended ") and f"[{lower:.4f}, {upper:.4f}]" in line for line in lines)


def test_balance_says_when_it_reads_the_left_side_as_baseline():
    data = cl.datasets.simulate_trial(mean_size=4)
    for covariates, expected in (("", True), ("+ x1", False)):
        notes = cl.balance(f"y ~ treat {covariates} | block / cluster", data, n_resamples=9).notes
        assert any("on its left" in note for note in notes) == expected


def test_order_by_reaches_every_analysis_and_takes_only_baseline_columns():
    data = cl.datasets.simulate_trial(n_blocks=12, clusters_per_block=2, mean_size=5).assign(took=lambda d: d.treat)
    formula, options = "y ~ treat | block / cluster", {"order_by": "x2", "estimator": "MatchedPairsATE"}
    expected = cl.MatchedPairsATE(formula, data, order_by="x2").fit().bse["treat"]
    assert expected != pytest.approx(cl.MatchedPairsATE(formula, data).fit().bse["treat"])
    assert cl.impact_table(formula, data, **options).tidy().std_err.item() == pytest.approx(expected)
    assert cl.cace(formula, data, received="took", **options).bse["treat"] == pytest.approx(expected)
    with pytest.raises(cl.ClusterateError, match="matched_pairs"):
        cl.impact_table(formula, data, order_by="x2")
    with pytest.raises(cl.FormulaError, match="outcome"):
        cl.MatchedPairsATE(formula, data, order_by="y")


def test_receipt_left_blank_for_controls_is_named():
    data = cl.datasets.simulate_trial(mean_size=4).assign(took=lambda d: d.treat.where(d.treat == 1))
    with pytest.raises(cl.DesignError, match="'took'"):
        cl.cace("y ~ treat | block / cluster", data, received="took")


@pytest.mark.parametrize(("size_cv", "share", "expected"), [(1.2, 0.25, True), (1.2, 0.5, False), (0.3, 0.25, False)])
def test_note_on_varied_sizes_with_a_small_arm(size_cv, share, expected):
    data = cl.datasets.simulate_trial(n_blocks=8, size_cv=size_cv, treated_share=share, mean_size=20)
    assert any("vary widely" in note for note in cl.ate("y ~ treat | block / cluster", data).notes) == expected
