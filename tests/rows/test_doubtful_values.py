"""Values that can be analysed, but probably not as their owner means."""

import numpy as np
import pytest

import clusterate as cl
from tests.inputs import adjust, adjust_by_hand, assert_refused, assert_same, fit, trial

D = trial()
EVERY_TENTH = D.index % 10 == 0


def labelled(data, **labels):
    data = data.copy()
    data.attrs["value_labels"] = labels
    return data


def test_code_labelled_as_missing():
    data = labelled(D.assign(y=np.where(EVERY_TENTH, 9, D.flag)), y={0: "No", 1: "Yes", 9: "Don't know"})
    with pytest.warns(cl.ClusterateWarning, match=rf"9 \(Don't know\).* {EVERY_TENTH.sum()} rows"):
        assert any("na_values" in note for note in fit(data).notes)
    assert fit(data[~EVERY_TENTH]).nobs == (~EVERY_TENTH).sum()


def test_labelled_categories_used_as_a_number():
    data = labelled(D, k={1: "Secular", 2: "Arab", 3: "Religious"})
    with pytest.warns(cl.ClusterateWarning, match=r"C\(k\)"):
        as_number = adjust(data, "k")
    assert_same(adjust(data, "I(1 * k)"), as_number)
    assert len(adjust(data, "C(k)").covariate_params) == 2


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.where(EVERY_TENTH, "refused", D.k), "refused"),
        (np.where(EVERY_TENTH, "-", D.flag * 1), "'-'"),
        ([f"2001-{1 + i % 12:02}-{1 + i % 5:02}" for i in D.index], "dates"),
        ([f"{i % 40} pts" for i in D.index], "measurements"),
    ],
)
def test_text_that_is_not_categories(values, words):
    assert_refused(cl.DataError, words, D.assign(x=values))


def test_words_among_numbers_are_categories_with_a_warning_that_c_answers():
    data = D.assign(x=np.where(D.k == 3, "K", D.k))
    with pytest.warns(cl.ClusterateWarning, match="'K'"):
        bare = adjust(data, "x")
    assert_same(bare, adjust(data, "C(x)"))


def test_padded_quantity_has_a_remedy_in_the_formula():
    data = D.assign(x=[f"{i % 40:02}" for i in D.index])
    assert_refused(cl.DataError, r"I\(x.astype\(float\)\)", data)
    assert_same(adjust(data, "I(x.astype(float))"), adjust_by_hand(D, D.index % 40))
