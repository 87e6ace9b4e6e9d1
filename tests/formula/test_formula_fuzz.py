"""Any text gives a parse or a FormulaError, and the algebra of terms agrees with formulaic's."""

import warnings

from formulaic.parser import DefaultFormulaParser
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import clusterate as cl
from clusterate._formula import parse_formula
from tests.inputs import fit, trial

PIECES = [
    *"~|/:+-*^()[]{}`'\"\\%.,=<&#!01 \n\0é",
    *("**", "%in%", " + ", "2", "1e9", "``", "`a b`", "'a'", "lambda", "class", "y", "treat", "x", "g", "cluster"),
    *("C(", "I(", "Q(", "np.log(", "bs(", "poly(", "C(g)", "{x}", "I(x)", "df=", "levels="),
]
DATA = trial()
soup = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
places = st.sampled_from(
    ["@", "@ ~ treat", "y ~ @", "y ~ treat + @", "y ~ treat + I(x@)", "y ~ treat + {@}", "y ~ treat | @"]
)
algebra = st.recursive(
    st.sampled_from("abcde"),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", ":", "/", " %in% "]), inner).map("".join)
        | st.tuples(inner, st.sampled_from(["", "**2", "^3"])).map(lambda parts: "({}){}".format(*parts))
    ),
    max_leaves=7,
)


def seeded(max_examples):
    return settings(max_examples=max_examples, derandomize=True, deadline=None, database=None)


def assert_plain_words(error):
    assert "\x1b" not in str(error)
    assert str(error).endswith((".", "?"))


@seeded(300)
@given(places, soup | st.text(max_size=12))
def test_text_gives_a_parse_that_round_trips_or_a_formula_error(place, text):
    try:
        parsed = parse_formula(place.replace("@", text))
    except cl.FormulaError as error:
        assert_plain_words(error)
    else:
        assert parse_formula(str(parsed)) == parsed


@seeded(100)
@given(places, soup)
def test_text_gives_a_fit_or_one_of_our_errors(place, text):
    try:
        with warnings.catch_warnings(action="ignore", category=cl.ClusterateWarning):
            result = fit(DATA, place.replace("@", text))
    except cl.ClusterateError as error:
        assert_plain_words(error)
    else:
        assert (result.bse > 0).all()


@seeded(80)
@given(algebra)
def test_terms_are_those_of_formulaic(text):
    try:
        ours = parse_formula(f"y ~ treat + ({text})").covariates
    except cl.FormulaError:
        assume(False)
    try:
        theirs = DefaultFormulaParser(include_intercept=False).get_terms(text).root
    except TypeError:  # nesting within no terms, as in (a - a)/b
        assume(False)
    assert [[f.text for f in term] for term in ours] == [[f.expr for f in term.factors] for term in theirs]
