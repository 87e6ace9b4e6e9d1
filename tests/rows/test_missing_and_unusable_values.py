"""Rows with missing values are dropped or imputed, and unusable values are refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import clusterate as cl
from tests.inputs import DESIGN, adjust, adjust_by_hand, assert_refused, assert_same, blank, fit, trial

D = trial()
GAPS = [*D.index[D.treat == 0][:2], *D.index[D.treat == 1][:3]]
IS_GAP = D.index.isin(GAPS)
KEPT = D.drop(GAPS)


def notes(result):
    return " ".join(result.notes)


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
