"""The quick forms for equal weights agree with the general ones and with independent references, or stand aside."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import clusterate as cl
from clusterate._design import groups
from clusterate._estimation import UsualRegression, regression
from clusterate._estimation.variances import cluster_robust, design_based, equal_weights
from tests import trials
from tests.reference.compare import inference, literal

XZ = ("x", "z")
DESIGNS = {
    "rows": {"blocks": [(30, 22)], "sizes": (1, 1)},
    "blocked_rows": {"blocks": [(14, 9), (8, 16), (10, 10)], "sizes": (1, 1)},
    "paired_rows": {"blocks": [(1, 1)] * 25, "sizes": (1, 1)},
    "clusters": {"blocks": [(18, 13)]},
    "blocked_clusters": {"blocks": [(8, 5), (4, 9), (6, 6)]},
    "pairs": {"blocks": [(1, 1)] * 20, "sizes": (1, 12)},
}
OPTIONS = [
    {},
    {"weights": "constant"},
    {"weights": "wc"},
    {"weights": "w"},
    {"estimand": "cluster"},
    {"estimand": "cluster", "aggregate": True},
    {"interact": True},
    {"adjust_size": True},
]


def simulate(design):
    return trials.simulate(**DESIGNS[design]).assign(constant=0.3)


@pytest.fixture
def used(monkeypatch):
    """For each cov_type, whether its quick form gave the last variance that it was offered."""
    used = {}

    def watch(module, name, cov_type):
        quick_form = getattr(module, name)

        def watched(*arguments):
            result = quick_form(*arguments)
            used[cov_type] = result is not None
            return result

        monkeypatch.setattr(module, name, watched)

    watch(cluster_robust, "cr2_scores", "CR2")
    watch(design_based, "design_bm_of_single_rows", "design_bm")
    return used


def general_form(monkeypatch, compute):
    with monkeypatch.context() as patch:
        patch.setattr(cluster_robust, "cr2_scores", lambda *arguments: None)
        patch.setattr(design_based, "design_bm_of_single_rows", lambda *arguments: None)
        return compute()


def crossed_cases():
    for model in ("RatioATE", "FixedEffectsATE", "HajekATE"):
        for design in DESIGNS:
            for options in OPTIONS:
                if model == "RatioATE" and "pair" in design:
                    continue
                if model == "FixedEffectsATE" and {"interact", "adjust_size"} & set(options):
                    continue
                if "adjust_size" in options and "rows" in design:
                    continue
                yield pytest.param(model, design, options, id=f"{model}-{design}-{'-'.join(options)}")


@pytest.mark.parametrize("covariates", [(), XZ], ids=["unadjusted", "adjusted"])
@pytest.mark.parametrize(("model", "design", "options"), list(crossed_cases()))
def test_against_dense_formulas(model, design, options, covariates):
    data = simulate(design)
    built = getattr(cl, model)(trials.formula(data, covariates), data, **options)
    expected = literal(model, data, covariates, **options)
    for cov_type in ("design_bm", "CR2"):
        assert inference(built.fit(cov_type)) == pytest.approx(expected.inference(cov_type), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "design", "options", "cov_type", "is_quick"),
    [
        ("RatioATE", "blocked_rows", {}, "design_bm", True),
        ("RatioATE", "blocked_rows", {"weights": "constant", "interact": True}, "design_bm", True),
        ("RatioATE", "blocked_clusters", {"estimand": "cluster", "aggregate": True}, "design_bm", True),
        ("RatioATE", "blocked_rows", {"weights": "w"}, "design_bm", False),
        ("RatioATE", "blocked_clusters", {"estimand": "cluster"}, "design_bm", False),
        ("FixedEffectsATE", "blocked_rows", {}, "design_bm", False),
        ("RatioATE", "blocked_rows", {"weights": "constant", "interact": True}, "CR2", True),
        ("RatioATE", "blocked_clusters", {}, "CR2", True),
        ("FixedEffectsATE", "pairs", {"weights": "constant"}, "CR2", True),
        ("HajekATE", "pairs", {}, "CR2", True),
        ("HajekATE", "blocked_clusters", {}, "CR2", False),
        ("RatioATE", "blocked_rows", {"weights": "w"}, "CR2", False),
        ("RatioATE", "blocked_clusters", {"weights": "w"}, "CR2", False),
        ("RatioATE", "blocked_clusters", {"estimand": "cluster"}, "CR2", False),
        ("RatioATE", "blocked_clusters", {"interact": True}, "CR2", False),
    ],
)
def test_where_the_quick_forms_apply(used, model, design, options, cov_type, is_quick):
    data = simulate(design)
    getattr(cl, model)(trials.formula(data, XZ), data, **options).fit(cov_type)
    assert used[cov_type] == is_quick


@pytest.mark.parametrize("design", ["blocked_rows", "blocked_clusters"])
@pytest.mark.parametrize(("spread", "is_quick"), [(0.1, True), (1e-4, False), (0.0, False)])
def test_leverage_near_one(used, design, spread, is_quick):
    data = simulate(design)
    data["lone"] = (data["cluster"] == 3) + spread * data["z"]
    result = cl.FixedEffectsATE(trials.formula(data, ["x", "lone"]), data).fit("CR2")
    assert used["CR2"] == is_quick
    assert inference(result) == pytest.approx(
        literal("FixedEffectsATE", data, ["x", "lone"]).inference("CR2"), rel=1e-7
    )


def test_covariate_that_varies_mostly_within_one_cluster(used):
    data = simulate("blocked_clusters")
    data["x"] *= np.where(data["cluster"] == data["cluster"].mode()[0], 30, 1)
    result = cl.RatioATE(trials.formula(data, XZ), data).fit("CR2")
    assert not used["CR2"]
    assert inference(result) == pytest.approx(literal("RatioATE", data, XZ).inference("CR2"), rel=1e-8)


@pytest.mark.parametrize(("copies", "is_quick"), [(30, True), (20_000, False)])
def test_cluster_with_nearly_all_of_its_pairs_rows(used, monkeypatch, copies, is_quick):
    data = simulate("pairs")
    heavy = data[data["cluster"] == 0]
    data = pd.concat([data, heavy.loc[heavy.index[:1].repeat(copies)]])
    model = cl.FixedEffectsATE(trials.formula(data, XZ), data)
    expected = general_form(monkeypatch, lambda: inference(model.fit("CR2")))
    assert inference(model.fit("CR2")) == pytest.approx(expected, rel=1e-9)
    assert used["CR2"] == is_quick


@pytest.mark.parametrize("design", ["paired_rows", "pairs"])
def test_empty_clusters(used, monkeypatch, design):
    data = simulate(design)
    data["y"] = data["y"].mask(data["cluster"].isin([0, 5]))
    model = cl.HajekATE(trials.formula(data, XZ), data, incomplete_blocks="keep")
    expected = general_form(monkeypatch, lambda: inference(model.fit("CR2")))
    assert inference(model.fit("CR2")) == pytest.approx(expected, rel=1e-10)
    assert used["CR2"]


@pytest.mark.parametrize("design", ["blocked_rows", "blocked_clusters"])
@pytest.mark.parametrize("cov_type", ["design_bm", "CR2"])
def test_ratios_and_compliers(monkeypatch, design, cov_type):
    data = simulate(design)
    data["y"] += 20
    data["took"] = data["treat"] * (data["w"] > 1)
    formula = trials.formula(data, XZ)

    def compute():
        ratio = cl.RatioATE(formula, data).fit(cov_type).relative()
        compliers = cl.cace(formula, data, received="took", cov_type=cov_type)
        return [*ratio.bse, *ratio.df_inference, *compliers.bse, *compliers.df_inference]

    assert compute() == pytest.approx(general_form(monkeypatch, compute), rel=1e-10)


@pytest.mark.parametrize("design", ["blocked_rows", "blocked_clusters"])
def test_stretches_and_long_groups_change_nothing(monkeypatch, design):
    monkeypatch.setattr(groups, "_LONG_GROUP", 2)
    monkeypatch.setattr(regression, "STRETCH", 5)
    monkeypatch.setattr(equal_weights, "STRETCH", 5)
    monkeypatch.setattr(equal_weights, "_STRETCH_VALUES", 100)
    data = simulate(design)
    model = cl.RatioATE(trials.formula(data, XZ), data)
    expected = literal("RatioATE", data, XZ)
    for cov_type in expected.variances:
        assert inference(model.fit(cov_type)) == pytest.approx(expected.inference(cov_type), rel=1e-9)


@pytest.mark.parametrize("origin", [0, 1e5])
def test_usual_regression_of_many_rows_has_the_hc2_of_statsmodels(used, origin):
    data = trials.simulate([(9000, 8000), (3000, 5000)], sizes=(1, 1))
    expected = smf.ols("y ~ treat + x + z + C(block)", data).fit(cov_type="HC2")
    trial = cl.RatioATE("y ~ treat + x + z | block / 1", data.assign(x=data["x"] + origin))._trial
    fit = UsualRegression().fit(trial, 1)
    assert fit.effect == pytest.approx(expected.params["treat"], rel=1e-9)
    assert fit.variance("CR2").value == pytest.approx(expected.bse["treat"] ** 2, rel=1e-9)
    assert used["CR2"]


@pytest.mark.parametrize("small", [0.0, 1e-9, 1e-3, 0.5])
@pytest.mark.parametrize("largest", [0.0, 1e-3, 0.5, 0.999])
@pytest.mark.parametrize("share", [1.0, 1e-4, 1e-12, 0.0])
def test_series_against_eigenvectors(small, largest, share):
    """`share` scales the vector's part along the first eigenvector, whose eigenvalue the series has to find."""
    rng = np.random.default_rng(0)
    basis, _ = np.linalg.qr(rng.normal(size=(4, 4)))
    eigenvalues = np.array([largest, small, small / 3, 0.0])
    coordinates = np.array([share, 1.0, -2.0, 0.5])
    hat = basis * eigenvalues @ basis.T
    product, hat_times_product = equal_weights._inverse_root_times(hat[..., None], basis @ coordinates[:, None], small)
    expected = basis @ (coordinates / np.sqrt(1 - eigenvalues))
    assert product[:, 0] == pytest.approx(expected, rel=1e-11)
    assert hat_times_product[:, 0] == pytest.approx(hat @ expected, abs=1e-11)
