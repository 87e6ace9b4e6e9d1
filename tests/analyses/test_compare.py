import pickle

import pandas as pd
import pytest
from scipy import stats

import clusterate as cl
from tests.reference.compare import literal
from tests.trials import formula, named

INFERENCE = ["estimate", "std_err", "df"]


def arm_of(term):
    return 1 if term == "treat" else int(term[-2])


@pytest.mark.parametrize("crse", ["CR0", "CR1", "CR2"])
def test_each_result_has_a_design_based_and_a_cluster_robust_row(crse):
    data = named("three_arms_blocked")
    text = formula(data, ["x"])
    results = {
        "bm": cl.ate(text, data),
        "published": cl.RatioATE(text, data).fit(r2_adjust=False),
        "robust": cl.FixedEffectsATE(text, data, estimand="cluster").fit("CR2"),
    }
    options = {"bm": {}, "published": {"r2_adjust": False}, "robust": {"estimand": "cluster"}}
    table = cl.compare(results, crse=crse).tidy(alpha=0.2)
    assert table.groupby("model")["cov_type"].agg(list).to_dict() == {
        "bm": ["design_bm", crse] * 2,
        "published": ["design", crse] * 2,
        "robust": ["design", "CR2"] * 2,
    }
    for row in table.to_dict("records"):
        fit = literal(row["estimator"], data, ["x"], arm=arm_of(row["term"]), **options[row["model"]])
        estimate, std_err, df = fit.inference(row["cov_type"])
        assert [row[name] for name in INFERENCE] == pytest.approx([estimate, std_err, df])
        assert (row["ci_lower"], row["ci_upper"]) == pytest.approx(stats.t.interval(0.8, df, estimate, std_err))


def test_a_variance_that_the_design_lacks_is_missing_and_other_outcomes_may_join():
    data = named("pairs")
    data["d"] = data["treat"] * (data.index % 6 > 0)
    results = [
        cl.RatioATE(formula(data), data).fit(),
        cl.MatchedPairsATE("x ~ treat | block / cluster", data).fit("PCVE"),
        cl.cace(formula(data), data, received="d"),
    ]
    comparison = cl.compare(results)
    table = comparison.tidy()
    assert table["outcome"].tolist() == list("yyxxyy")
    assert table["std_err"].isna().tolist() == [False, True, False, False, False, False]
    assert table["estimate"].tolist() == [result.params["treat"] for result in results for _ in range(2)]
    assert table.loc[[0, 3, 4], "std_err"].tolist() == [result.bse["treat"] for result in results]
    assert "complier" in str(comparison.summary())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(comparison)).tidy(), table)


def test_compare_takes_only_fitted_results():
    model = cl.HajekATE("y ~ treat | block / cluster", named("pairs"))
    for results in ([], [model], model.fit(), "results", {"a": None}):
        with pytest.raises(cl.ClusterateError, match="list or dict of fitted results"):
            cl.compare(results)
    with pytest.raises(cl.ClusterateError, match="crse='design'"):
        cl.compare([model.fit()], crse="design")
