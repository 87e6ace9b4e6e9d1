"""Wang and Hansen's analysis of the OSNAP trial (section 6.1), and their table 2 over its 1,024 assignments."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from assignments import assignments
from recording import Row, generator, run

import clusterate as cl

FORMULA = "water ~ treat | pair / site"
OUNCES_A_SITE = 3.6  # the effect on each site's total, from which they impute the unobserved outcomes
TABLE_2 = {
    cl.HajekATE: {"bias": 0.0013, "SD": 0.0087},
    cl.RatioATE: {"bias": 0.0034, "SD": 0.0121},
    cl.FixedEffectsATE: {"bias": 0.0059, "SD": 0.0118},
    cl.HorvitzThompsonATE: {"bias": 0.0, "SD": 0.0135},
}


def analysis(sites: pd.DataFrame) -> Iterator[Row]:
    results = cl.HajekATE(FORMULA, sites, weights="children").fit()
    wald, calibrated = results.conf_int().to_numpy()[0], results.calibrated_test().conf_int(0.05)
    for quantity, published, ours in [
        ("estimate", 0.058, results.params.iloc[0]),
        ("SE", 0.015, results.bse.iloc[0]),
        ("t interval lower", 0.027, wald[0]),
        ("t interval upper", 0.090, wald[1]),
        ("calibrated interval lower", 0.032, calibrated[0]),
        ("calibrated interval upper", 0.129, calibrated[1]),
    ]:
        yield {"source": "section 6.1", "quantity": quantity, "published": published, "ours": ours, "trials": 1}


def over_assignments(sites: pd.DataFrame, trials: int) -> Iterator[Row]:
    effects = OUNCES_A_SITE / sites["children"]
    control = sites["water"] - sites["treat"] * effects
    draws = assignments([(2, 1)] * 10, trials, generator("wang_hansen"))
    observed = [sites.assign(treat=treat, water=control + treat * effects) for treat in draws]
    for model, published in TABLE_2.items():
        estimates = np.array([model(FORMULA, data, weights="children").fit().params.iloc[0] for data in observed])
        bias = estimates.mean() - np.average(effects, weights=sites["children"])
        for name, ours in {"bias": round(bias, 12), "SD": estimates.std()}.items():
            row: Row = {"source": "table 2", "quantity": f"{model.__name__} {name}", "published": published[name]}
            yield row | {"ours": ours, "trials": len(observed)}


def study(trials: int) -> Iterator[Row]:
    sites = cl.datasets.load_osnap().sort_values(["pair", "site"], ignore_index=True)
    yield from analysis(sites)
    yield from over_assignments(sites, trials)


if __name__ == "__main__":
    run(study, "wang_hansen", __doc__, trials=1024)
