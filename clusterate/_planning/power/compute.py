"""The figures of power(): the solution by the textbook's formula and, if asked, by simulation."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from clusterate._errors import ClusterateError, DesignError, message_of
from clusterate._limits import MAX_SIMULATED_CLUSTERS
from clusterate._messages import phrase
from clusterate._planning.power.plan import Plan
from clusterate._planning.power.simulation import Simulation
from clusterate._planning.power.solve import PowerOf, size_limit, solve_clusters, solve_effect
from clusterate._planning.power.textbook import textbook_power

Unknown = Literal["effect", "n_clusters", "power"]


class Point(NamedTuple):
    effect: float
    n_clusters: int
    power: float


@dataclass(frozen=True, eq=False)
class Solved:
    plan: Plan
    unknown: Unknown
    asked: Point  # with zero for the unknown
    textbook: Point
    point: Point
    simulation: Simulation | None

    @property
    def mc_error(self) -> float:
        return self.simulation.chance(*self.point[:2]).mc_error if self.simulation else 0.0


def solve(plan: Plan, unknown: Unknown, asked: Point, seed: int | None) -> Solved:
    """Without a seed, by the formula alone."""
    textbook = _solve(plan, unknown, asked, partial(textbook_power, plan), asked, 1e-10, 10**8)
    if seed is None:
        return Solved(plan, unknown, asked, textbook, textbook, None)
    too_many = phrase(
        "At most {} clusters are simulated. Use {method}.", f"{MAX_SIMULATED_CLUSTERS:,}", method="formula"
    )
    if textbook.n_clusters > MAX_SIMULATED_CLUSTERS:
        limit = f" {size_limit(plan, textbook.effect, MAX_SIMULATED_CLUSTERS)}" * (unknown == "n_clusters")
        raise ClusterateError(f"The trial would have about {textbook.n_clusters:,} clusters.{limit}", too_many)
    simulation, tolerance = Simulation(plan, seed), 1e-4 if plan.control_rate is None else 1.5e-3

    def simulated_power(effect: float, m: int) -> float:
        return simulation.chance(effect, m).power

    try:
        point = _solve(plan, unknown, asked, simulated_power, textbook, tolerance, MAX_SIMULATED_CLUSTERS)
    except DesignError as error:
        if unknown == "n_clusters" and message_of(error).kind == "out_of_reach":
            raise DesignError(message_of(error).cause, too_many) from None
        raise
    return Solved(plan, unknown, asked, textbook, point, simulation)


def _solve(
    plan: Plan, unknown: Unknown, asked: Point, power_of: PowerOf, start: Point, tolerance: float, most: int
) -> Point:
    effect, m, power = asked
    if unknown == "effect":
        return Point(solve_effect(plan, power_of, m, power, tolerance, start.effect), m, power)
    if unknown == "n_clusters":
        m = solve_clusters(plan, power_of, effect, power, most, start.n_clusters)
    return Point(effect, m, power_of(effect, m))
