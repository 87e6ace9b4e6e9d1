"""The formula language, against columns built by hand and against formulaic's own matrices."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from tests.inputs import DESIGN, adjust, adjust_by_hand, assert_refused, assert_same, blank, fit, trial

D = trial()
LEVELS = ["low", "mid", "high"]
RANKED = D.assign(rank=pd.Categorical.from_codes(D.k - 1, LEVELS, ordered=True))


@pytest.mark.parametrize(
    ("bar", "block", "cluster"),
    [
        ("| block / cluster", "block", "cluster"),
        ("|block/cluster", "block", "cluster"),
        ("| block / seat", "block", "cluster"),
        ("| block / block:seat", "block", "cluster"),
        ("| `the block` / (half:bench:treat)", "block", "cluster"),
        ("| block:half / cluster", "site", "cluster"),
        ("| (half:block) / bench:treat", "site", "cluster"),
        ("| cluster", "one", "cluster"),
        ("| block:seat", "one", "cluster"),
        ("| 1 / cluster", "one", "cluster"),
        ("| block / 1", "block", "row"),
        ("| block:half / 1", "site", "row"),
        ("| 1", "one", "row"),
        ("", "one", "row"),
    ],
)
def test_designs(bar, block, cluster):
    data = D.assign(seat=D.cluster % 8, half=D.cluster // 4 % 2, bench=D.cluster // 2 % 2, site=D.cluster // 4)
    data = data.assign(one=1, row=D.index, **{"the block": D.block})
    result = fit(data, f"y ~ treat + x {bar}")
    assert (result.n_blocks, result.n_clusters) == (data[block].nunique(), data[cluster].nunique())
    regressors = np.column_stack([data.treat, data.x, pd.get_dummies(data[block])])
    assert result.params["treat"] == pytest.approx(np.linalg.lstsq(regressors, data.y, rcond=None)[0][0])
    assert_same(result, fit(data, f"y ~ treat + x | {block} / {cluster}"))
    assert_same(result, fit(data, result.model.formula))


@pytest.mark.parametrize(
    "covariates",
    [
        *("g", "flag", "C(k)", "C(flag)", "g + x + h + z", "x:z + g + p", "x*z", "x*g", "g*h", "g:h", "x:g", "g/x"),
        *("x %in% g", "x + x:g", "g + g:h", "g*h*x", "flag*g", "x*z*p - x:z", "(x + z + g)**2", "(x + z):(p + h)"),
        *("(x + z + p + w + k)**3", "(x + z)^2", "1 + x + x", "x:z + z:x", "k + C(k):x", "C(k) + k:x", "C(k):C(h)"),
        *("C(g, contr.sum)", "C(g, contr.helmert)", "C(g, contr.diff())", "C(k, contr.poly)", "C(g, Sum)*x"),
        *("C(g, Treatment('b'))", "C(k, contr.treatment(base=2))", "C(g, levels=['c', 'a', 'b'])", "C(x > 0)"),
        *("C(g, {'first': [1, -1, 0]})", "C(g, contr.SAS) + h", "np.log(p)", "log(p):g", "I(x**2)", "{x*z}"),
        *("I(x+1) + I(z / p)", "I(x+1) + I(x + 1)", "I(x > 0)", "I(g == 'a')", "center(x)", "scale(x):z", "abs(x)"),
        *("standardize(x)", "poly(x, 3)", "poly(x, degree=2, raw=True)", "bs(x, df=4)", "bs(x, df=3):h", "Q('x')"),
        *("bs(p, knots=[1, 2])", "cr(x, df=3, constraints='center')", "np.where(x > 0, z, 0)", "`x`:`g`"),
        *("np.log(center(p)**2)", "{x.clip(-1, 1)}", "C(g.str.upper())"),
    ],
)
def test_covariates_are_coded_and_named_as_by_formulaic(covariates):
    matrix = formulaic.model_matrix(covariates, D).drop(columns="Intercept")
    result = adjust(D, covariates)
    assert list(result.covariate_params.index) == list(matrix.columns)
    assert_same(result, adjust_by_hand(D, *matrix.to_numpy().T))
    again = fit(D, result.model.formula)
    assert again.model.formula == result.model.formula
    assert again.covariate_params.equals(result.covariate_params)


@pytest.mark.parametrize(
    ("covariates", "columns"),
    [
        ("I((x > 0) + (z > 0))", [1 * (D.x > 0) + 1 * (D.z > 0)]),
        ("I(flag + (x > 0) - (z > 0))", [1 * D.flag + 1 * (D.x > 0) - 1 * (D.z > 0)]),
        ("I(~flag & (x > 0) | (k == 1))", [~D.flag & (D.x > 0) | (D.k == 1)]),
        ("I(~(k % 2) & flag)", [(D.k == 2) & D.flag]),
        ("exp10(x)", [10**D.x]),
        ("I(x - x.groupby(cluster).transform('mean'))", [D.x - D.x.groupby(D.cluster).transform("mean")]),
        ("{x.apply(lambda x: np.sin(x))}", [np.sin(D.x)]),
        ("{g.map({'a': 1, 'b': 5, 'c': 2})}", [D.g.map({"a": 1, "b": 5, "c": 2})]),
        ("I(g.isin(['a', 'c)']))", [D.g == "a"]),
        ("I(g + '~|' == \"b~|\")", [D.g == "b"]),
        ("pd.cut(x, [-99, -50, 0, 99])", [D.x > 0]),
        ("C(pd.qcut(x, 2))", [D.x > D.x.median()]),
        ("np.where(x > 0, 'up', 'down')", [D.x > 0]),
        ("{k.astype(str).astype(float)}", [D.k]),
        ("rank", [D.k == 2, D.k == 3]),
        ("I(rank > 'low')", [D.k > 1]),
        ("x\n\t+ {z *\n p}\r\n + + np.log(\n w\n)\n", [D.x, D.z * D.p, np.log(D.w)]),
    ],
)
def test_calculations_mean_what_they_say(covariates, columns):
    result = adjust(RANKED, covariates)
    assert_same(result, adjust_by_hand(D, *columns))
    assert_same(fit(RANKED, result.model.formula), result)


@pytest.mark.parametrize(
    "name",
    [
        "log",
        "scale",
        "C",
        "np",
        "I",
        "Q",
        "id",
        "Intercept",
        "pre.test",
        "x.1",
        "class",
        "yield",
        "2019_score",
        "é",
        "µg",
        "年龄",
        "आयु",
    ],
)
def test_names_that_need_no_backticks(name):
    data = D.rename(columns={"p": name})
    result = adjust(data, f"{name} + np.log({name}) + scale({name}):C(g):x + {{{name}**3}}")
    assert_same(result, adjust(D, "p + np.log(p) + scale(p):C(g):x + {p**3}"))
    assert list(result.covariate_params.index[:2]) == [name, f"np.log({name})"]
    assert_same(fit(data, result.model.formula), result)


@pytest.mark.parametrize(
    "name",
    [
        "1",
        "0",
        ".",
        "a b",
        " a",
        "a|b",
        "a/b",
        "a~b",
        "x:z",
        "kg (net",
        "it's",
        'in"',
        "a\\",
        "50%",
        "{",
        "lambda",
        "_column_0",
        "_name_0_",
    ],
)
def test_names_in_backticks(name):
    for old, written in [
        ("p", "y ~ treat + N*g + np.log(N) + I(Q**3) | cluster"),
        ("y", "N ~ treat"),
        ("treat", "y ~ N"),
        ("block", "y ~ treat | N / cluster"),
    ]:
        data = D.rename(columns={old: name})
        result = fit(data, written.replace("Q", f"Q({name!r})").replace("N", f"`{name}`"))
        assert_same(result, fit(D, written.replace("Q", old).replace("N", old)))
        assert fit(data, result.model.formula).model.formula == result.model.formula


def test_reference_level_whose_label_holds_a_bracket():
    data = D.assign(band=D.g.map({"a": "[0, 5)", "b": "[5, 9)", "c": "(9+"}))
    assert_same(adjust(data, "C(band, Treatment('[5, 9)'))"), adjust_by_hand(D, D.g == "c", D.g == "a"))


def test_model_writes_its_formula_out():
    model = cl.RatioATE.from_formula("y~treat+x*z-z+I(p+1)|(block)/`cluster`", D)
    assert model.formula == "y ~ treat + x + x:z + I(p + 1) | block / cluster"


@pytest.mark.parametrize(
    ("outcome", "values"),
    [
        ("np.log(p)", np.log(D.p)),
        ("I(y - x)", D.y - D.x),
        ("{y > 2}", D.y > 2),
        ("I(g == 'b')", D.g == "b"),
        ("I(rank >= 'mid')", D.k >= 2),
        ("scale(y)", (D.y - D.y.mean()) / D.y.std()),
        ("Q('y')", D.y),
    ],
)
def test_outcome_as_an_expression(outcome, values):
    assert_same(fit(RANKED, f"{outcome} ~ treat + x{DESIGN}"), fit(D.assign(y=values.astype(float))))


@pytest.mark.parametrize(
    ("treatment", "term"),
    [
        ("C(treat)", "treat"),
        ("I(arm == 'new')", "I(arm == 'new')"),
        ("{dose * dose > 0}", "dose * dose > 0"),
        ("np.where(dose > 0, 'new', 'control')", "np.where(dose > 0, 'new', 'control')[T.new]"),
        ("I(level > 'low')", "I(level > 'low')"),
    ],
)
def test_treatment_as_an_expression(treatment, term):
    data = D.assign(arm=np.where(D.treat, "new", "old"), dose=(16 * D.treat).astype("int8"))
    data["level"] = pd.Categorical.from_codes(D.treat * (1 + (D.block > 0)), LEVELS, ordered=True)
    result = fit(data, f"y ~ {treatment} + x{DESIGN}")
    assert_same(result, fit(D))
    assert list(result.params.index) == [term]


def test_missing_value_in_a_treatment_expression_is_not_a_control():
    with pytest.warns(cl.ClusterateWarning, match="treat > 0.* in 2 rows"):
        result = fit(blank(D, "treat", [3, 4]), f"y ~ I(treat > 0) + x{DESIGN}")
    assert_same(result, fit(D.drop([3, 4])))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (None, "must be a string"),
        ("", "exactly one '~'"),
        ("y ~ treat ~ x", "exactly one '~'"),
        ("~ treat", "no outcome"),
        ("y ~ 1", "no treatment"),
        ("y ~ | cluster", "no treatment"),
        ("y | cluster ~ treat", "belongs after"),
        ("y ~ treat | block | cluster", "more than one '|'"),
        ("y ~ treat + (1 | cluster)", "mixed model"),
        ("y ~ treat |", "column names only"),
        ("y ~ treat | block + cluster", "column names only"),
        ("y ~ treat | C(block) / cluster", "column names only"),
        ("y ~ treat | g / block / cluster", "state:district"),
        ("y ~ treat | block / block", "block / 1"),
        ("y ~ treat | treat / cluster", "both the treatment and a block"),
        ("y - x ~ treat", r"I\(y - x\)"),
        ("y + x ~ treat", "one outcome"),
        ("C(g) ~ treat", "categorical"),
        ("y ~ y", "both the outcome and the treatment"),
        ("poly(y, 2) ~ treat", "one value for each row"),
        ("y ~ treat:x", "'treat' alone"),
        ("y ~ C(treat, Treatment(1))", "control="),
        ("y ~ treat*x", "'treat:x' uses the treatment"),
        ("y ~ treat + I(treat * x)", "uses the treatment"),
        ("y ~ treat + np.log(y)", "uses an outcome"),
        ("y ~ 0 + treat", "intercept"),
        ("y ~ treat - 1", "intercept"),
        ("y ~ -1 + treat", "intercept"),
        ("y ~ treat + x - (1)", "intercept"),
        ("y ~ treat + .", "Name each covariate"),
        ("y ~ treat + x^2", r"I\(x\*\*2\)"),
        ("y ~ treat + x**0.5", r"I\(x\*\*2\)"),
        ("y ~ treat + I(x^2)", r"I\(x\*\*2\)"),
        ("y ~ treat + x - z", r"'z' is not among.*I\(a - b\)"),
        ("y ~ treat + -x", "'x' is not among"),
        ("y ~ treat + x/10", r"I\(x / 10\)"),
        ("y ~ treat + x > 2", r"I\(x > 2\)"),
        ("y ~ treat + 'x'", "backticks, not quotes"),
        ("y ~ treat + pre test", "between 'pre' and 'test'"),
        ("y ~ treat +", r"missing after '\+'"),
        ("y ~ treat + (x", "brackets"),
        ("y ~ treat + I(x", "not closed"),
        ("y ~ treat + `x", "not closed"),
        ("y ~ treat + I(x +)", "not valid Python"),
        ("y ~ treat + I(2)", "uses no column"),
        ("y ~ treat + I(x.mean())", "one value for each row"),
        ("y ~ treat + factor(g)", r"'factor'.*C\(g\)"),
        ("y ~ treat + np.lg(x)", "'np.lg.x.' cannot be computed"),
        ("y ~ treat + I(k & flag)", "true-or-false"),
        ("y ~ treat + lag(x)", "order of the rows"),
        ("y ~ treat + x.cummax()", "order of the rows"),
        ("y ~ treat + x.fillna(0)", "missing='impute'"),
        ("y ~ treat + np.random.permutation(x)", "random numbers"),
        ("y ~ treat + C(g, levels=['a', 'b'])", "leave out 'c'"),
        ("y ~ treat + C(g, Treatment('d'))", r"C\(g, Treatment\('d'\)\)"),
        ("y ~ treat + x + {x}", "both be named 'x'"),
        ("y ~ traet", "'traet'.*Did you mean 'treat'"),
        ("Y ~ treat", "Did you mean 'y'"),
        ("y ~ treat | blok / cluster", "Did you mean 'block'"),
        ("y ~ treat + np.log(sise)", "Did you mean 'size'"),
        ("y ~ treat + np.log(pre.test)", "'pre.test', which is not a column"),
        ("y ~ treat + C(type)", "'type', which is not a column"),
    ],
)
def test_refusals_say_what_to_write(formula, words):
    assert_refused(cl.FormulaError, words, D, formula)


def test_column_named_like_an_interaction_does_not_replace_it():
    assert_refused(cl.FormulaError, "both be named 'x:z'", D.assign(**{"x:z": D.p}), "y ~ treat + `x:z` + x:z")
