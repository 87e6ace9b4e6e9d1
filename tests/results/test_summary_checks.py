"""The further figures of a summary: each is right, and shown only where it applies."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import clusterate as cl
from clusterate._results.side_analyses import usual_rows
from tests import trials

FORMULA = "y ~ treat + x | block / cluster"


@pytest.mark.parametrize("design", ["pairs", "mixed", "three_arms_mixed"])
def test_the_usual_regression_is_statsmodels(design):
    data = trials.named(design)
    ols = smf.wls("y ~ C(treat) + x + C(block)", data, weights=data["w"])
    ols = ols.fit(cov_type="cluster", cov_kwds={"groups": data["cluster"]}, use_t=True)
    result = cl.ate(FORMULA, data, weights="w")
    rows = [row for row in usual_rows(result._analysis, 0.05) if row["cov_type"] == "CR1"]
    for name, expected in (("estimate", ols.params), ("std_err", ols.bse), ("pvalue", ols.pvalues)):
        np.testing.assert_allclose([row[name] for row in rows], expected.filter(like="treat"), rtol=1e-7)
    assert result.summary().as_text().count("as in Stata") == 1


def test_cr3_is_the_sum_of_squared_changes_on_leaving_a_cluster_out():
    data = trials.named("large_blocks")

    def effect(rows):
        return smf.wls("y ~ treat + x + C(block)", rows, weights=rows["w"]).fit().params["treat"]

    changes = [effect(data[data["cluster"] != cluster]) - effect(data) for cluster in data["cluster"].unique()]
    found = cl.FixedEffectsATE(FORMULA, data, weights="w").fit().compare_crse(cov_types=["CR3"])
    assert found["std_err"].tolist() == pytest.approx([np.linalg.norm(changes)])


def test_a_plain_trial_gets_no_further_lines():
    text = cl.ate(FORMULA, trials.named("large_blocks")).summary().as_text()
    assert [
        label for label in ("Risk ratio", "Any effect", "Randomization:", "Size check", "CR3") if label in text
    ] == []


def test_size_check():
    data = cl.datasets.simulate_trial(size_cv=1.2, mean_size=12)
    formula = "y ~ treat | block / cluster"
    adjusted = cl.ate(formula, data, adjust_size=True)
    line = next(line for line in cl.ate(formula, data).summary().as_text().splitlines() if "Size check" in line)
    assert float(line.split()[2]) == pytest.approx(adjusted.params["treat"], abs=1e-3)
    assert "Size check" not in adjusted.summary().as_text()


def test_a_rare_outcome_gets_the_randomization_test_with_a_fixed_seed():
    result = cl.ate(FORMULA, trials.simulate([(20, 6)]).assign(y=lambda d: (d["x"] > 1) * 1))
    assert f"Randomization:  p = {result.randomization_test(rng=0).pvalue:.3f}" in result.summary().as_text()


def test_icc_with_equal_sizes_has_the_exact_f_interval():
    data = trials.simulate([(7, 8)], sizes=(5, 5))
    within = smf.ols("y ~ C(cluster)", data).fit()
    f, _, df = within.compare_f_test(smf.ols("y ~ treat", data).fit())
    ratios = f / np.array([1, *stats.f.ppf([0.95, 0.05], df, within.df_resid)])
    icc = cl.ate("y ~ treat | cluster", data).icc(alpha=0.1)
    np.testing.assert_allclose([icc, icc.ci_lower, icc.ci_upper], (ratios - 1) / (ratios + 4))


def test_the_summary_of_full_receipt_prints():
    data = trials.named("large_blocks").assign(took=lambda d: d["treat"])
    assert "took" in cl.cace(FORMULA, data, received="took").receipt.summary().as_text()
