"""What a new estimator must define."""

from dataclasses import dataclass

import pytest

from clusterate._citations import SCHOCHET
from clusterate._estimation import Estimator

ATTRIBUTES = {"name": "NewATE", "in_words": "the new estimator", "citation": SCHOCHET}


def new_estimator(*left_out):
    methods = dict.fromkeys(Estimator.__abstractmethods__, lambda *arguments: None)
    attributes = {name: value for name, value in ATTRIBUTES.items() if name not in left_out}
    return dataclass(frozen=True)(type("New", (Estimator,), methods | attributes))


def test_complete_estimator_can_be_made():
    assert new_estimator()().title == "New estimator"


@pytest.mark.parametrize("missing", [["name"], ["in_words"], ["citation"], ["name", "citation"]])
def test_missing_attributes_are_named(missing):
    estimator = new_estimator(*missing)
    with pytest.raises(TypeError, match=f"New without {', '.join(missing)}$"):
        estimator()
