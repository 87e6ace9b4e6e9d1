"""The traces that are taken from thin factors, against the matrices written out in full."""

import numpy as np
import pytest

from clusterate._design import Groups
from clusterate._estimation.structured import Structured


def written_out(matrix):
    full = np.diag(matrix.diagonal) + matrix.left.T @ matrix.right
    if matrix.groups is not None:
        group = matrix.groups.expand(np.arange(len(matrix.groups)))
        full += (matrix.local_left.T @ matrix.local_right) * (group[:, None] == group)
    return full


def gathering_and_other(sizes):
    rng = np.random.default_rng(1)
    m = sum(sizes)
    gathering = Structured.from_diagonal(np.zeros(m)).plus(*rng.normal(size=(2, 1, m)), within=Groups(sizes))
    other = Structured.from_diagonal(rng.normal(size=m)).plus(*rng.normal(size=(2, 3, m)))
    return gathering, other


@pytest.mark.parametrize("sizes", [[2] * 9, [2, 5, 3, 1, 4], [3, 3]])
def test_traces_by_group_are_those_of_the_whole_product(sizes):
    gathering, other = gathering_and_other(sizes)
    product = written_out(gathering) @ written_out(other)
    square = product @ product.T
    traces = gathering.half_of_square_by_group(other).symmetric_traces()
    np.testing.assert_allclose(traces, [square.trace(), (square @ square).trace()], rtol=1e-10)


def test_traces_are_not_taken_by_group_unless_each_group_has_one_sum():
    gathering, other = gathering_and_other([2, 3, 2])
    ones = np.ones((1, 7))
    assert (gathering + Structured.from_diagonal(ones[0])).half_of_square_by_group(other) is None
    assert gathering.plus(ones, ones).half_of_square_by_group(other) is None
    assert gathering.plus(ones, ones, within=gathering.groups).half_of_square_by_group(other) is None
    assert gathering.half_of_square_by_group(other.plus(ones, ones, within=gathering.groups)) is None
