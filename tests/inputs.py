"""A small trial and the comparisons that the tests of formulas and input share."""

import numpy as np
import pandas as pd
import pytest

import clusterate as cl

DESIGN = " | block / cluster"
FORMULA = "y ~ treat + x" + DESIGN


def trial():
    """Three blocks of eight clusters, in shuffled rows. `size` is constant within clusters; the rest vary by row."""
    rng = np.random.default_rng(3)
    cluster = rng.permutation(np.repeat(np.arange(24), rng.integers(6, 15, 24)))
    n = len(cluster)
    data = pd.DataFrame({"block": cluster // 8, "cluster": cluster, "treat": cluster % 2})
    data["size"] = rng.integers(20, 90, 24)[cluster]
    data[["x", "z"]] = rng.normal(size=(n, 2))
    data[["p", "w"]] = rng.uniform(0.5, 3, size=(n, 2))
    data["k"] = rng.integers(1, 4, n)
    data["g"] = rng.choice(["a", "b", "c"], n)
    data["h"] = rng.choice(["u", "v"], n)
    data["flag"] = rng.random(n) < 0.4
    data["y"] = data.x + data.k + (data.g == "b") + 0.5 * data.treat + rng.normal(size=24)[cluster] + rng.normal(size=n)
    return data


def fit(data, formula=FORMULA, **options):
    return cl.FixedEffectsATE(formula, data, **options).fit()


def adjust(data, covariates, **options):
    return fit(data, f"y ~ treat + {covariates}{DESIGN}", **options)


def adjust_by_hand(data, *columns, **options):
    named = {f"v{i}": np.asarray(column, dtype=float) for i, column in enumerate(columns)}
    return adjust(data.assign(**named), " + ".join(named), **options)


def assert_same(actual, expected, *, slopes=True, rtol=1e-8):
    assert (actual.nobs, actual.n_clusters, actual.n_blocks) == (expected.nobs, expected.n_clusters, expected.n_blocks)
    for member in ("params", "bse", "df_inference", *(["covariate_params"] if slopes else [])):
        np.testing.assert_allclose(getattr(actual, member), getattr(expected, member), rtol=rtol, err_msg=member)


def assert_refused(kind, words, data, formula=FORMULA, **options):
    """The message must match `words`, and be plain text."""
    with pytest.raises(kind, match=words) as caught:
        fit(data, formula, **options)
    assert str(caught.value).isprintable()


def blank(data, column, rows, value=np.nan):
    return data.assign(**{column: data[column].mask(data.index.isin(rows), value)})
