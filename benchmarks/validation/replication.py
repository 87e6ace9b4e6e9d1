"""Repeat a simulated trial, and set the averages beside a paper's."""

from collections.abc import Callable, Iterator, Mapping

import pandas as pd
from recording import Row

import clusterate as cl


def replicate(trial: Callable[[], Mapping[str, float]], trials: int) -> pd.DataFrame:
    """A row for each trial whose fits did not raise."""
    rows = []
    for _ in range(trials):
        try:
            rows.append(trial())
        except cl.ClusterateError as error:
            print(f"A fit raised: {error}")
    return pd.DataFrame(rows, dtype=float)


def beside_published(cell: Row, published: Mapping[str, float], draws: pd.DataFrame, trials: int) -> Iterator[Row]:
    for quantity, value in published.items():
        yield {
            **cell,
            "quantity": quantity,
            "published": value,
            "ours": float(draws[quantity].mean(skipna=False)),
            "mc_error": float(draws[quantity].sem()),
            "trials": trials,
            "raised": trials - len(draws),
        }


def covers(results: cl.Results, effect: float) -> bool:
    lower, upper = results.conf_int().to_numpy()[0]
    return bool(lower <= effect <= upper)
