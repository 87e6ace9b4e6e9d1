"""Missing values, weights, arms, blocks and unusable covariates."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import clusterate as cl
from clusterate._reduction.table import Table
from tests.inputs import DESIGN, adjust, adjust_by_hand, assert_refused, assert_same, blank, fit, trial

D = trial()
GAPS = [*D.index[D.treat == 0][:2], *D.index[D.treat == 1][:3]]
IS_GAP = D.index.isin(GAPS)
KEPT = D.drop(GAPS)


def notes(result):
    return " ".join(result.notes)


def arms(control, treated):
    return D.assign(treat=D.treat.map({0: control, 1: treated}))


@pytest.mark.parametrize(
    ("column", "covariates"),
    [
        ("y", "bs(x, df=4)"),
        *(("x", term) for term in ("x", "center(x):z", "I(x > 0)", "bs(x, df=4)", "C(x > 0)")),
        ("g", "g"),
        ("k", "C(k)"),
    ],
)
def test_incomplete_rows_are_dropped_and_counted_by_arm(column, covariates):
    data = blank(D, column, GAPS).set_axis(D.cluster)
    result = adjust(data, covariates)
    assert_same(result, adjust(KEPT, covariates))
    assert f"(2 in arm 0, 3 in arm 1). Missing: '{column}' in 5 rows" in notes(result)
    assert_refused(cl.DataError, f"'{column}' in 5 rows.*missing='drop'", data, result.model.formula, missing="raise")


def test_dropped_rows_bring_no_level_and_no_error():
    data = blank(blank(blank(D, "y", GAPS), "g", GAPS, "Aa"), "p", GAPS, -np.inf)
    assert_same(adjust(data, "g + np.log(p)"), adjust(KEPT, "g + np.log(p)"))


X, P = (D[name].mask(IS_GAP, KEPT[name].mean()) for name in "xp")


@pytest.mark.parametrize(
    ("column", "covariates", "columns"),
    [
        ("x", "x", [X]),
        ("x", "x*z", [X, D.z, X * D.z]),
        ("p", "np.log(p) + I(p > 1)", [np.log(P), P > 1]),
        ("flag", "flag", [D.flag.mask(IS_GAP, False) + IS_GAP * KEPT.flag.mean()]),
        ("g", "g", [(D.g == level) & ~IS_GAP for level in "bc"]),
        ("k", "C(k)", [(D.k == level) & ~IS_GAP for level in (2, 3)]),
        ("k", "C(k) + k:x", [(D.k == 2) & ~IS_GAP, (D.k == 3) & ~IS_GAP, D.x * np.where(IS_GAP, KEPT.k.mean(), D.k)]),
    ],
)
def test_imputation(column, covariates, columns):
    result = adjust(blank(D.astype({"flag": object}), column, GAPS), covariates, missing="impute")
    assert_same(result, adjust_by_hand(D, *columns, IS_GAP))
    assert result.covariate_params.index[-1] == f"{column}[missing]"
    assert f"Imputed '{column}' in 5 rows" in notes(result)


def test_imputation_uses_the_analysed_rows_and_leaves_outcomes_alone():
    data = blank(blank(D, "x", GAPS), "y", [GAPS[0], 100, 101])
    assert_same(fit(data, missing="impute"), fit(data.dropna(subset="y"), missing="impute"))
    assert fit(blank(D, "x", GAPS), f"I(y - x) ~ treat + x{DESIGN}", missing="impute").nobs == len(KEPT)


def test_covariates_missing_together_share_an_indicator():
    result = adjust(blank(blank(D, "x", GAPS), "p", GAPS), "x + p", missing="impute")
    assert_same(result, adjust_by_hand(D, X, P, IS_GAP))


@pytest.mark.parametrize("missing", ["drop", "raise", "impute"])
@pytest.mark.parametrize("empty", [np.nan, None, ""])
def test_covariate_that_is_never_observed(missing, empty):
    assert_refused(cl.DataError, "'x'", D.assign(x=empty), missing=missing)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *((name, np.nan) for name in ("treat", "block", "cluster", "w")),
        *(("cluster", v) for v in ("", " ", "nan", "<NA>")),
    ],
)
def test_rows_outside_the_design_are_dropped_with_a_warning(column, value):
    data = blank(D.astype({column: object}), column, GAPS, value)
    with pytest.warns(cl.ClusterateWarning, match=f"'{column}' in 5 rows") as caught:
        result = fit(data, weights="w")
    assert_same(result, fit(KEPT, weights="w"))
    assert caught[0].filename.endswith("inputs.py")
    assert str(caught[0].message) in result.notes


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_empty_rows_leave_silently(convert):
    data = blank(D.drop(columns="flag").reindex(range(len(D) + 2)), "g", [len(D)], " ")
    result = fit(convert(data), missing="raise")
    assert_same(result, fit(D))
    assert result.notes == fit(D).notes


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("w", -1, "'w' are negative or infinite in 5 rows"),
        ("w", np.inf, "'w' are negative or infinite"),
        ("w", "heavy", "'w' must be numeric.*'heavy'"),
        ("y", np.inf, "'y' is infinite in 5 rows"),
        ("y", 10**400, "'y' is infinite in 5 rows"),
        ("y", "absent", "'y' must be numeric.*'absent'"),
        ("y", "1.5", "'y' holds numbers stored as text"),
        ("y", 1e200, "'y'.*units"),
        ("x", -np.inf, "'x' is infinite in 5 rows"),
        ("x", "n/a", r"'x' must be numeric.*'n/a'.*C\(x\)"),
        ("p", 0, r"'np.log\(p\)' is infinite or undefined in 5 rows"),
        ("treat", np.inf, "'treat' holds infinite"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_unusable_values(column, value, words):
    data = D.assign(
        **{column: pd.Series([value if gap else v for v, gap in zip(D[column], IS_GAP, strict=True)], dtype=object)}
    )
    assert_refused(cl.DataError, words, data, f"y ~ treat + x + np.log(p){DESIGN}", weights="w")


def test_numbers_as_text_can_be_categories_or_converted():
    data = D.assign(code=(D.p * 10).astype(int).astype(str))
    assert_refused(cl.DataError, r"stored as text.*C\(code\)", data, "y ~ treat + code")
    assert_refused(cl.DataError, "stored as text", data, "y ~ treat + I(code * 2)")
    assert_same(adjust(data, "C(code)"), adjust(data.astype({"code": int}), "C(code)"))
    assert_same(adjust(data, "{code.astype(float)}"), adjust_by_hand(D, data.code))


def test_value_outside_a_calculated_category_is_refused():
    assert_refused(cl.DataError, "pd.cut.*undefined", D, "y ~ treat + C(pd.cut(x, [0, 1, 9]))")


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("options", [{"estimand": "cluster"}, {"estimand": "block"}, {"cluster_size": "size"}])
def test_estimands_are_row_weights(options, weights):
    data = D[D.cluster > 1]
    weight = data.w if weights else data.w * 0 + 1
    weight = weight / weight.groupby(data.cluster).transform("sum")
    if "cluster_size" in options:
        weight *= data["size"]
    elif options["estimand"] == "block":
        weight /= weight.groupby(data.block).transform("sum")
    assert_same(fit(data, weights=weights, **options), fit(data.assign(w=weight), weights="w"))


def test_whole_weights_are_repeated_rows():
    weighted, repeated = fit(D, weights="k"), fit(D.loc[D.index.repeat(D.k)])
    np.testing.assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse])


def test_aggregate_is_a_fit_to_cluster_means():
    totals = D.assign(x=D.x**2 * D.w, y=D.y * D.w).groupby(["block", "cluster", "treat"])[["x", "y", "w"]].sum()
    means = totals.assign(x=totals.x / totals.w, y=totals.y / totals.w).reset_index()
    actual, expected = adjust(D, "I(x**2)", weights="w", aggregate=True), fit(means, weights="w")
    np.testing.assert_allclose([actual.params, actual.bse], [expected.params, expected.bse])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": "ww"}, "weights= names 'ww'.*Did you mean 'w'"),
        ({"weights": D.w}, "weights= takes the name of a column"),
        ({"weights": "zero"}, "weight of zero"),
        ({"cluster_size": "k"}, "'k' varies within clusters '0:0'.*weights="),
        ({"cluster_size": "g"}, "'g' must be numeric"),
        ({"cluster_size": "zero"}, "'zero' is zero in every row"),
        ({"cluster_size": "size", "estimand": "cluster"}, "only one"),
        ({"estimand": "school"}, "'individual', 'cluster', 'block'"),
        ({"estimand": "block"}, "needs blocks"),
        ({"missing": None}, "'drop', 'raise', 'impute'"),
        ({"incomplete_blocks": "keep"}, "'raise', 'drop'"),
        ({"aggregate": "yes"}, "True or False"),
        ({"control": 2}, "control=2 is not a value of 'treat'. Choose from '0', '1'"),
    ],
)
def test_options_that_cannot_be_honoured(options, words):
    assert_refused(cl.ClusterateError, words, D.assign(zero=0), "y ~ treat | block:cluster", **options)


@pytest.mark.parametrize(
    ("data", "control", "term"),
    [
        (arms(False, True), None, "treat"),
        (arms("0", "1.0"), None, "treat"),
        (arms("FALSE", "TRUE"), None, "treat"),
        (arms(0, 2.5), None, "treat[T.2.5]"),
        (arms(0, -1), None, "treat[T.-1]"),
        (arms(" CONTROL", "aid"), None, "treat[T.aid]"),
        (arms("usual", "aid"), "Usual ", "treat[T.aid]"),
        (arms(2, 1), 2, "treat[T.1]"),
        (arms(1, 0), 1, "treat[T.0]"),
        (arms(2**62, 2**62 + 1), 2**62, f"treat[T.{2**62 + 1}]"),
        (blank(arms("Control", "Cash aid"), "treat", GAPS[2:], "cash  aid "), None, "treat[T.Cash aid]"),
    ],
)
def test_control_arm(data, control, term):
    result = fit(data, control=control)
    assert_same(result, fit(D))
    assert list(result.params.index) == [term]


@pytest.mark.parametrize(
    "data", [arms(1, 2), arms("no", "yes"), arms("0", "aid"), arms("a", "b").astype({"treat": "category"})]
)
def test_control_is_never_guessed(data):
    assert_refused(cl.DataError, "'treat'.*control=", data)


@pytest.mark.parametrize(
    ("data", "kind", "words"),
    [
        (D.assign(treat=D.x), cl.DataError, "'treat'.*continuous"),
        (D.assign(treat=D.treat * D["size"] + D.cluster / 100).query("cluster < 16"), cl.DataError, "continuous"),
        (D.assign(treat=1), cl.DesignError, "'treat' takes only the value '1'"),
        (blank(D, "treat", D.index[D.cluster == 9][:1], 0), cl.DesignError, "1 cluster.*'1:9'.*/ 1"),
        (D[(D.block != 1) | (D.treat == 0)], cl.DesignError, r"'block' \('1'\)\..*incomplete_blocks='drop'"),
        (D.assign(y=D.y.where((D.block != 1) | (D.treat == 0))), cl.DesignError, r"\('1'\), once rows with missing"),
        (D.assign(y=D.y.where(D.treat == 0)), cl.DesignError, "Every row of arm '1'"),
        (D.assign(x=3 - 2 * D.treat), cl.DesignError, "collinear with the treatment.*'x'"),
        (D.assign(y=0.1), cl.DataError, "same value"),
        (D.assign(y=D.treat + 0.3 * D.x + D.block), cl.DataError, "No residual variation"),
        (D[D.cluster < 3], cl.DesignError, "two clusters in each arm"),
    ],
)
def test_designs_that_cannot_be_analysed(data, kind, words):
    assert_refused(kind, words, data)


def test_incomplete_block_can_be_dropped():
    result = fit(D[(D.block != 1) | (D.treat == 0)], incomplete_blocks="drop")
    assert_same(result, fit(D[D.block != 1]))
    assert "Dropped 1 block of 'block' ('1')" in notes(result)


def test_lookalike_labels_are_kept_apart_with_a_warning():
    with pytest.warns(cl.ClusterateWarning, match="'block' differ only by case or spaces.*: 'North', 'north '"):
        result = fit(D.assign(block=D.block.map({0: "North", 1: "north ", 2: "south"})))
    assert_same(result, fit(D))


def test_ids_keep_their_leading_zeros():
    with pytest.warns(cl.ClusterateWarning, match="leading zeros: '1', '01'"):
        assert_same(fit(D.assign(block=D.block.map({0: "1", 1: "01", 2: "1.0"}))), fit(D))


def test_notes_on_the_clusters():
    assert "more than one block" in notes(fit(D.assign(cluster=D.cluster % 8)))
    assert "Lost 1 whole cluster to missing values: '0:5'" in notes(fit(D.assign(y=D.y.mask(D.cluster == 5))))
    assert "of the weight" in notes(fit(D.assign(w=np.where(D.cluster == 5, 50, 1)), weights="w"))


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (0.1, "constant:"),
        ("same", "constant:"),
        (1e9 * D.x + 5, "collinear"),
        (1e-9 * D.x, "collinear"),
        (D.block / 3, "constant within every block"),
    ],
)
def test_redundant_covariate_is_dropped_and_named(values, reason):
    with pytest.warns(cl.ClusterateWarning, match=f"as {reason}.*'extra'"):
        assert_same(adjust(D.assign(extra=values), "x + extra"), fit(D))


def test_covariate_far_from_zero_keeps_its_precision():
    assert_same(fit(D.assign(x=D.x + 1e7, y=D.y + 1e7)), fit(D), rtol=1e-6)


@pytest.mark.parametrize("bar", [DESIGN, ""])
def test_frame_and_global_random_state_are_untouched(bar):
    data = blank(D, "x", GAPS).rename(columns={"z": "a b"})
    before, state = data.copy(deep=True), pickle.dumps(np.random.get_state())  # noqa: NPY002
    fit(data, f"y ~ treat + x + g + np.abs(`a b`, out=`a b`) + center(p){bar}", weights="w", missing="impute")
    pd.testing.assert_frame_equal(data, before)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.parametrize("bar", [DESIGN, " | block / 1"])
def test_later_changes_to_the_frame_change_nothing(bar):
    arrays = {name: D[name].to_numpy(dtype=float, copy=True) for name in ("y", "treat", "x", "w", "block", "cluster")}
    model = cl.RatioATE(f"y ~ treat + x{bar}", pd.DataFrame(arrays, copy=False), weights="w")
    summary, blocks = model.fit().summary().as_text(), model.fit().block_effects()
    for values in arrays.values():
        values[:] = 7
    assert model.fit().summary().as_text() == summary
    pd.testing.assert_frame_equal(model.fit().block_effects(), blocks)


def test_plain_doubles_are_not_copied():
    assert np.shares_memory(Table(D).numbers("x", "covariate"), D.x.to_numpy())
