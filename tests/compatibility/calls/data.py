"""The simulated trials and rosters that the calls use. The records depend on every value in them."""

from functools import cache

import numpy as np
import pandas as pd

from tests import trials

BLOCKED = "y ~ treat + x + z | block / cluster"
DESIGNS = trials.DESIGNS | {
    "two_of_twelve": {"blocks": [(6, 6), (7, 5)], "sizes": (6, 9)},
    "three_arms_large": {"blocks": [(5, 5, 5), (6, 4, 5)], "sizes": (6, 9)},
    "many_pairs": {"blocks": [(1, 1)] * 20, "sizes": (4, 8)},
}
_FOR_ONE_PURPOSE = {
    "varied_sizes": {"blocks": [(14, 12)], "sizes": (40, 40)},
    "many_blocks": {"blocks": [(3, 2)] * 61, "sizes": (3, 9)},
    "thousands_of_pairs": {"blocks": [(1, 1)] * 2100, "sizes": (1, 1)},
}


@cache
def _simulated(design):
    """Return the one table of this design, which no call may change."""
    data = trials.simulate(**(DESIGNS | _FOR_ONE_PURPOSE)[design], seed=list(design.encode()))
    position = data.groupby("cluster").cumcount()
    return data.assign(
        sex=np.where(position % 2, "girl", "boy"),
        region=np.array(["north", "south"])[data["cluster"] // 2 % 2],
        took=((data["treat"] > 0) & (data["w"] > 1.0)).astype(int),
        passed=(data["y"] > 2).astype(int),
        y_gaps=data["y"].mask((position == 1) & (data["cluster"] % 3 == 0)),
        x_gaps=data["x"].mask((position == 1) & (data["cluster"] % 4 == 0)),
        arm=np.array(["control", "books", "cash"])[data["treat"]],
    )


def trial(design):
    """Return a trial with a row-level and a cluster-level category, receipt, a second outcome, and gaps."""
    return _simulated(design).copy()


def lacking_an_arm(design):
    """Return the trial without its first block's clusters of arm 1."""
    return trial(design).query("not (block == 0 and treat == 1)")


def varied_sizes():
    """Return a trial of 26 clusters, a quarter of them far larger than the rest."""
    data = trial("varied_sizes")
    position = data.groupby("cluster").cumcount()
    return data[(data["cluster"] % 4 == 0) | (position < 3 + data["cluster"] % 3)]


def with_losses():
    """Return a trial that lost rows, clusters and blocks, so many that no count in its flow occurs by chance."""
    data = trial("many_blocks")
    is_lost = (data["block"] < 17) & (data["treat"] == 1)
    is_lost |= data["cluster"] % 7 == 0
    data["y_gaps"] = data["y_gaps"].mask(is_lost)
    return data


def roster():
    """Return 30 schools in districts of 9, 7, 7 and 7, with the baseline measures a and b."""
    schools = pd.DataFrame({"id": [f"school {i}" for i in range(30)], "district": np.arange(30) // 7 % 4})
    schools[["a", "b"]] = np.random.default_rng(0).normal(size=(30, 2)).round(3)
    return schools


def named_roster():
    """Return those schools with named districts, a category, and strata of which four hold one school."""
    schools = roster()
    return schools.assign(
        district=np.array(["east", "north", "south", "west"])[schools["district"]],
        kind=np.array(["town", "village", "city"])[np.arange(30) % 3],
        stratum=[f"lone {i}" if i < 4 else f"group {i % 5}" for i in range(30)],
    )
