"""The user's frame is not changed, not needlessly copied, and not read again."""

import pickle

import numpy as np
import pandas as pd
import pytest

import clusterate as cl
from clusterate._rows.table import MemoryTable
from tests.inputs import DESIGN, blank, fit, trial

D = trial()
GAPS = [*D.index[D.treat == 0][:2], *D.index[D.treat == 1][:3]]


@pytest.mark.parametrize("bar", [DESIGN, ""])
def test_frame_and_global_random_state_are_untouched(bar):
    data = blank(D, "x", GAPS).rename(columns={"z": "a b"})
    before, state = data.copy(deep=True), pickle.dumps(np.random.get_state())  # noqa: NPY002
    fit(data, f"y ~ treat + x + g + np.abs(`a b`, out=`a b`) + center(p){bar}", weights="w", missing="impute")
    pd.testing.assert_frame_equal(data, before)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


@pytest.mark.parametrize("bar", [DESIGN, " | block / 1"])
def test_later_changes_to_the_frame_change_nothing(bar):
    arrays = {name: D[name].to_numpy(dtype=float, copy=True) for name in ("y", "treat", "x", "w", "block", "cluster")}
    model = cl.RatioATE(f"y ~ treat + x{bar}", pd.DataFrame(arrays, copy=False), weights="w")
    summary, blocks = model.fit().summary().as_text(), model.fit().block_effects()
    for values in arrays.values():
        values[:] = 7
    assert model.fit().summary().as_text() == summary
    pd.testing.assert_frame_equal(model.fit().block_effects(), blocks)


def test_plain_doubles_are_not_copied():
    assert np.shares_memory(MemoryTable(D).numbers("x", "covariate"), D.x.to_numpy())
