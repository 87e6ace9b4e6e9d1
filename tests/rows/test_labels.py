"""Labels that look alike stay apart, with a warning."""

import pytest

import clusterate as cl
from tests.inputs import assert_same, fit, trial

D = trial()


def test_lookalike_labels_are_kept_apart_with_a_warning():
    with pytest.warns(cl.ClusterateWarning, match="'block' differ only by case or spaces.*: 'North', 'north '"):
        result = fit(D.assign(block=D.block.map({0: "North", 1: "north ", 2: "south"})))
    assert_same(result, fit(D))


def test_ids_keep_their_leading_zeros():
    with pytest.warns(cl.ClusterateWarning, match="leading zeros.*'1', '01', '1.0'"):
        assert_same(fit(D.assign(block=D.block.map({0: "1", 1: "01", 2: "1.0"}))), fit(D))


def test_a_final_full_stop_is_noticed():
    with pytest.warns(cl.ClusterateWarning, match="full stop.*'north', 'north.'"):
        fit(D.assign(block=D.block.map({0: "north", 1: "north.", 2: "south"})))
