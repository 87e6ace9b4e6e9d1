"""A result has a note where its formula is right but its number would mislead."""

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from tests import trials


@pytest.mark.parametrize(
    ("scale", "n_treated_events", "words"),
    [
        (1, 0, "is 1 in 0 of the 60 rows of arm 1"),
        (1, 4, "is 1 in 4 of"),
        (0.123, 0, "does not vary between clusters in arm 1"),
        (100, 4, "is 100 in 4 of"),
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


def counts_of_events():
    return pd.DataFrame(
        {
            "c": range(12),
            "t": [0] * 6 + [1] * 6,
            "n": [50, 60, 45, 55, 52, 48] * 2,
            "events": [1] + [0] * 5 + [1, 2] * 3,
        }
    )


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("I(events / n)", {"weights": "n"}),
        ("I(events / n)", {"cluster_size": "n"}),
        ("I(events / n)", {"weights": "n", "estimand": "cluster"}),
        ("np.round(events / n, 3)", {"weights": "n"}),
        ("I(1 - events / n)", {"weights": "n"}),
        ("I(events / time)", {"weights": "time"}),
        ("events", {}),
    ],
)
def test_rare_events_given_as_counts(outcome, options):
    data = counts_of_events().assign(time=lambda d: d.n * 0.937)
    rare, common = (
        cl.ate(f"{outcome} ~ t | c", d, **options).notes for d in (data, data.assign(events=data.events + 1))
    )
    assert sum("falsely significant" in note and "in arm 0" in note for note in rare) == 1
    assert not any("falsely significant" in note for note in common)


def test_a_trial_of_rows_has_few_notes_and_none_about_clusters():
    rng = np.random.default_rng(0)
    race = np.repeat(["white", "black", "asian", "hispanic", "native", "other"], [600, 300, 12, 9, 2, 8])
    data = pd.DataFrame({"race": rng.permutation(race), "school": np.arange(len(race)) // 93 % 10})
    data = data.assign(arm=np.arange(len(race)) % 3, y=rng.normal(size=len(race)), x=rng.normal(size=len(race)))
    table = cl.impact_table("y ~ arm + x | school / 1", data, by="race")
    assert 0 < len(table.notes) <= 5
    for shown in (
        table,
        cl.balance("y ~ arm + race | school / 1", data, n_resamples=9),
        cl.ate("y ~ arm", data).summary(),
    ):
        assert "cluster" not in shown.as_text().lower()


def test_the_other_estimators_effect_is_quoted_only_if_it_differs():
    data = trials.simulate([(8, 3), (3, 8)], sizes=(3, 7)).assign(group=lambda d: d.cluster % 2)
    for options, is_quoted in (({}, True), ({"estimand": "cluster"}, False)):
        notes = cl.impact_table("y ~ treat | block / cluster", data, by="group", **options).notes
        assert any("By HajekATE that effect" in note for note in notes) == is_quoted


@pytest.mark.parametrize("per", [100, 1000, 100_000])
def test_rare_events_given_as_a_rate(per):
    rng = np.random.default_rng(0)
    n = rng.integers(40, 90, 20)
    data = pd.DataFrame({"cluster": range(20), "treat": [0, 1] * 10, "n": n, "events": [1, 4, 0, 5, 2, 3] + [0, 6] * 7})
    notes = cl.ate("rate ~ treat | cluster", data.assign(rate=per * data["events"] / n), weights="n").notes
    assert any("counts 3 events" in note and "in arm 0" in note for note in notes)


def large_trial(outcome):
    """Far more clusters than the first glance at an outcome takes in."""
    data = pd.DataFrame({"c": range(3000), "t": np.arange(3000) % 2})
    noise = pd.Series(np.random.default_rng(0).uniform(1, 2, len(data)))
    return data.assign(y=outcome(data, noise))


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (lambda data, noise: noise.where(data.t == 0, 1.37), "does not vary between clusters in arm 1"),
        (lambda data, noise: noise * ((data.t == 0) | (data.c < 6)), "is zero in all but 3 of the 1,500 clusters"),
        (lambda data, noise: 3 * (data.t == 0) + (data.c == 7), "counts 1 event in arm 1"),
    ],
)
def test_a_rare_outcome_is_found_among_many_clusters(outcome, words):
    assert any(words in note for note in cl.ate("y ~ t | c", large_trial(outcome)).notes)


def test_an_arm_that_varies_in_only_a_few_of_many_clusters_is_not_called_constant():
    data = large_trial(lambda data, noise: noise.where((data.t == 0) | (data.c == 7), 1.37))
    assert not any("falsely significant" in note for note in cl.ate("y ~ t | c", data).notes)
