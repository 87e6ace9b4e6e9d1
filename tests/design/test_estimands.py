"""Weights, estimands and aggregation, and the options that cannot be honoured."""

import numpy as np
import pytest

import clusterate as cl
from tests.inputs import adjust, assert_refused, assert_same, fit, trial

D = trial()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("options", [{"estimand": "cluster"}, {"estimand": "block"}, {"cluster_size": "size"}])
def test_estimands_are_row_weights(options, weights):
    data = D[D.cluster > 1]
    weight = data.w if weights else data.w * 0 + 1
    weight = weight / weight.groupby(data.cluster).transform("sum")
    if "cluster_size" in options:
        weight *= data["size"]
    elif options["estimand"] == "block":
        weight /= weight.groupby(data.block).transform("sum")
    assert_same(fit(data, weights=weights, **options), fit(data.assign(w=weight), weights="w"))


def test_whole_weights_are_repeated_rows():
    weighted, repeated = fit(D, weights="k"), fit(D.loc[D.index.repeat(D.k)])
    np.testing.assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse])


def test_aggregate_is_a_fit_to_cluster_means():
    totals = D.assign(x=D.x**2 * D.w, y=D.y * D.w).groupby(["block", "cluster", "treat"])[["x", "y", "w"]].sum()
    means = totals.assign(x=totals.x / totals.w, y=totals.y / totals.w).reset_index()
    actual, expected = adjust(D, "I(x**2)", weights="w", aggregate=True), fit(means, weights="w")
    np.testing.assert_allclose([actual.params, actual.bse], [expected.params, expected.bse])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": "ww"}, "weights= names 'ww'.*Did you mean 'w'"),
        ({"weights": D.w}, "weights= takes the name of a column"),
        ({"weights": "zero"}, "weight of zero"),
        ({"cluster_size": "k"}, "'k' varies within clusters '0:0'.*weights="),
        ({"cluster_size": "g"}, "'g' must be numeric"),
        ({"cluster_size": "zero"}, "size of zero"),
        ({"cluster_size": "size", "estimand": "cluster"}, "only one"),
        ({"estimand": "school"}, "'individual', 'cluster', 'block'"),
        ({"estimand": "block"}, "needs blocks"),
        ({"missing": None}, "'drop', 'raise', 'impute'"),
        ({"incomplete_blocks": "merge"}, "'raise', 'drop'"),
        ({"aggregate": "yes"}, "True or False"),
        ({"control": 2}, "control=2 is not a value of 'treat'. Choose from '0', '1'"),
    ],
)
def test_options_that_cannot_be_honoured(options, words):
    assert_refused(cl.ClusterateError, words, D.assign(zero=0), "y ~ treat | block:cluster", **options)
