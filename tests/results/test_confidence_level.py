"""A confidence level given where alpha belongs draws a warning."""

import pytest

import clusterate as cl
from tests.inputs import fit, trial

D = trial()


def test_confidence_level_given_as_alpha():
    with pytest.warns(cl.ClusterateWarning, match="alpha=0.05"):
        fit(D).conf_int(0.95)
