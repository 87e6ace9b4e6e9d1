"""Constrained randomization, against enumeration, and its stored set."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from tests import trials
from tests.reference.assignments import assignments

pytestmark = pytest.mark.filterwarnings("ignore::clusterate.ClusterateWarning")
FORMULA = "y ~ treat + z | block / cluster"
DATA = trials.simulate([(4, 2), (3, 3)]).assign(kind=lambda d: np.array(["a", "b", "c"])[d["cluster"] % 3])
OPTIONS = {"on": ["x", "z", "kind"], "cluster": "cluster", "block": "block", "shares": {0: [2, 1], 1: [1, 1]}, "rng": 0}
with pytest.warns(cl.ClusterateWarning):  # so small a set fails the checks of validity
    ALLOWED = cl.balanced_assignments(DATA, keep=0.2, **OPTIONS)
# As first released. Later versions must read it, and draw the same row for a seed.
STORED = "site=a%26b&id=007,site=a%26b&id=8,site=c&id=9,site=c&id=10\nno,yes,no,yes\nyes,no,no,yes\nno,yes,yes,no\n"


def test_the_set_is_the_best_share_of_every_assignment():
    means = pd.get_dummies(DATA, columns=["kind"], drop_first=True).groupby("cluster").mean()
    values = means[["x", "z", "kind_b", "kind_c"]]
    every = np.array(list(assignments(means["block"].to_numpy(), means["treat"].to_numpy())))
    sums = every @ (values / values.std()).to_numpy()
    scores = ((sums - sums.mean(axis=0)) ** 2).sum(axis=1)
    assert ALLOWED.cutoff == pytest.approx(np.sort(scores)[59])
    assert set(map(tuple, ALLOWED.to_frame().to_numpy())) == set(map(tuple, every[scores <= ALLOWED.cutoff + 1e-9]))


def test_a_sample_keeps_mirror_images_and_ignores_the_order_of_rows():
    data = trials.simulate([(10, 10), (5, 5)])
    options = {"on": "x", "cluster": "cluster", "block": "block", "n_candidates": 2000, "rng": 3}
    kept = cl.balanced_assignments(data, **options).to_frame()
    from_reversed_rows = cl.balanced_assignments(data[::-1], **options).to_frame()
    assert kept.equals(from_reversed_rows)
    assert len(kept) == 400
    assert set(kept.mean()) == {0.5}


def test_validity_checks_name_what_the_constraint_ties():
    data = pd.DataFrame({"id": list("abcdefghijkl"), "x": [100, 100, *range(10)]})
    with pytest.warns(cl.ClusterateWarning, match="always or never"):
        text = cl.balanced_assignments(data, on="x", cluster="id", keep=0.3, rng=0).summary().as_text()
    assert ["a", "and", "b", "0%"] in [line.split() for line in text.splitlines()]
    paired = data.assign(pair=np.arange(12) // 2)
    pairs = cl.balanced_assignments(paired, on="x", cluster="id", block="pair", keep=1, rng=0)
    assert not any("share an arm" in note for note in pairs.notes)


def test_the_test_has_its_size_over_the_set():
    pvalues = []
    for row in ALLOWED.to_frame().to_numpy():
        result = cl.ate(FORMULA, DATA.assign(treat=row[DATA["cluster"]], y=DATA["y0"]))
        pvalues.append(result.randomization_test(assignments=ALLOWED).pvalue)
    np.testing.assert_allclose(np.sort(pvalues), np.arange(1, len(ALLOWED) + 1) / len(ALLOWED))


def test_with_a_lost_cluster_it_is_still_exact():
    lossy = DATA[DATA["cluster"] != 8]
    pvalues = []
    for row in ALLOWED.to_frame().to_numpy():
        result = cl.ate(FORMULA, lossy.assign(treat=row[lossy["cluster"]], y=lossy["y0"]))
        pvalues.append(result.randomization_test(assignments=ALLOWED).pvalue)
    assert all(np.mean(np.array(pvalues) <= level + 1e-12) <= level + 1e-12 for level in pvalues)


def test_a_saved_set_gives_the_same_draw_and_test(tmp_path):
    path = tmp_path / "set.csv"
    ALLOWED.to_frame().to_csv(path)  # with an index column, as pandas writes by default
    key = {"cluster": "cluster", "block": "block", "rng": 5}
    data = DATA.assign(treat=cl.assign(DATA, assignments=ALLOWED, **key))
    expected = cl.ate(FORMULA, data).randomization_test(assignments=ALLOWED).pvalue
    schools = data.rename(columns={"cluster": "school"}).astype({"school": float})
    renamed = cl.ate("y ~ treat + z | block / school", schools)
    for saved in (path, pd.read_csv(path), pl.read_csv(path), cl.read_data(path)):
        assert cl.assign(DATA, assignments=saved, **key).tolist() == data["treat"].tolist()
        assert renamed.randomization_test(assignments=saved).pvalue == expected


def test_the_stored_format():
    sites = pd.DataFrame({"site": ["c", "a&b", "c", "a&b"], "id": [10, 7, 9, 8]})
    stored = pd.read_csv(io.StringIO(STORED))
    drawn = [tuple(cl.assign(sites, cluster="id", block="site", assignments=stored, rng=seed)) for seed in range(60)]
    assert set(drawn) == {("yes", "no", "no", "yes"), ("yes", "yes", "no", "no"), ("no", "no", "yes", "yes")}
    assert drawn[0] == ("no", "no", "yes", "yes")
    assert min(Counter(drawn).values()) > 10


def test_refusals():
    block, treat = DATA.groupby("cluster")[["block", "treat"]].first().to_numpy().T
    allowed = ALLOWED.to_frame()
    outside = next(arms for arms in assignments(block, treat) if not (allowed == arms).all(axis=1).any())
    with pytest.raises(cl.DesignError, match="not in the set"):
        cl.ate(FORMULA, DATA.assign(treat=outside[DATA["cluster"]])).randomization_test(assignments=ALLOWED)
    with pytest.raises(cl.DesignError, match="no one column"):
        cl.ate(FORMULA, DATA).randomization_test(assignments=ALLOWED.to_frame().iloc[:, 1:])
    with pytest.raises(cl.DesignError, match="data lacks clusters"):
        cl.assign(DATA[DATA["cluster"] > 0], cluster="cluster", assignments=ALLOWED, rng=0)
    with pytest.raises(cl.ClusterateError, match="already fixes"):
        cl.assign(DATA, cluster="cluster", arms=3, assignments=ALLOWED, rng=0)
    with pytest.raises(cl.DataError, match="nothing to balance"):
        cl.balanced_assignments(DATA, **OPTIONS | {"on": "block"})


def test_key_columns_in_another_order():
    data = pd.DataFrame({"a": np.arange(16) // 4, "b": np.arange(16) % 4, "x": np.arange(16) ** 2})
    allowed = cl.balanced_assignments(data, on="x", cluster=["a", "b"], rng=0)
    drawn = [cl.assign(data, cluster=key, assignments=allowed, rng=1).tolist() for key in (["a", "b"], ["b", "a"])]
    assert drawn[0] == drawn[1]
    with pytest.raises(cl.DesignError, match="not made within these blocks"):
        cl.assign(data, cluster="b", block="a", assignments=allowed, rng=1)
