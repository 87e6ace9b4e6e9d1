"""An adjusted risk outside 0 to 1, or a negative adjusted rate, is flagged. All data is simulated."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import clusterate as cl
from tests.command_line import runner


@pytest.fixture(scope="module")
def people():
    """Treated clusters have a higher z, on which their own few events hardly depend."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(16), 40)
    treat = cluster % 2
    z = np.linspace(-1.5, 1.5, 16)[cluster] + 0.8 * treat
    event = rng.random(640) < np.where(treat, 0.02, np.clip(0.4 + 0.4 * z, 0, 1))
    return pd.DataFrame({"cluster": cluster, "treat": treat, "z": z, "event": event * 1, "free": 1 - event, "one": 1})


def literal_mean(people, outcome):
    fit = smf.ols(f"{outcome} ~ treat + z", people).fit()
    return fit.predict(people.assign(treat=1)).mean()


def words(document):
    return " ".join(str(document).split())


@pytest.mark.parametrize("model", [cl.RatioATE, cl.HajekATE])
@pytest.mark.parametrize(
    ("outcome", "limit"),
    [
        ("event", "risk of arm 1 is -.*below 0"),
        ("free", r"risk of arm 1 is 1\.0.*above 1"),
        ("I(100 * free)", "above 100"),
        ("I(event + 1)", "below 1"),
        ("I(1000 * event)", "mean of arm 1 is -.*below 0"),
    ],
)
def test_adjusted_means_warns(people, model, outcome, limit):
    result = model(f"{outcome} ~ treat + z | cluster", people).fit()
    with pytest.warns(cl.ClusterateWarning, match=limit) as caught:
        means = result.adjusted_means()
    assert means["treated_mean"][0] == pytest.approx(literal_mean(people, outcome))
    assert str(caught[0].message) in result.notes


@pytest.mark.parametrize(("outcome", "limit"), [("I(free / one)", "above 1"), ("I(1000 * event / one)", "below 0")])
def test_shares_and_rates_of_clusters(people, outcome, limit):
    clusters = people.groupby(["cluster", "treat", "z"], as_index=False).sum()
    with pytest.warns(cl.ClusterateWarning, match=limit):
        cl.ate(f"{outcome} ~ treat + z | cluster", clusters, weights="one").adjusted_means()


def test_whatever_uses_the_risk_says_so(people, tmp_path, capsys):
    formula = "free ~ treat + z | cluster"
    flag = f"The adjusted risk of arm 1 is {literal_mean(people, 'free'):.4f}, which is above 1."
    result = cl.ate(formula, people)
    with pytest.warns(cl.ClusterateWarning, match="above 1"):
        ratio = result.relative()
    with pytest.warns(cl.ClusterateWarning, match="above 1"):
        ratios = cl.impact_table(formula, people, scale="ratio")
    for document in (result.summary(), ratio.summary(), ratios.summary(), cl.report(formula, people)):
        assert flag in words(document)

    path = tmp_path / "trial.csv"
    people.to_csv(path, index=False)
    saved = json.loads(runner(capsys)(f"fit {path.as_posix()} '{formula}' --format json"))
    assert sum(flag in note for note in saved["notes"]) == 1


@pytest.mark.parametrize("formula", ["event ~ treat", "I(event - 0.5) ~ treat + z", "I(event * (1 - treat)) ~ treat"])
def test_possible_means_are_not_flagged(people, formula):
    result = cl.ate(f"{formula} | cluster", people)
    result.adjusted_means()
    assert not any("adjusted" in note for note in result.notes)
