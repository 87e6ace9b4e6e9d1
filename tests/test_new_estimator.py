"""The manual's recipe for a new estimator works as written, in every place that it says the estimator then reaches."""

import re
import shutil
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
    assert "Unblocked regression: cluster-robust errors (CR2)" in text
    assert "Biometrika 73, 13-22." in text


def test_a_copy_of_the_package_with_the_file_and_its_registration_has_it_on_the_command_line(tmp_path):
    models = shutil.copytree(Path(cl.__file__).parent, tmp_path / "clusterate") / "_models"
    (models / "a_toy.py").write_text(RECIPE, encoding="utf-8")
    registry = models / "__init__.py"
    text = registry.read_text(encoding="utf-8")
    text = text.replace("\nfrom ", "\nfrom clusterate._models.a_toy import UnblockedATE\nfrom ", 1)
    registry.write_text(text.replace("= {\n", '= {\n    "unblocked": UnblockedATE,\n', 1), encoding="utf-8")
    trials.named("large_blocks").to_csv(tmp_path / "trial.csv", index=False)
    command = [sys.executable, "-m", "clusterate", "report", "trial.csv", FORMULA, "--estimator", "unblocked"]
    printed = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")
    assert "by the unblocked regression (Liang and Zeger 1986)" in " ".join(printed.split())
