"""A redundant covariate is dropped and named, whatever its units or origin."""

import pytest

import clusterate as cl
from tests.inputs import adjust, assert_same, fit, trial

D = trial()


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
