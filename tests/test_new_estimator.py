"""The manual's recipe for a new estimator works as written, in every place that it says the estimator then reaches."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import statsmodels.formula.api as smf

import clusterate as cl
from clusterate._models import MODELS
from tests import trials

MANUAL = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
(RECIPE,) = re.findall(r"^```python\n(.*?)^```", MANUAL.partition("## Add an estimator")[2], re.DOTALL | re.MULTILINE)
FORMULA = "y ~ treat + x | block / cluster"


@pytest.fixture
def toy(monkeypatch):
    """The recipe's model, registered."""
    namespace = {"__name__": __name__}
    exec(RECIPE, namespace)
    monkeypatch.setitem(MODELS, "unblocked", namespace["UnblockedATE"])
    return namespace["UnblockedATE"]


def test_it_fits_the_regression_that_it_describes(toy):
    data = trials.named("large_blocks")
    result = toy(FORMULA, data).fit()
    errors = {"groups": data["cluster"], "use_correction": False}
    expected = smf.ols("y ~ treat + x", data).fit(cov_type="cluster", cov_kwds=errors)
    assert result.params["treat"] == pytest.approx(expected.params["treat"])
    assert result.bse["treat"] == pytest.approx(expected.bse["treat"])
    assert result.randomization_test(n_resamples=19, rng=0).statistic == pytest.approx(expected.tvalues["treat"])
    assert "UnblockedATE: regression that ignores the blocks" in str(result.summary())
    assert "UnblockedATE" in cl.compare_estimators(FORMULA, data).results


@pytest.mark.parametrize("design", ["large_blocks", "three_arms_blocked"])
def test_a_report_can_be_by_it_and_cites_it(toy, design):
    data = trials.named(design)
    data["sex"] = data.index % 2
    data["took"] = (data["treat"] > 0) * (data["w"] > 0.8)
    text = " ".join(cl.report(FORMULA, data, estimator="unblocked", by="sex", received="took").as_text().split())
    assert "It was estimated by the unblocked regression (Liang and Zeger 1986)" in text
    assert "Biometrika 73, 13-22." in text
    assert f"{toy(FORMULA, data).fit().params.iloc[0]:.2f}" in text


def test_every_other_report_has_it_among_the_sensitivity_analyses(toy):
    text = " ".join(cl.report(FORMULA, trials.named("large_blocks")).as_text().split())
    assert "Unblocked regression, uncorrected errors" in text
    assert "Biometrika 73, 13-22." in text


def test_the_command_line_takes_it(tmp_path):
    path = tmp_path / "trial.csv"
    trials.named("large_blocks").to_csv(path, index=False)
    arguments = ["fit", str(path), FORMULA, "--estimator", "unblocked"]
    code = (
        f"{RECIPE}\n"
        "from clusterate._models import MODELS\n"
        "MODELS['unblocked'] = UnblockedATE\n"
        "from clusterate._cli import main\n"
        f"raise SystemExit(main({arguments!r}))"
    )
    assert "UnblockedATE: regression" in subprocess.check_output([sys.executable, "-c", code], text=True)
