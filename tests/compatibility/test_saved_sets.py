"""A saved set is opened whole. Here the files are read by their documented format, without the package."""

import csv
from urllib.parse import unquote

import numpy as np
import pytest

import clusterate as cl
from tests.compatibility.calls import outcome_of
from tests.compatibility.calls.saved_sets import DESIGNS, saved_sets

pytestmark = pytest.mark.parametrize("path", saved_sets(), ids=lambda path: f"{path.parent.name}/{path.name}")


def school_of(heading):
    """Return the label in a heading's last part."""
    return unquote(heading.rpartition("=")[2])


def stored_rows(path):
    """Return each assignment as the text of its arms, in the order of the design's schools."""
    schools = DESIGNS[path.stem].labels["school"]
    rows = []
    with path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            arms = {school_of(heading): arm for heading, arm in row.items() if "=" in heading}
            rows.append([arms[str(school)] for school in schools])
    return rows


def test_a_seed_draws_its_row_of_the_file_from_the_first_to_the_last(path):
    design = DESIGNS[path.stem]
    rows = stored_rows(path)
    positions = [np.random.default_rng(seed).integers(len(rows)) for seed in range(1000)]
    for seed in (0, 1, positions.index(0), positions.index(len(rows) - 1)):
        arms = cl.assign(design.schools(), assignments=path, rng=seed, **design.keywords)
        assert [str(arm) for arm in arms] == rows[positions[seed]]


def test_the_randomization_test_uses_every_row(path):
    name = f"{path.parent.name}/{path.name}"
    n_rows = len(stored_rows(path))
    assert outcome_of(f"{name} in Python")["whole"]["n_assignments"] == n_rows
    assert outcome_of(f"{name} on the command line")["whole"][0]["n_assignments"] == n_rows
