"""Results are values: they cannot be changed, they travel, and they let go of the data."""

import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from tests.report_cases import FORMULA, cluster_means, labelled_trial, ordinary_reports, pairs, trial

SERIES = ["params", "bse", "tvalues", "pvalues", "df_inference", "covariate_params"]
FRAMES = ["conf_int", "tidy", "compare_crse", "block_effects"]


@pytest.fixture
def result():
    return cl.ate(FORMULA, trial())


@pytest.mark.parametrize("name", [*SERIES, "nobs", "n_clusters", "cov_type", "notes", "model", "tidy", "new"])
def test_attributes_cannot_be_set_or_deleted(result, name):
    with pytest.raises(AttributeError):
        setattr(result, name, 0)
    with pytest.raises(AttributeError):
        delattr(result, name)


@pytest.mark.parametrize("name", [*SERIES, *FRAMES])
def test_what_is_handed_out_is_a_copy(result, name):
    def fetch():
        return getattr(result, name)() if name in FRAMES else getattr(result, name)

    before = fetch().copy(deep=True)
    text = result.summary().as_text()
    handed = fetch()
    handed.iloc[0] = handed.iloc[0] * 2
    handed.index.name = "changed"
    assert fetch().equals(before)
    assert fetch().index.name == before.index.name
    assert result.summary().as_text() == text


def test_members_agree_with_tidy():
    result = cl.ate("y ~ arm + x1 | block / cluster", trial())
    tidy = result.tidy(0.1).set_index("term")
    assert list(tidy.index) == list(result.params.index) == ["arm[T.1]", "arm[T.2]"]
    for name, column in zip(SERIES, ["estimate", "std_err", "statistic", "pvalue", "df"], strict=False):
        np.testing.assert_array_equal(getattr(result, name), tidy[column])
    np.testing.assert_array_equal(result.conf_int(0.1)[[0, 1]], tidy[["ci_lower", "ci_upper"]])


def test_another_fit_of_the_model_changes_nothing(result):
    before = result.summary().as_text()
    assert result.model.fit("CR0").cov_type == "CR0"
    assert result.summary().as_text() == before


def test_results_and_reports_work_in_another_process():
    frame = labelled_trial()
    paired = pairs()
    results = [
        cl.ate("passed ~ treat + bs(x1, df=4) + C(group) | block / cluster", frame, weights="w"),
        cl.cace(FORMULA, frame, received="took"),
        cl.ModelAssistedATE("y ~ treat + x1 | cluster", frame).fit(),
        *cl.compare_estimators("y ~ treat | block / cluster", paired).results.values(),
    ]
    reports = [ordinary_reports()[name] for name in ("summary", "by outcome", "estimators", "impacts", "balance")]
    script = (
        "import pickle, sys; results, reports = pickle.load(sys.stdin.buffer); pickle.dump("
        "([(r.summary().as_text(), r.randomization_test(n_resamples=19, rng=1).pvalue) for r in results],"
        " [r.as_latex() for r in reports]), sys.stdout.buffer)"
    )
    sent = pickle.dumps((results, reports))
    answer = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, check=True).stdout
    expected = [(r.summary().as_text(), r.randomization_test(n_resamples=19, rng=1).pvalue) for r in results]
    assert pickle.loads(answer) == (expected, [report.as_latex() for report in reports])


def test_the_frame_is_let_go():
    frame = trial()
    values = frame["y"].to_numpy().copy()
    frame = pd.DataFrame({**frame, "y": values}, copy=False)
    references = weakref.ref(frame), weakref.ref(values)
    result = cl.ate(FORMULA, frame)
    del frame, values
    gc.collect()
    assert [reference() is None for reference in references] == [True, True]
    assert result.n_clusters == 84


def test_size_does_not_grow_with_the_rows():
    small, large = (cl.ate(FORMULA, cl.datasets.simulate_trial(mean_size=size)) for size in (10, 1000))
    assert len(pickle.dumps(large)) < 1.1 * len(pickle.dumps(small))


@pytest.mark.parametrize(
    ("formula", "make", "weights"),
    [(FORMULA, trial, "w"), ("y ~ treat + x1", trial, "w"), ("y ~ treat | block / cluster", cluster_means, "n")],
)
def test_later_changes_to_the_data_change_nothing(formula, make, weights):
    arrays = {name: column.to_numpy().copy() for name, column in make().select_dtypes("number").items()}
    frame = pd.DataFrame(arrays, copy=False)
    frame.attrs.update(value_labels={"y": {0: "Zero"}, "treat": {1: "Offer"}}, variable_labels={"y": "Score"})
    result, twin = (cl.ate(formula, data, weights=weights) for data in (frame, frame.copy(deep=True)))
    expected = twin.summary().as_text(), twin.block_effects()
    for values in arrays.values():
        values[:] = 7
    frame.attrs["value_labels"]["y"][0] = frame.attrs["variable_labels"]["y"] = "Changed"
    assert result.summary().as_text() == expected[0]
    assert result.block_effects().equals(expected[1])
