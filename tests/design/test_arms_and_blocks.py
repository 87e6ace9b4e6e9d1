"""Which arm is the control, and which designs can be analysed."""

import numpy as np
import pytest

import clusterate as cl
from tests.inputs import assert_refused, assert_same, blank, fit, trial

D = trial()
GAPS = [*D.index[D.treat == 0][:2], *D.index[D.treat == 1][:3]]


def notes(result):
    return " ".join(result.notes)


def arms(control, treated):
    return D.assign(treat=D.treat.map({0: control, 1: treated}))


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


def test_notes_on_the_clusters():
    assert "more than one block" in notes(fit(D.assign(cluster=D.cluster % 8)))
    assert "Lost 1 whole cluster to missing values: '0:5'" in notes(fit(D.assign(y=D.y.mask(D.cluster == 5))))
    assert "of the weight" in notes(fit(D.assign(w=np.where(D.cluster == 5, 50, 1)), weights="w"))
