"""A randomization interval agrees with its test where a 0/1 outcome makes many ties."""

import numpy as np
import pandas as pd

import clusterate as cl

PAIRS = "y ~ t | b / 1"


def pairs(y, heavy=1):
    return pd.DataFrame({"b": np.arange(len(y)) // 2, "t": np.arange(len(y)) % 2, "y": y}).assign(
        n=[heavy] + [1] * (len(y) - 1)
    )


def test_randomization_interval_holds_zero_exactly_when_its_test_accepts_zero():
    rng, accepted = np.random.default_rng(0), []
    for _ in range(60):
        y = rng.binomial(1, np.tile([0.2, 0.8], 7)).astype(float)
        if np.ptp(y[1::2] - y[::2]) > 0:
            test = cl.ate(PAIRS, pairs(y)).randomization_test(null=0.3)
            lower, upper = test.conf_int()
            accepted.append(cl.ate(PAIRS, pairs(y)).randomization_test().pvalue > 0.05)
            assert (lower <= 0 <= upper) == accepted[-1]
    assert 0 < np.mean(accepted) < 1
