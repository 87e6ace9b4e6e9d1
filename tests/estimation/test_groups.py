"""Each way in which `Groups` goes over its members gives what plain indexing does."""

import numpy as np
import pytest

from clusterate._design import Groups

SIZES = {
    "few": [3, 0, 2, 5],
    "one": [7],
    "long": [2500, 0, 1500],
    "singles": [1] * 5000,
    "pairs": [2] * 5000,
    "nearly_pairs": [2] * 5000 + [3],
}


@pytest.mark.parametrize("draws", [(), (2,)], ids=["observed", "batch"])
@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
def test_groups_agree_with_indexing(sizes, draws):
    rng = np.random.default_rng(0)
    groups = Groups(sizes)
    code = np.repeat(np.arange(len(sizes)), sizes)
    values = rng.normal(size=(3, *draws, len(code)))
    weight = rng.random((*draws, len(code)))
    factor = rng.random(len(code))
    by_group = rng.normal(size=(3, *draws, len(sizes)))

    def totals(terms):
        return np.apply_along_axis(lambda row: np.bincount(code, row, len(sizes)), -1, terms)

    np.testing.assert_allclose(groups.sum(values), totals(values), atol=1e-11)
    np.testing.assert_allclose(groups.dot(values, weight), totals(values * weight), atol=1e-11)
    assert not np.shares_memory(groups.sum(values), values)
    np.testing.assert_array_equal(groups.deviations(values, by_group), values - by_group[..., code])
    target = values.copy()
    groups.add_to(target, by_group, factor)
    np.testing.assert_array_equal(target, values + by_group[..., code] * factor)
