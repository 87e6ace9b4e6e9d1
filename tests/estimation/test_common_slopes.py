"""A covariate that is constant or collinear within one arm gets a common slope. All data is simulated."""

from dataclasses import replace

import numpy as np
import pytest

import clusterate as cl
from tests import trials
from tests.reference import estimators
from tests.reference.assignments import hits, refit_all
from tests.reference.compare import inference
from tests.reference.contrast import contrast
from tests.reference.regression import Regression

# These trials give one arm so much of the column that it seems made by the assignment, which has a warning of its own.
pytestmark = pytest.mark.filterwarnings("ignore:The covariate 'g' has one value throughout")

COV_TYPES = ("design", "design_bm", "CR0", "CR1", "CR2", "CR3")
LITERAL = {"RatioATE": estimators.ratio, "HajekATE": estimators.hajek}


def with_odd_column(data, kind):
    """The trial with a column g that cannot have a slope in one arm, and an outcome that has a ratio."""
    rng = np.random.default_rng(1)
    coin = rng.integers(2, size=len(data))
    is_treated = data["treat"] == 1
    columns = {
        "treated only": coin * is_treated,
        "all but treated": coin * ~is_treated,
        "collinear in control": np.where(data["treat"] == 0, 2 * data["x"] + 1, coin),
        "cluster level": (data["cluster"] % 2) * is_treated,
    }
    return data.assign(g=columns[kind], y=data["y"] + 20)


def sharing(d, position):
    return replace(d, by_arm=[each for each in d.by_arm if each != position])


def has_note(result, name):
    return any("common slope" in note and repr(name) in note for note in result.notes)


@pytest.mark.parametrize("kind", ["treated only", "all but treated", "collinear in control", "cluster level"])
@pytest.mark.parametrize("options", [{}, {"weights": "w", "adjust_size": True}, {"aggregate": True}])
@pytest.mark.parametrize("model", LITERAL)
def test_the_fit_is_the_regression_without_that_product(model, options, kind):
    data = with_odd_column(trials.simulate([(8, 7), (6, 9)]), kind)
    d = sharing(contrast(data, ["x", "g"], interact=True, **options), 1)
    fitted = getattr(cl, model)("y ~ treat + x + g | block / cluster", data, interact=True, **options)
    difference = LITERAL[model](d)
    ratio = LITERAL[model](d, scale="ratio")
    for cov_type in COV_TYPES:
        result = fitted.fit(cov_type)
        assert inference(result) == pytest.approx(difference.inference(cov_type))
        assert inference(result.relative()) == pytest.approx(ratio.inference(cov_type))
    assert has_note(result, "g")
    assert "treated:x" in result.covariate_params
    assert "treated:g" not in result.covariate_params
    assert "slopes by arm, where they can be estimated" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("level", ["individual", "average", "total"])
def test_the_model_assisted_estimator_does_the_same(level):
    data = with_odd_column(trials.simulate([(12, 14)]), "treated only")
    d = contrast(data, ["x", "g"])
    common = estimators.model_assisted(d, level, interact=False).regression
    products = common.z[:, :1] * np.delete(common.z[:, 2:], 1, axis=1)
    expected = Regression(common.y, [common.z, products], common.u, common.clusters)
    result = cl.ModelAssistedATE("y ~ treat + x + g | cluster", data, level=level).fit("CR2")
    variance, df = expected.cr2()
    assert inference(result) == pytest.approx((expected.estimate, np.sqrt(variance), df))
    assert has_note(result, "g")


@pytest.mark.parametrize("model", LITERAL)
def test_only_the_comparison_that_needs_it_shares_a_slope(model):
    data = with_odd_column(trials.simulate([(6, 5, 6), (5, 6, 5)]), "all but treated")
    result = getattr(cl, model)("y ~ treat + x + g | block / cluster", data, interact=True).fit()
    first, second = (contrast(data, ["x", "g"], arm=arm, interact=True) for arm in (1, 2))
    assert inference(result, "treat[T.1]") == pytest.approx(LITERAL[model](sharing(first, 1)).inference())
    assert inference(result, "treat[T.2]") == pytest.approx(LITERAL[model](second).inference())
    assert np.isfinite(result.pairwise().tidy()["std_err"]).all()


def test_a_category_and_a_gap_in_one_arm():
    data = trials.simulate([(12, 12)])
    treated = data.index[data["treat"] == 1]
    data["group"] = np.where(data.index % 2, "a", "b")
    data.loc[treated[:9], "group"] = "c"
    data.loc[treated[-2:], "x"] = np.nan
    result = cl.HajekATE("y ~ treat + x + group | cluster", data, interact=True, missing="impute").fit()
    coded = data.assign(gap=data["x"].isna(), b=data["group"] == "b", c=data["group"] == "c")
    coded["x"] = data["x"].fillna(data["x"].mean())
    d = replace(contrast(coded, ["x", "b", "c", "gap"]), by_arm=[0, 1])
    assert inference(result) == pytest.approx(estimators.hajek(d).inference())
    assert has_note(result, "group[T.c]")
    assert has_note(result, "x[missing]")


def test_sizes_that_are_equal_in_one_arm():
    data = trials.simulate([(9, 9)])
    data["N"] = data["N"].where(data["treat"] == 1, 30)
    options = {"cluster_size": "N", "adjust_size": True}
    result = cl.HajekATE("y ~ treat | cluster", data, **options).fit()
    assert inference(result) == pytest.approx(estimators.hajek(sharing(contrast(data, **options), 0)).inference())
    assert has_note(result, "(cluster size)")


def test_a_subgroup_in_which_one_arm_lacks_the_category():
    data = trials.simulate([(10, 10)], sizes=(12, 16))
    data["half"] = data.index % 2
    data["g"] = (data.index % 3 == 0) * ((data["half"] == 0) | (data["treat"] == 1)) * 1
    table = cl.impact_table("y ~ treat + x + g | cluster", data, by="half", interact=True, estimator="hajek")
    half = contrast(data[data["half"] == 1], ["x", "g"], interact=True)
    assert table.tidy()["estimate"].iloc[-1] == pytest.approx(estimators.hajek(sharing(half, 1)).estimate)
    assert [note for note in table.notes if "common slope" in note and note.startswith("Subgroup '1'")]


@pytest.mark.parametrize("model", LITERAL)
def test_every_draw_of_a_randomization_test_keeps_the_common_slope(model):
    data = with_odd_column(trials.simulate([(4, 4)], sizes=(5, 8)), "treated only")
    test = getattr(cl, model)("y ~ treat + x + g | cluster", data, interact=True).fit().randomization_test()
    observed, draws = refit_all(LITERAL[model], sharing(contrast(data, ["x", "g"], interact=True), 1))
    assert test.n_undefined == 0
    assert (test.statistic, test.pvalue) == pytest.approx((observed, hits(observed, draws) / len(draws)))


def test_a_covariate_that_records_the_assignment_is_refused_without_advice_on_slopes():
    data = trials.simulate([(8, 8)]).assign(g=lambda rows: 3 * rows["treat"])
    with pytest.raises(cl.DesignError, match=r"collinear with the treatment.*'g'.*Remove them\.$"):
        cl.HajekATE("y ~ treat + g | cluster", data, interact=True).fit()


def test_an_arm_with_too_few_clusters_for_its_slopes_is_refused():
    data = trials.simulate([(14, 3)])
    with pytest.raises(cl.DesignError, match=r"too many cluster-level covariates.*interact=False"):
        cl.HajekATE("y ~ treat + z + wc + N | cluster", data, interact=True).fit()
