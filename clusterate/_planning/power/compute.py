"""The figures of power(): the textbook's formula, and the search for an effect or a number of clusters.

The search takes any function that gives power. It runs on the formula and then, if asked, on the simulation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from clusterate._errors import ClusterateError, DesignError, message_of
from clusterate._limits import MAX_SIMULATED_CLUSTERS
from clusterate._messages import phrase
from clusterate._planning.power.plan import LARGEST_SIZE, MAX_CLUSTERS, TrialPlan
from clusterate._planning.power.simulation import PowerSimulation

Unknown = Literal["effect", "n_clusters", "power"]
PowerFunction = Callable[[float, int], float]  # of an effect and a number of clusters

_MAX_GUESSES = 60  # of an effect


class PowerCurvePoint(NamedTuple):
    """An effect, a number of clusters, and the power of so many clusters to detect it."""

    effect: float
    n_clusters: int
    power: float


@dataclass(frozen=True, eq=False)
class PowerCalculation:
    """A plan and its solutions."""

    plan: TrialPlan
    unknown: Unknown
    textbook_solution: PowerCurvePoint
    solution: PowerCurvePoint  # the simulation's if there is one, and otherwise the textbook's
    simulation: PowerSimulation | None

    @property
    def mc_error(self) -> float:
        """The Monte Carlo error of the solution's power, which is zero for the formula."""
        if self.simulation is None:
            return 0.0
        return self.simulation.mc_error(self.solution.effect, self.solution.n_clusters)


def calculate(plan: TrialPlan, unknown: Unknown, asked: PowerCurvePoint, seed: int | None) -> PowerCalculation:
    """The solution by the formula and, if there is a seed, by simulation. `asked` has zero for the unknown."""
    formula = partial(textbook_power, plan)
    textbook = _solve(plan, unknown, asked, formula, start=asked, tolerance=1e-10, most_clusters=MAX_CLUSTERS)
    if seed is None:
        return PowerCalculation(plan, unknown, textbook, textbook, None)

    use_formula = phrase(
        "At most {} clusters are simulated. Use {method}.", f"{MAX_SIMULATED_CLUSTERS:,}", method="formula"
    )
    if textbook.n_clusters > MAX_SIMULATED_CLUSTERS:
        cause = f"The trial would have about {textbook.n_clusters:,} clusters."
        if unknown == "n_clusters":
            cause += f" {_advice_on_size(plan, textbook.effect, MAX_SIMULATED_CLUSTERS)}"
        raise ClusterateError(cause, use_formula)

    simulation = PowerSimulation(plan, seed)
    # A 0/1 outcome is simulated afresh for each effect, so its search stops sooner.
    tolerance = 1e-4 if plan.control_rate is None else 1.5e-3
    try:
        simulated = _solve(plan, unknown, asked, simulation.power, textbook, tolerance, MAX_SIMULATED_CLUSTERS)
    except DesignError as error:
        message = message_of(error)
        if unknown == "n_clusters" and message.kind == "out_of_reach":
            raise DesignError(message.cause, use_formula) from None
        raise
    return PowerCalculation(plan, unknown, textbook, simulated, simulation)


def textbook_power(plan: TrialPlan, effect: float, n_clusters: int) -> float:
    """The power by the usual formula: the noncentral t distribution's mass in each tail that the test rejects in."""
    df = plan.df(n_clusters)
    noncentrality = effect / _textbook_std_err(plan, effect, n_clusters)
    sides = np.array(plan.tested_signs)
    lower_critical_value = special.stdtrit(df, plan.tail_alpha)
    tails = special.nctdtr(df, -sides * noncentrality, lower_critical_value)

    # SciPy gives NaN far out in the tails, where the mass is 1 on the effect's side and 0 on the other.
    limits = np.where(sides * noncentrality > 0, 1.0, 0.0)
    tails = np.where(np.isnan(tails), limits, tails)
    return float(min(tails.sum(), 1.0))


def _textbook_std_err(plan: TrialPlan, effect: float, n_clusters: int) -> float:
    """The standard error of the estimated effect, at exactly the planned shares."""
    shares = np.array([1 - plan.treated_share, plan.treated_share])
    row_variance = (plan.arm_variances(effect) / shares).sum()
    return float(np.sqrt(row_variance * plan.relative_variance(plan.mean_size, plan.size_cv) / n_clusters))


def _solve(
    plan: TrialPlan,
    unknown: Unknown,
    asked: PowerCurvePoint,
    power_of: PowerFunction,
    start: PowerCurvePoint,
    tolerance: float,
    most_clusters: int,
) -> PowerCurvePoint:
    """`asked`, with its unknown filled in by a search from `start`. `tolerance` is in power."""
    effect, n_clusters, target = asked
    if unknown == "effect":
        effect = _solve_effect(plan, power_of, n_clusters, target, tolerance, start.effect)
        return PowerCurvePoint(effect, n_clusters, target)
    if unknown == "n_clusters":
        n_clusters = _solve_clusters(plan, power_of, effect, target, most_clusters, start.n_clusters)
    return PowerCurvePoint(effect, n_clusters, power_of(effect, n_clusters))


def _solve_effect(
    plan: TrialPlan, power_of: PowerFunction, n_clusters: int, target: float, tolerance: float, start: float
) -> float:
    """An effect whose power is within `tolerance` of the target, or else the nearest of those that were tried."""
    sign = plan.direction
    std_err = _textbook_std_err(plan, 0, n_clusters)
    if plan.control_rate is None:
        largest = 1e6 * std_err
    elif sign > 0:
        largest = 1 - plan.control_rate
    else:
        largest = plan.control_rate

    first_guess = abs(start) or 3 * std_err
    magnitude = min(first_guess, largest)
    powers: dict[float, float] = {}
    for _ in range(_MAX_GUESSES):
        power = power_of(sign * magnitude, n_clusters)
        powers[magnitude] = power
        if abs(power - target) <= tolerance:
            break
        if magnitude == largest and power < target:
            raise _no_effect_suffices(plan, sign * magnitude, n_clusters, power, target)
        magnitude = min(_next_guess(plan, powers, target, exponent=1), largest)
    nearest = min(powers, key=lambda tried: abs(powers[tried] - target))
    return sign * nearest


def _solve_clusters(
    plan: TrialPlan, power_of: PowerFunction, effect: float, target: float, most: int, start: int
) -> int:
    """A multiple of `plan.step` that has the power, where the one before it does not."""
    step = plan.step
    fewest = plan.fewest_clusters
    most = max(most - most % step, fewest)

    # The answer lies between these two, which begin one step outside the range.
    too_few = fewest - step
    enough = most + step
    n_clusters = min(max(start, fewest), most)
    powers: dict[float, float] = {}
    while enough - too_few > step:
        powers[n_clusters] = power_of(effect, n_clusters)
        if powers[n_clusters] >= target:
            enough = n_clusters
        else:
            too_few = n_clusters
        guess = step * math.ceil(_next_guess(plan, powers, target, exponent=2) / step)
        n_clusters = min(max(guess, too_few + step), enough - step)

    if enough > most:
        cause = f"Even {most:,} clusters have only {powers[most]:.0%} power for an effect of {effect:g}."
        advice = _advice_on_size(plan, effect, most)
        raise DesignError(f"{cause} {advice}", "Plan for a larger effect.", kind="out_of_reach")
    return enough


def _next_guess(plan: TrialPlan, powers: dict[float, float], target: float, exponent: float) -> float:
    """The next effect or number of clusters to try, from the powers of those tried so far.

    On the probit scale, power is nearly linear in the effect (`exponent` 1), and in the root of the number of clusters
    (`exponent` 2). The guess is extrapolated until there are tries on both sides of the target, and then interpolated.
    """
    target_shift = _probit_shift(plan, target)
    too_low = [tried for tried, power in powers.items() if power < target]
    high_enough = [tried for tried, power in powers.items() if power >= target]
    if not (too_low and high_enough):
        nearest = max(too_low) if too_low else min(high_enough)
        factor = (target_shift / _probit_shift(plan, powers[nearest])) ** exponent
        return float(nearest * np.clip(factor, 0.25, 4))

    low = max(too_low)
    high = min(high_enough)
    low_shift = _probit_shift(plan, powers[low])
    rise = _probit_shift(plan, powers[high]) - low_shift
    fraction = 0.5
    if rise > 0:
        fraction = (target_shift - low_shift) / rise
    return low + (high - low) * float(np.clip(fraction, 0.05, 0.95))


def _probit_shift(plan: TrialPlan, power: float) -> float:
    """The effect, in standard errors, at which a normal test has this power. It is kept finite and above zero."""
    shift = special.ndtri(np.clip(power, 1e-4, 1 - 1e-4)) - special.ndtri(plan.tail_alpha)
    return max(float(shift), 0.05)


def _advice_on_size(plan: TrialPlan, effect: float, n_clusters: int) -> str:
    """A sentence that says whether larger clusters would bring the power within reach."""
    ceiling = textbook_power(replace(plan, mean_size=LARGEST_SIZE), effect, n_clusters)
    if ceiling > 0.995 and plan.has_block_risks:
        return "Larger clusters may help, but the effect also varies with the blocks' risks."
    if ceiling > 0.995:
        return "Larger clusters would help."
    return f"The ICC of {plan.icc:.3g} holds power to {ceiling:.0%} by the formula, however large the clusters are."


def _no_effect_suffices(plan: TrialPlan, effect: float, n_clusters: int, power: float, target: float) -> DesignError:
    """The error for the largest possible `effect`, whose `power` is short of the target."""
    extreme = "the largest effect"
    if plan.control_rate is not None:
        extreme = f"a change to {plan.control_rate + effect:.0%}"
    cause = f"No effect has {target:.0%} power with {n_clusters:,} clusters: even {extreme} has {power:.0%}."
    return DesignError(f"{cause} {_advice_on_size(plan, effect, n_clusters)}", "Add clusters.", kind="out_of_reach")
