"""The size of randomization tests in a constrained design, over every assignment in its set."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from recording import Row, generator, run

import clusterate as cl

DESIGNS = {
    "14, half treated": (14, 14, [1, 1]),
    "15, a third treated": (15, 15, [2, 1]),
    "16 in blocks of 8": (16, 8, [1, 1]),
}


def study(trials: int) -> Iterator[Row]:
    """`trials` limits the assignments that are tried, and by default exceeds every set."""
    for name, (m, size, shares) in DESIGNS.items():
        rng = generator(name)
        data = pd.DataFrame({"cluster": range(m), "block": np.arange(m) // size, "x": rng.normal(size=m)})
        data = data.assign(n=rng.integers(10, 60, m), y=data["x"] + 0.5 * rng.normal(size=m))
        allowed = cl.balanced_assignments(data, on="x", cluster="cluster", block="block", shares=shares, rng=0)
        for terms in ("treat", "treat + x"):
            pvalues = []
            for row in allowed.to_frame().to_numpy()[:trials]:
                result = cl.ate(f"y ~ {terms} | block / cluster", data.assign(treat=row), weights="n")
                tests = result.randomization_test(assignments=allowed), result.randomization_test()
                pvalues.append([*(test.pvalue for test in tests), result.pvalues["treat"]])
            sizes = dict(
                zip(
                    ("within_set", "ignoring_set", "t_test"),
                    100 * (np.array(pvalues) <= 0.05).mean(axis=0),
                    strict=True,
                )
            )
            yield {"design": name, "terms": terms, "assignments": len(allowed), **sizes}


if __name__ == "__main__":
    run(study, "constrained", __doc__, trials=10_000)
