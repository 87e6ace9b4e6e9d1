"""Simulated trials."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from clusterate._errors import ClusterateError, check_count
from clusterate._inference import make_generator
from clusterate._limits import MAX_ARRAY_VALUES, MAX_COVARIATE_COLUMNS

_EXPLAINED = 0.3  # share of the outcome's variance, within and between clusters, that covariates explain


def simulate_trial(
    *,
    n_blocks: int = 7,
    clusters_per_block: int = 12,
    mean_size: float = 48,
    size_cv: float = 0.5,
    icc: float = 0.1,
    n_covariates: int = 2,
    effect: float = 0.25,
    treated_share: float = 0.5,
    rng: Any = 0,
) -> pd.DataFrame:
    """Simulate a trial that randomizes clusters within blocks.

    Within a block the untreated outcome has variance 1, so `effect` is in standard deviations. Blocks differ in their
    means, with standard deviation 0.25.

    Parameters
    ----------
    n_blocks, clusters_per_block : int
    mean_size, size_cv : float
        The mean and coefficient of variation of the gamma-distributed cluster sizes, before rounding to at least 1.
    icc : float
        The share of the outcome's variance within a block that lies between clusters.
    n_covariates : int
        x1 varies by row and x2 is constant within clusters; any others vary by row. The covariates of each level
        explain 30% of the variance at that level.
    effect : float
        Added to every treated outcome.
    treated_share : float
        Of each block's clusters; rounded, leaving at least one cluster in each arm.
    rng : int or numpy.random.Generator, optional
        The seed. The default gives the same trial every time.

    Returns
    -------
    pandas.DataFrame
        One row a person: `block`, `cluster`, `treat`, `x1`, `x2`, ... and `y`.
    """
    check_count("n_blocks", n_blocks, 1, MAX_ARRAY_VALUES)
    check_count("clusters_per_block", clusters_per_block, 2, MAX_ARRAY_VALUES)
    check_count("n_covariates", n_covariates, 0, MAX_COVARIATE_COLUMNS)
    _check("mean_size", mean_size, 1)
    _check("size_cv", size_cv, 0, 10)
    _check("icc", icc, 0, 1)
    _check("effect", effect, -1e9)
    _check("treated_share", treated_share, 0, 1)
    m = n_blocks * clusters_per_block
    if m * mean_size * (n_covariates + 4) > MAX_ARRAY_VALUES:
        raise ClusterateError(f"That trial would hold over {MAX_ARRAY_VALUES:,} values.", "Simulate a smaller one.")
    generator = make_generator(rng)
    relative_size = generator.gamma(size_cv**-2, size_cv**2, m) if size_cv > 1e-9 else np.ones(m)
    cluster = np.repeat(np.arange(m), np.maximum(np.rint(mean_size * relative_size), 1).astype(np.intp))
    block = cluster // clusters_per_block
    n_treated = min(max(round(treated_share * clusters_per_block), 1), clusters_per_block - 1)
    treat = generator.permuted(np.tile(np.arange(clusters_per_block) < n_treated, (n_blocks, 1)), axis=1).ravel()

    between, cluster_covariates = _with_covariates(generator, m, int(n_covariates >= 2))
    within, covariates = _with_covariates(generator, len(cluster), n_covariates - len(cluster_covariates))
    covariates[1:1] = [values[cluster] for values in cluster_covariates]
    y = generator.normal(0, 0.25, n_blocks)[block] + (np.sqrt(icc) * between + effect * treat)[cluster]
    design = {"block": block + 1, "cluster": cluster + 1, "treat": treat[cluster].astype(np.int64)}
    named = {f"x{number}": values for number, values in enumerate(covariates, start=1)}
    return pd.DataFrame({**design, **named, "y": y + np.sqrt(1 - icc) * within})


def _with_covariates(generator: np.random.Generator, length: int, n_covariates: int) -> tuple[Any, list[Any]]:
    """A standard normal variable, and covariates that explain part of it."""
    noise, *covariates = generator.standard_normal((1 + n_covariates, length))
    if not covariates:
        return noise, []
    return np.sqrt(1 - _EXPLAINED) * noise + np.sqrt(_EXPLAINED / n_covariates) * sum(covariates), covariates


def _check(name: str, value: object, low: float, high: float = 1e9) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ClusterateError(f"{name} must be a number from {low:,.0f} to {high:,.0f}, not {value!r}.")
