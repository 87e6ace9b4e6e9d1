"""Large formulas are accepted up to the stated limits, and refused past them before memory is spent."""

import tracemalloc
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from clusterate import _limits
from clusterate._formula import parse_formula
from tests.inputs import assert_refused, fit

ROWS = np.arange(20_000)
LONG = pd.DataFrame(
    {"y": np.sin(ROWS), "x": np.cos(ROWS), "treat": ROWS % 2, "id": ROWS, "a": ROWS % 41, "b": ROWS % 43}
)


def names(count):
    return [f"x{i}" for i in range(count)]


def total(count):
    return f"({' + '.join(names(count))})"


def wide(n_rows, n_columns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n_rows, n_columns)), columns=names(n_columns))
    return data.assign(y=rng.normal(size=n_rows), treat=np.arange(n_rows) % 2)


@pytest.mark.parametrize(
    ("covariates", "n_terms"),
    [
        (total(_limits.MAX_TERMS - 1), _limits.MAX_TERMS - 1),
        (total(62) + "**2", 62 + comb(62, 2)),
        (total(10) + "**5", sum(comb(10, k) for k in range(1, 6))),
        (total(3) + "**1000", 7),
        (total(100) + "*(a + b)", 302),
        ("*".join(names(10)), 1023),
    ],
    ids=range(6),
)
def test_large_formulas_parse(covariates, n_terms):
    assert len(parse_formula(f"y ~ treat + {covariates}").covariates) == n_terms


def test_as_many_covariates_as_the_limit():
    count = _limits.MAX_COVARIATE_COLUMNS
    data = wide(count + 100, count + 1)
    assert list(fit(data, f"y ~ treat + {total(count)}").covariate_params.index) == names(count)
    assert_refused(cl.DataError, "1,001 columns", data, f"y ~ treat + {total(count + 1)}")


def test_crossed_categories_count_by_the_columns_they_make():
    data = wide(400, 24)
    data[names(24)] = np.where(data[names(24)] > 0, "yes", "no")
    dummies = [(data[name] == "yes").to_numpy() for name in names(24)]
    regressors = np.column_stack([data.treat, np.ones(400), *dummies, *(a & b for a, b in combinations(dummies, 2))])
    expected = np.linalg.lstsq(regressors, data.y, rcond=None)[0][0]
    assert fit(data, f"y ~ treat + {total(24)}**2").params["treat"] == pytest.approx(expected)


def test_sum_of_many_items_in_one_calculation():
    data = wide(50, 150)
    expected = fit(data.assign(y=data[names(150)].sum(axis=1)), "y ~ treat")
    assert fit(data, f"I{total(150)} ~ treat").params["treat"] == pytest.approx(expected.params["treat"])


@pytest.mark.parametrize(
    ("covariates", "words"),
    [
        ("x" + " " * _limits.MAX_FORMULA_LENGTH, "limit is 100,000"),
        (total(_limits.MAX_TERMS), "2,000 terms"),
        (total(100) + "**2", "2,000 terms"),
        (total(40) + "**40", "2,000 terms"),
        ("*".join(names(60)), "2,000 terms"),
        (":".join(names(2500)), "crosses too many"),
        ("(" * 2000 + "x" + ")" * 2000, "nests brackets"),
        ("I(" * 500 + "x" + ")" * 500, "not valid Python"),
        ("I(" + "-" * 7000 + "x)", "too long"),
        ("I(x" + "+x" * 2000 + ")", "too long"),
    ],
    ids=range(10),
)
def test_formulas_past_a_limit(covariates, words):
    assert_refused(cl.FormulaError, words, LONG, f"y ~ treat + {covariates}")


@pytest.mark.parametrize(
    "covariate",
    [
        "C(id)",
        "C(id, contr.poly)",
        "C(x)",
        "C(a):C(b)",
        "C(a):bs(x, df=30)",
        "poly(x, 10**6)",
        "bs(x, df=5000)",
        "bs(x, knots=x)",
        "hashed(a, levels=10**9)",
        "C(a, levels=range(10**9))",
    ],
)
def test_wide_covariates_are_refused_before_they_are_made(covariate):
    tracemalloc.start()
    try:
        with pytest.raises(cl.DataError, match="limit is 1,000") as caught:
            fit(LONG, f"y ~ treat + {covariate}")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert covariate.replace("**", " ** ") in str(caught.value)
    assert peak < 30e6  # 1,000 columns would take 160 MB


def test_cross_products_past_the_limit():
    data = wide(12_000, 300).assign(cluster=np.arange(12_000))
    assert_refused(cl.DataError, "limit is 8 GB", data, f"y ~ treat + {total(300)} | cluster")


def test_number_of_arms():
    assert len(fit(LONG.assign(treat=ROWS % _limits.MAX_ARMS), "y ~ treat").params) == _limits.MAX_ARMS - 1
    assert_refused(cl.DataError, "at most 20", LONG.assign(treat=ROWS % (_limits.MAX_ARMS + 1)), "y ~ treat")
