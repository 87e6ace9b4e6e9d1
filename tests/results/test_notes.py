"""A result has a note where its formula is right but its number would mislead."""

import numpy as np
import pandas as pd
import pytest

import clusterate as cl


@pytest.mark.parametrize(
    ("scale", "n_treated_events", "words"),
    [
        (1, 0, "is 1 in 0 of the 60 rows of arm 1"),
        (1, 4, "is 1 in 4 of"),
        (7, 0, "does not vary in arm 1"),
        (1, 5, None),
    ],
)
def test_note_on_an_arm_with_few_events(scale, n_treated_events, words):
    data = pd.DataFrame({"c": np.repeat(range(46), 10)}).assign(t=lambda d: d.c < 6, w=lambda d: 1 + d.index % 3)
    data["t"] = data.t.astype(int)
    data["y"] = scale * (((data.c >= 38) | (data.c < n_treated_events)) & (data.index % 10 == 0))
    for notes in (cl.ate("y ~ t | c", data, weights="w").notes, cl.impact_table("y ~ t | c", data).notes):
        found = [note for note in notes if "falsely significant" in note]
        assert [words in note for note in found] == ([True] if words else [])


def test_totals_without_size_adjustment_say_that_the_origin_matters():
    data = cl.datasets.simulate_trial(n_blocks=1)
    for adjust_size in (True, False):
        fits = [
            cl.ModelAssistedATE(f"{y} ~ treat | cluster", data, adjust_size=adjust_size).fit() for y in ("y", "I(y+9)")
        ]
        is_unchanged = fits[0].params["treat"] == pytest.approx(fits[1].params["treat"])
        assert is_unchanged == adjust_size == all("constant is added" not in note for note in fits[0].notes)


@pytest.mark.parametrize(("size_cv", "share", "expected"), [(1.2, 0.25, True), (1.2, 0.5, False), (0.3, 0.25, False)])
def test_note_on_varied_sizes_with_a_small_arm(size_cv, share, expected):
    data = cl.datasets.simulate_trial(n_blocks=8, size_cv=size_cv, treated_share=share, mean_size=20)
    assert any("vary widely" in note for note in cl.ate("y ~ treat | block / cluster", data).notes) == expected
