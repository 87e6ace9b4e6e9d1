"""How often ate() warns of a covariate that the assignment did make, by size of trial."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from false_alarms import count_warnings
from grid_populations import CONSTANT, Cell, simulate
from recording import Row, run

ARMS = {"t1 + t2": 3, "treat + post + treat_post": 2}


def with_mistakes(data: pd.DataFrame) -> pd.DataFrame:
    treat, post = data["treat"].to_numpy(), np.arange(len(data)) % 2
    return data.assign(t1=1 * (treat == 1), t2=1 * (treat == 2), post=post, treat_post=treat * post)


def study(trials: int) -> Iterator[Row]:
    for (terms, arms), is_blocked, per_arm in itertools.product(ARMS.items(), (False, True), (3, 4, 5, 6, 8, 10, 20)):
        layout = f"blocks of {arms}" if is_blocked else "one block"
        cell = Cell("warning", layout, "balanced", arms * per_arm, 0.5, CONSTANT, arms=arms)
        tables = (with_mistakes(trial.data) for trial in simulate(cell, trials))
        yield {"terms": terms, "layout": layout, "clusters_per_arm": per_arm} | count_warnings(terms, tables)


if __name__ == "__main__":
    run(study, "detection", __doc__, trials=100)
