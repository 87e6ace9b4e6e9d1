"""Doubtful labels get the same answer in every role, function, engine and file."""

import unicodedata
import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import clusterate as cl
from tests.inputs import DESIGN, assert_same, trial

D = trial()
ENGINES = {"pandas": lambda data: data, "polars": lambda data: pl.from_pandas(data).lazy(), "duckdb": duckdb.from_df}
ROLES = {
    "cluster": lambda data: cl.ate("y ~ treat | block / cluster:v", data),
    "block": lambda data: cl.FixedEffectsATE("y ~ treat | v / cluster", data),
    "by": lambda data: cl.impact_table("y ~ treat" + DESIGN, data, by="v"),
    "covariate": lambda data: cl.ate("y ~ treat + v" + DESIGN, data),
}
PLANNING = {
    "assign": lambda data: cl.assign(data, cluster="v", rng=0),
    "assign in blocks": lambda data: cl.assign(data, block="v", rng=0),
    "match_pairs": lambda data: cl.match_pairs(data, on="x", cluster="v"),
}
CALLS = {
    f"{role}-{engine}": lambda d, r=role, e=engine: ROLES[r](ENGINES[e](d)) for role in ROLES for engine in ENGINES
}
CALLS |= PLANNING


def labelled(first, second):
    return D.assign(v=np.array([first, second, "other", "another"])[D.index % 4])


def said(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "spellings",
    [("7", "7.0"), ("S7", "S07"), ("São", unicodedata.normalize("NFD", "São")), ("a b", "a\u200bb"), ("\uff17", "7")],
    ids=ascii,
)
def test_one_label_spelt_two_ways(spellings, call):
    assert "Labels of 'v' differ only" in said(lambda: CALLS[call](labelled(*spellings)))


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("word", ["NA", "None", ".a"])
def test_a_label_that_means_missing(word, call):
    message = said(lambda: CALLS[call](labelled(word, "one")))
    assert f"'v' holds '{word}' in {(D.index % 4 == 0).sum()} rows" in message
    assert "na_values=" in message


@pytest.mark.parametrize("labels", [("10", "100"), ("1.5", "1.05"), ("S1", "S10"), ("Nancy", "Anna"), ("1_2", "12")])
def test_labels_that_only_resemble_those(labels):
    assert said(lambda: ROLES["by"](labelled(*labels))) == ""


def test_the_treatment_merges_spellings_and_names_a_missing_word():
    forms = np.array([unicodedata.normalize(form, "Aulas à noite") for form in ("NFC", "NFD")])[D.index % 2]
    data = D.assign(arm=np.where(D.treat, forms, "None"))
    assert_same(cl.ate("y ~ arm" + DESIGN, data, control="None"), cl.ate("y ~ treat" + DESIGN, D))
    with pytest.warns(cl.ClusterateWarning, match="'arm' holds 'NA'"):
        cl.ate("y ~ arm | cluster", D.assign(arm=D.treat.astype(str).mask(D.cluster < 3, "NA")), control="0")


ROUNDED = D.assign(v=(2**25 + 4 * (D.index % 4)).astype("float32"))


@pytest.mark.parametrize("call", [name for name in CALLS if not name.startswith("covariate")])
def test_rounded_ids(call):
    with pytest.raises(cl.DataError, match="too long for float32"):
        CALLS[call](ROUNDED)


@pytest.mark.parametrize("engine", ENGINES)
def test_rounded_ids_as_categories_but_not_as_numbers(engine):
    with pytest.raises(cl.DataError, match="too long for float32"):
        cl.ate("y ~ treat + C(v)" + DESIGN, ENGINES[engine](ROUNDED))
    assert_same(ROLES["covariate"](ENGINES[engine](ROUNDED)), ROLES["covariate"](D.assign(v=4 * (D.index % 4))))


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
@pytest.mark.parametrize("call", ["cluster-pandas", "by-pandas", "assign"])
def test_rounded_ids_in_a_file(tmp_path, suffix, call):
    path = tmp_path / f"trial.{suffix}"
    ROUNDED.to_stata(path, write_index=False) if suffix == "dta" else ROUNDED.to_parquet(path)
    for data in (path, cl.read_data(path)):
        with pytest.raises(cl.DataError, match="too long for float32"):
            CALLS[call](data)


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(
    "column",
    [
        "(CASE k WHEN 1 THEN 'a' WHEN 2 THEN 'A' ELSE 'b' END) COLLATE NOCASE",
        "(CASE k WHEN 1 THEN 'a' WHEN 2 THEN 'á' ELSE 'b' END) COLLATE NOACCENT",
        "k::UHUGEINT",
    ],
)
def test_duckdb_gives_what_the_collected_table_does(column, role):
    relation = duckdb.from_df(D).project(f"*, {column} AS v")
    collected = D.assign(v=[row[-1] for row in relation.fetchall()])
    with warnings.catch_warnings(action="ignore", category=cl.ClusterateWarning):
        lazy, eager = (ROLES[role](data) for data in (relation, collected))
    lazy, eager = (each.fit() if role == "block" else each for each in (lazy, eager))
    pd.testing.assert_frame_equal(lazy.tidy(), eager.tidy())


@pytest.mark.parametrize("column", ["k::BIT", "union_value(n := k)", "'01:00:00'::TIMETZ"])
def test_duckdb_types_that_have_no_plain_value_are_refused_only_if_used(column):
    relation = duckdb.from_df(D).project(f"*, {column} AS v")
    with pytest.raises(cl.DataError, match="'v' has type"):
        ROLES["covariate"](relation)
    assert_same(cl.ate("y ~ treat" + DESIGN, relation), cl.ate("y ~ treat" + DESIGN, D))


def test_a_cluster_of_size_zero_leaves_before_the_outcome_is_computed():
    counts = D.groupby(["block", "cluster", "treat"], as_index=False).agg(events=("flag", "sum"), n=("flag", "size"))
    empty = pd.concat([counts, pd.DataFrame([[0, 99, 1, 0, 0]], columns=counts.columns)])
    formula = "I(events / n) ~ treat" + DESIGN
    pd.testing.assert_frame_equal(
        cl.ate(formula, empty, cluster_size="n").tidy(), cl.ate("flag ~ treat" + DESIGN, D).tidy()
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cl.ate("y ~ treat" + DESIGN, D.set_index("cluster")), r"in the index: pass data.reset_index\(\)"),
        (lambda: cl.assign(D.set_index("cluster"), cluster="cluster", rng=0), "in the index"),
        (lambda: cl.ate("I(y > cutoff) ~ treat" + DESIGN, D), "f-string"),
        (lambda: cl.cace("y ~ treat" + DESIGN, D, received="h"), "received column 'h'"),
        (lambda: cl.cace("y ~ treat" + DESIGN, duckdb.from_df(D), received="h"), "received column 'h'"),
    ],
)
def test_errors_that_name_the_real_cause(call, words):
    with pytest.raises(cl.ClusterateError, match=words):
        call()


def test_an_infinite_id_is_not_called_too_long():
    data = cl.datasets.simulate_trial()
    data["cluster"] = data["cluster"].astype(float).replace(data["cluster"].iloc[0], float("inf"))
    with pytest.raises(cl.DataError, match="'cluster' holds infinite values"):
        cl.ate("y ~ treat | cluster", data)
