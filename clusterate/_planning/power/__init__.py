"""Power, the smallest detectable effect and the number of clusters, for the analysis that ate() will run."""

import math
from dataclasses import fields
from typing import Any, Literal, get_args

import pandas as pd

from clusterate._errors import ClusterateError, check_choice, check_number
from clusterate._inference import Alternative, make_generator, with_seed
from clusterate._messages import Setting, Voice, in_python, phrase, worded
from clusterate._planning.power import layout
from clusterate._planning.power.compute import PowerCalculation, PowerCurvePoint, Unknown, calculate
from clusterate._planning.power.plan import KnownClusters, TrialPlan
from clusterate._plots import Axes
from clusterate._reporting import Document, Summary

PowerMethod = Literal["simulation", "formula"]


def power(
    *,
    effect: float | None = None,
    n_clusters: int | None = None,
    power: float | None = None,
    mean_size: float | None = None,
    icc: float,
    size_cv: float = 0,
    treated_share: float = 0.5,
    clusters_per_block: int | None = None,
    r2_within: float = 0,
    r2_between: float = 0,
    n_cluster_covariates: int = 0,
    sd: float = 1,
    control_rate: float | None = None,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    method: PowerMethod = "simulation",
    rng: Any = 0,
    block_sd: float = 0,
    sizes: Any = None,
) -> "Power":
    """Solve for whichever of `effect`, `n_clusters` and `power` is left out, in a trial of two arms.

    `power_inputs` estimates most of the other arguments from baseline or pilot data.

    Parameters
    ----------
    effect : float, optional
        The difference in means, in the outcome's units; for a 0/1 outcome, in risks, such as 0.05. It is solved for as
        a rise, unless `alternative` is "less".
    n_clusters : int, optional
        In both arms together. It is solved for in whole blocks and arms.
    power : float, optional
        Such as 0.8.
    mean_size, size_cv : float
        The mean number of rows analysed in a cluster, and the SD of those numbers over their mean.
    icc : float
        The share of the outcome's variance within blocks that lies between clusters, before covariates.
    treated_share : float
        Of the clusters.
    clusters_per_block : int, optional
        2 for pairs. By default there are no blocks.
    r2_within, r2_between : float
        The shares of the variance within and between clusters that covariates explain.
    n_cluster_covariates : int
        How many of those covariates are constant within clusters. Each costs a degree of freedom.
    sd : float
        A continuous outcome's SD within blocks. The default puts `effect` in standard deviations.
    control_rate : float, optional
        The control arm's risk, which makes the outcome 0/1.
    alpha : float
    alternative : {"two-sided", "greater", "less"}
    method : {"simulation", "formula"}
        Simulate 10,000 trials and analyse them as `ate` does, or use only the textbook's formula.
    rng : int or numpy.random.Generator
        The simulation's seed.
    block_sd : float
        The SD of the blocks' means, in the outcome's units. It costs power where blocks are small and sizes vary.
        For a 0/1 outcome it is the SD of their control risks. The simulation then takes the effect to be one ratio in
        every block, which averages to `effect`. That costs power in pairs, whatever their sizes.
    sizes : list, optional
        The actual clusters' sizes, or a list of them for each block. They replace `n_clusters`, `mean_size`, `size_cv`
        and `clusters_per_block`.
    """
    arguments = dict(locals())
    check_choice("method", method, get_args(PowerMethod))
    arguments |= _implied_by_sizes(arguments)
    plan = TrialPlan(**{field.name: arguments[field.name] for field in fields(TrialPlan)})
    n_clusters = arguments["n_clusters"]

    unknown = _unknown(plan, effect, n_clusters, power)
    if n_clusters is not None:
        plan.check_clusters(n_clusters)
    if power is not None:
        check_number("power", power, plan.alpha, 1)
    if effect is not None:
        _check_effect(plan, effect, unknown)
    asked = PowerCurvePoint(float(effect or 0), int(n_clusters or 0), float(power or 0))

    seed = _whole_number_seed(rng)
    if method == "formula":
        return Power(calculate(plan, unknown, asked, seed=None))
    return Power(calculate(plan, unknown, asked, seed))


def _implied_by_sizes(arguments: dict[str, Any]) -> dict[str, Any]:
    """The plan's known clusters, or None without `sizes`; and the arguments whose values those clusters fix."""
    if arguments["sizes"] is None:
        if arguments["mean_size"] is None:
            raise ClusterateError(phrase("Give {mean_size}, the number of rows in an average cluster."))
        return {"known_clusters": None}

    for option in ("n_clusters", "mean_size", "size_cv", "clusters_per_block"):
        if arguments[option]:
            raise ClusterateError(phrase("The actual clusters fix {}.", Setting(option)), "Leave it out.")
    clusters = KnownClusters.read(arguments["sizes"])
    mean_size = float(clusters.sizes.mean())
    return {
        "known_clusters": clusters,
        "n_clusters": len(clusters.sizes),
        "mean_size": mean_size,
        "size_cv": float(clusters.sizes.std()) / mean_size,
    }


def _unknown(plan: TrialPlan, effect: float | None, n_clusters: int | None, power: float | None) -> Unknown:
    """The name of the one figure that was left out, and is to be solved for."""
    values: dict[Unknown, object] = {"effect": effect, "n_clusters": n_clusters, "power": power}
    left_out = [name for name, value in values.items() if value is None]
    if len(left_out) == 1:
        return left_out[0]
    if plan.known_clusters is not None:
        raise ClusterateError(phrase("With the actual clusters, give one of {effect} and {power}."))
    raise ClusterateError(phrase("Give two of {effect}, {n_clusters} and {power}, and the third is solved for."))


def _check_effect(plan: TrialPlan, effect: float, unknown: Unknown) -> None:
    """Refuse an effect that takes a risk outside 0 to 1, or that no number of clusters would detect."""
    if plan.control_rate is None:
        check_number("effect", effect, -math.inf, math.inf)
    else:
        check_number("effect", effect, -plan.control_rate, 1 - plan.control_rate, closed="low high")

    is_on_untested_side = plan.alternative != "two-sided" and effect * plan.direction < 0
    if unknown == "n_clusters" and (effect == 0 or is_on_untested_side):
        cause = phrase(
            "No number of clusters detects {effect} with {alternative}.", effect=effect, alternative=plan.alternative
        )
        raise ClusterateError(cause, "Give an effect in the direction that is tested.")


def _whole_number_seed(rng: Any) -> int:
    """A seed that a protocol can quote: `rng` if it is a whole number, and otherwise a new one."""
    generator = make_generator(rng)
    _, seed = with_seed(rng)
    if seed is None:
        return int(generator.integers(10**9))
    return seed


class Power(Summary):
    """A solved power calculation. It prints and exports as its summary."""

    def __init__(self, calculation: PowerCalculation) -> None:
        self._found = calculation

    @property
    def effect(self) -> float:
        """As given, or the smallest that has the power."""
        return self._found.solution.effect

    @property
    def n_clusters(self) -> int:
        """As given, or the fewest that have the power."""
        return self._found.solution.n_clusters

    @property
    def power(self) -> float:
        """Of `effect` with `n_clusters`. Where those were rounded up, it exceeds what was asked for."""
        return self._found.solution.power

    @property
    def mc_error(self) -> float:
        """The standard error of the simulated power; 0 for the formula."""
        return self._found.mc_error

    @property
    def notes(self) -> tuple[str, ...]:
        """The cautions that apply."""
        return worded(layout.notes(self._found))

    def tidy(self) -> pd.DataFrame:
        """A row for each method's solution, the chosen one first: method, effect, n_clusters, power and mc_error."""
        calculation = self._found
        rows = []
        if calculation.simulation is not None:
            rows.append(("simulation", *calculation.solution, calculation.mc_error))
        rows.append(("formula", *calculation.textbook_solution, 0.0))
        return pd.DataFrame(rows, columns=["method", "effect", "n_clusters", "power", "mc_error"])

    def summary(self) -> Summary:
        """The simulated and the textbook solution, and a sentence for a protocol."""
        return Summary(self._content())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw power against the number of clusters if that was solved for, and otherwise against the effect."""
        return layout.plot(ax, self._found)

    def _content(self, voice: Voice = in_python) -> Document:
        return layout.document(self._found, voice)
