"""The OSNAP trial, and simulated trials."""

from importlib import resources
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Floats, Ints, Mask
from clusterate._errors import ClusterateError, check_count
from clusterate._inference import make_generator
from clusterate._limits import MAX_ARRAY_VALUES, MAX_COVARIATE_COLUMNS

_EXPLAINED = 0.3  # share of the outcome's variance, within and between clusters, that covariates explain
_BLOCK_SD = 0.25


def load_osnap() -> pd.DataFrame:
    """The Out-of-School Nutrition and Physical Activity trial: 20 after-school sites, randomized in 10 pairs.

    The trial is by Giles et al. (2012). These figures are from table 1 of Wang and Hansen, who round outcomes to two
    decimals, so estimates differ slightly from theirs.

    Returns
    -------
    pandas.DataFrame
        One row a site: `pair`, `site`, `treat` (1 for the programme), `children` (the site's size) and `water`
        (the change in daily ounces of water served per child). Analyse it with ``weights="children"``.
    """
    with resources.files(__package__).joinpath("osnap.csv").open("rb") as file:
        return pd.read_csv(file)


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
    _check_range("mean_size", mean_size, 1)
    _check_range("size_cv", size_cv, 0, 10)
    _check_range("icc", icc, 0, 1)
    _check_range("effect", effect, -1e9)
    _check_range("treated_share", treated_share, 0, 1)
    n_clusters = n_blocks * clusters_per_block
    if n_clusters * mean_size * (n_covariates + 4) > MAX_ARRAY_VALUES:
        raise ClusterateError(f"That trial would hold over {MAX_ARRAY_VALUES:,} values.", "Simulate a smaller one.")

    generator = make_generator(rng)
    sizes = _draw_sizes(generator, n_clusters, mean_size, size_cv)
    cluster = np.repeat(np.arange(n_clusters), sizes)
    block = cluster // clusters_per_block
    is_treated = _draw_treated(generator, n_blocks, clusters_per_block, treated_share)

    n_cluster_covariates = 1 if n_covariates >= 2 else 0
    between, cluster_covariates = _draw_with_covariates(generator, n_clusters, n_cluster_covariates)
    within, covariates = _draw_with_covariates(generator, len(cluster), n_covariates - n_cluster_covariates)
    if cluster_covariates:
        covariates.insert(1, cluster_covariates[0][cluster])  # as x2
    block_means = generator.normal(0, _BLOCK_SD, n_blocks)
    cluster_means = np.sqrt(icc) * between + effect * is_treated

    columns: dict[str, Any] = {
        "block": block + 1,
        "cluster": cluster + 1,
        "treat": is_treated[cluster].astype(np.int64),
    }
    for number, values in enumerate(covariates, start=1):
        columns[f"x{number}"] = values
    columns["y"] = block_means[block] + cluster_means[cluster] + np.sqrt(1 - icc) * within
    return pd.DataFrame(columns)


def _check_range(option: str, value: object, low: float, high: float = 1e9) -> None:
    if not (isinstance(value, Real) and low <= float(value) <= high):
        raise ClusterateError(f"{option} must be a number from {low:,.0f} to {high:,.0f}, not {value!r}.")


def _draw_sizes(generator: np.random.Generator, n_clusters: int, mean_size: float, size_cv: float) -> Ints:
    """Each cluster's number of rows: gamma-distributed, and rounded to at least 1."""
    if size_cv > 1e-9:
        relative_sizes = generator.gamma(size_cv**-2.0, size_cv**2, n_clusters)
    else:
        relative_sizes = np.ones(n_clusters)
    return np.maximum(np.rint(mean_size * relative_sizes), 1).astype(np.intp)


def _draw_treated(generator: np.random.Generator, n_blocks: int, block_size: int, treated_share: float) -> Mask:
    """Whether each cluster is treated. Every block has the same number, and at least one cluster in each arm."""
    n_treated = min(max(round(treated_share * block_size), 1), block_size - 1)
    unshuffled = np.tile(np.arange(block_size) < n_treated, (n_blocks, 1))
    return generator.permuted(unshuffled, axis=1).ravel()


def _draw_with_covariates(
    generator: np.random.Generator, length: int, n_covariates: int
) -> tuple[Floats, list[Floats]]:
    """A standard normal variable, and standard normal covariates that explain part of it."""
    noise, *covariates = generator.standard_normal((1 + n_covariates, length))
    if not covariates:
        return noise, []
    explained = np.sqrt(_EXPLAINED / n_covariates) * sum(covariates)
    return np.sqrt(1 - _EXPLAINED) * noise + explained, covariates
