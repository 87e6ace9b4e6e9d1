"""A reader who has seen only the summary can tell what was done and what was found."""

import re

import numpy as np
import pytest

import clusterate as cl
from tests.report_cases import ARMS, FORMULA, cluster_means, labelled_trial, pairs, trial


def prose(result, **options):
    return " ".join(result.summary(**options).as_text().split())


def cells(result, label, **options):
    """The cells after `label` in the first table row that it starts."""
    line = next(line for line in result.summary(**options).as_text().splitlines() if line.startswith(f"{label}  "))
    return re.split(r" {2,}", line[len(label) :].strip())


DESIGNS = {
    "blocks": (FORMULA, trial, {}, "84 clusters (cluster) randomized within 7 blocks (block) of 12 clusters"),
    "no blocks": ("y ~ treat | cluster", trial, {}, "84 clusters (cluster) randomized without blocks"),
    "rows in blocks": ("y ~ treat | block / 1", trial, {}, "rows randomized within 7 blocks (block)"),
    "rows": ("y ~ treat", trial, {}, "rows randomized one by one, without blocks"),
    "pairs": (FORMULA, pairs, {}, "HajekATE"),
    "weights": (FORMULA, trial, {"weights": "w"}, "with rows weighted by w"),
    "clusters equal": (FORMULA, trial, {"estimand": "cluster"}, "over clusters, each counting equally"),
    "aggregated": (FORMULA, trial, {"aggregate": True}, "x1; fitted to cluster means"),
    "cluster means": ("y ~ treat | block / cluster", cluster_means, {"cluster_size": "n"}, "clusters weighted by n"),
}


@pytest.mark.parametrize(("formula", "make", "options", "words"), DESIGNS.values(), ids=DESIGNS)
def test_every_design_is_told_in_full(formula, make, options, words):
    result = cl.ate(formula, make(), **options)
    text = prose(result)
    row = result.tidy().iloc[0]
    for expected in (
        words,
        "Outcome: y",
        "Contrast: treat: 1 minus 0",
        "Chosen: because",
        "Effect size:",
        "CR1",
        "CR2",
    ):
        assert expected in text
    assert ("ICC:" in text) == formula.endswith("cluster")
    effect, std_err, statistic, df, pvalue, interval = cells(result, "treat")
    printed = [effect, std_err, *interval.strip("[]").split(", ")]
    expected = row[["estimate", "std_err", "ci_lower", "ci_upper"]].tolist()
    assert list(map(float, printed)) == pytest.approx(expected, abs=row["std_err"] / 190)
    assert float(statistic) == pytest.approx(row["statistic"], abs=0.006)
    assert float(df) == pytest.approx(row["df"], abs=0.06)
    assert float(pvalue.lstrip("<")) == pytest.approx(row["pvalue"], abs=0.001)
    assert len(re.findall(r"^-{20,}$", result.summary().as_text(), re.MULTILINE)) == 3  # no table needs two panels


def test_arms_are_described_by_their_analysed_rows():
    frame = trial()
    result = cl.ate("passed ~ treat | block / cluster", frame, weights="w")
    for arm, label in enumerate(["0 (control)", "1"]):
        everyone = frame[frame["treat"] == arm]
        rows = everyone.dropna(subset="passed")
        sizes = rows.groupby(["block", "cluster"]).size()
        *counts, mean, _ = cells(result, label)
        assert counts == [
            str(len(sizes)),
            str(len(rows)),
            f"{sizes.min()} to {sizes.max()}",
            str(len(everyone) - len(rows)),
        ]
        assert float(mean) == pytest.approx(np.average(rows["passed"], weights=rows["w"]), abs=1e-4)


def test_effect_size_and_icc():
    frame = cl.datasets.simulate_trial(n_blocks=1, clusters_per_block=20, mean_size=10, size_cv=0, icc=0.3)
    result = cl.ate("y ~ treat | cluster", frame)
    size = result.params["treat"] / frame.loc[frame["treat"] == 0, "y"].std()
    clusters = frame.groupby(["treat", "cluster"])["y"]
    between = 10 * clusters.mean().groupby("treat").var().mean()
    within = clusters.var().mean()
    assert f"Effect size: {size:.3f} control-group standard deviations" in prose(result)
    assert f"ICC: {(between - within) / (between + 9 * within):.3f}" in prose(result)


def test_one_row_a_cluster_shows_weights_in_place_of_sizes():
    frame = cluster_means()
    result = cl.ate("y ~ treat | block / cluster", frame, cluster_size="n")
    shares = 100 * frame.loc[frame["treat"] == 1, "n"] / frame["n"].sum()
    assert cells(result, "1")[2] == f"{shares.min():.2g}% to {shares.max():.2g}%"
    assert "ICC: not estimable from one row a cluster" in prose(result)


def test_a_files_labels_appear():
    text = prose(cl.ate("passed ~ arm + x1 | block / cluster", labelled_trial()))
    assert "Outcome: passed (Passed the exam), coded 0 = Failed, 1 = Passed" in text
    assert f"arm (Assigned arm): 1 ({ARMS[1]}) and 2 ({ARMS[2]}), each minus 0 (Usual care)" in text
    assert "0 (Usual care; control)" in text
    assert "x1 (Baseline score)" in text
    assert "standard deviations for arm[T.2]" in text


def test_a_transformed_outcome_does_not_inherit_labels():
    assert "Failed" not in prose(cl.ate("I(1 - passed) ~ treat | block / cluster", labelled_trial()))


def test_a_quoted_name_is_shown_and_labelled_without_its_backticks():
    frame = trial().rename(columns={"y": "test score"})
    frame.attrs["variable_labels"] = {"test score": "Reading"}
    assert "Outcome: test score (Reading)" in prose(cl.ate("`test score` ~ treat | block / cluster", frame))


@pytest.mark.parametrize(
    ("unit", "origin"), [(1e-30, 0), (1e-9, 0), (1e-4, 0), (1e3, 0), (1e9, 0), (1e30, 0), (1e-8, 1)]
)
def test_any_unit_keeps_its_digits(unit, origin):
    frame = trial()
    frame["y"] = origin + frame["y"] * unit
    result = cl.ate(FORMULA, frame)
    tolerance = result.bse["treat"] / 190
    effect, std_err, *_ = cells(result, "treat")
    assert float(effect) == pytest.approx(result.params["treat"], abs=tolerance)
    assert float(std_err) == pytest.approx(result.bse["treat"], abs=tolerance)
    assert float(cells(result, "1")[-2]) == pytest.approx(frame["y"][frame["treat"] == 1].mean(), abs=tolerance, rel=0)
    assert max(map(len, result.summary().as_text().splitlines())) <= 80


def test_notes_appear_only_when_they_apply():
    assert "Notes" not in prose(cl.ate(FORMULA, trial()))
    assert "Notes [1] Dropped 24 rows" in prose(cl.ate("passed ~ treat | block / cluster", trial()))


def test_the_callers_choices_are_named():
    result = cl.FixedEffectsATE(FORMULA, trial()).fit("CR2")
    assert "Chosen: by the caller" in prose(result)
    assert float(cells(result, "CR2 *")[0]) == pytest.approx(result.bse["treat"], abs=1e-3)
    assert "90% interval" in prose(result, alpha=0.1)
    with pytest.raises(cl.ClusterateError, match="alpha must lie between"):
        result.summary(95)


def test_absent_cluster_robust_errors_are_explained():
    result = cl.RatioATE("y ~ treat | block / cluster", pairs()).fit()
    assert "RatioATE has no cluster-robust errors of its own on this design" in prose(result)


def test_a_constant_control_arm_has_no_effect_size():
    assert "Effect size: not defined" in prose(cl.ate("took ~ treat | block / cluster", trial()))


def test_complier_summary_shows_both_effects():
    text = prose(cl.cace(FORMULA, trial(), received="took"))
    assert text.startswith("Complier average causal effect on y")
    assert text.index("Effect of assignment on took") < text.index("Effect on y among compliers")
