"""Shares that carry labels follow them, and refusals come early and in plain words."""

import io
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import clusterate as cl

pytestmark = pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")
SITES = pd.DataFrame({"site": range(16), "area": np.repeat(["east", "west"], 8), "x": np.arange(16) ** 2})
ARMS = ["control", "tutor"]
PLAN = pd.DataFrame({"arm": ARMS, "share": [3, 1]}, index=[7, 4])


class Sizes(NamedTuple):
    tutor: int
    control: int


def drawn(arms, shares):
    return cl.assign(SITES, cluster="site", block="area", arms=arms, shares=shares, rng=1).tolist()


@pytest.mark.parametrize(
    ("arms", "shares"),
    [
        (ARMS, pd.Series({"tutor": 1, "control": 3})),
        (ARMS, pd.Series({"Tutor": 1, "Control ": 3})),
        (ARMS, pd.Series([3, 1])),
        (ARMS, Sizes(tutor=1, control=3)),
        (ARMS, {"east": pd.Series({"tutor": 1, "control": 3}), "west": [3, 1]}),
        (PLAN["arm"], PLAN["share"].sort_values()),
        ([0, 1], pd.Series({1: 1, 0: 3})),
        ([1, 2], pd.Series([3, 1])),
        ([False, True], pd.Series({True: 1, False: 3})),
    ],
)
def test_shares_follow_their_labels(arms, shares):
    labels = list(arms)
    assert drawn(arms, shares).count(labels[1]) == 4
    assert drawn(arms, shares) == drawn(labels, [3, 1])
    allowed = cl.balanced_assignments(SITES, on="x", cluster="site", block="area", arms=arms, shares=shares, rng=1)
    assert set((allowed.to_frame() == labels[1]).sum(axis=1)) == {4}


@pytest.mark.parametrize(
    ("arms", "shares", "message"),
    [
        (2, pd.Series({"tutor": 1, "control": 3}), "labelled 'tutor', 'control', but the arms are '0', '1'"),
        (ARMS, pd.Series({"tutor": 1, "books": 3}), "but the arms are"),
        (ARMS, pd.Series([1, 3], index=["tutor", "tutor"]), "but the arms are"),
        (ARMS, pd.Series({"east": 0.5, "west": 0.25}), "but the arms are"),
        ([1, 0], pd.Series([3, 1]), "the arms or their positions"),
        (ARMS, pd.DataFrame({"tutor": [1, 1], "control": [3, 3]}), "must list"),
        (ARMS, {"east": {"tutor": 1, "control": 3}, "west": {"tutor": 1, "control": 3}}, "must list"),
        (ARMS, {1: [1, 1], "1": [3, 1]}, "names the block '1' twice"),
        (ARMS, [np.float64(0.5), np.float64(0)], r"not \[0.5, 0.0\]"),
        (ARMS, {"east": np.array([1, 0])}, r"not \[1, 0\]"),
        (np.float64(2.5), None, r"not 2\.5"),
        (np.int64(1), None, r"not 1\."),
    ],
)
def test_other_shares_are_refused(arms, shares, message):
    with pytest.raises(cl.ClusterateError, match=message):
        drawn(arms, shares)


@pytest.mark.parametrize("option", ["keep", "n_candidates", "rng"])
def test_numpy_numbers_are_shown_plainly(option):
    with pytest.raises(cl.ClusterateError, match=r"not 2\.5\."):
        cl.balanced_assignments(SITES, on="x", cluster="site", **{"rng": 1, option: np.float64(2.5)})


@pytest.mark.parametrize("option", ["covariates", "treatment"])
@pytest.mark.parametrize("value", [np.array(["x", "area"]), pd.Index(["x", "area"]), SITES["x"]])
def test_columns_without_an_outcome(option, value):
    with pytest.raises(cl.ClusterateError, match="need an outcome="):
        cl.power_inputs(SITES, cluster="area", **{option: value})


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (cl.assign, {"shares": [1], "rng": 1}, "must list"),
        (cl.assign, {"arms": 3, "assignments": "set.csv", "rng": 1}, "already fixes"),
        (cl.assign, {"assignments": "set.csv", "rng": 1}, "lists clusters"),
        (cl.balanced_assignments, {"on": "x", "cluster": None, "rng": 1}, "lists clusters"),
        (cl.match_pairs, {"on": []}, "names no column"),
    ],
)
def test_bad_options_are_refused_before_the_file_is_opened(tmp_path, function, options, message):
    with pytest.raises(cl.ClusterateError, match=message):
        function(tmp_path / "absent.csv", **options)


def test_too_large_a_set_is_refused_before_anything_is_drawn():
    roster = pd.DataFrame({"school": range(2000), "x": np.arange(2000.0)})
    options = {"on": "x", "cluster": "school", "keep": 0.6, "n_candidates": 10_000_000, "rng": 1}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("clusterate._design.draws.Assignments.batches", lambda *_: pytest.fail("It began to draw."))
        with pytest.raises(cl.ClusterateError, match="6,000,000 assignments of 2,000 clusters are too many"):
            cl.balanced_assignments(roster, **options)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class NotebookCell(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(("kind", "is_shown"), [(io.StringIO, False), (Terminal, True), (NotebookCell, True)])
def test_progress_is_shown_only_to_somebody(monkeypatch, kind, is_shown):
    stream = kind()
    monkeypatch.setattr("clusterate._design.draws._PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    cl.balanced_assignments(SITES, on="x", cluster="site", n_candidates=200, rng=1)
    assert ("Randomizing" in stream.getvalue()) == is_shown
    assert bool(stream.getvalue()) == is_shown
