"""Find the effect or the number of clusters that gives some power, from any function that gives power."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from clusterate._errors import DesignError
from clusterate._planning.power.plan import Plan
from clusterate._planning.power.textbook import std_err, textbook_power

PowerOf = Callable[[float, int], float]


def _next_guess(plan: Plan, tried: dict[float, float], target: float, exponent: float) -> float:
    """On the probit scale, power is nearly linear in the effect, and in the root of the number of clusters."""

    def distance(power: float) -> float:
        return max(float(special.ndtri(np.clip(power, 1e-4, 1 - 1e-4)) - special.ndtri(plan.tail)), 0.05)

    below, above = ([x for x, power in tried.items() if (power >= target) == is_above] for is_above in (False, True))
    if not (below and above):
        nearest = max(below) if below else min(above)
        return float(nearest * np.clip((distance(target) / distance(tried[nearest])) ** exponent, 0.25, 4))
    low, high = max(below), min(above)
    rise = distance(tried[high]) - distance(tried[low])
    share = (distance(target) - distance(tried[low])) / rise if rise > 0 else 0.5
    return low + (high - low) * float(np.clip(share, 0.05, 0.95))


def solve_effect(plan: Plan, power_of: PowerOf, m: int, target: float, tolerance: float, start: float = 0.0) -> float:
    """`tolerance` is in power."""
    rate, sign = plan.control_rate, plan.direction
    largest = 1e6 * std_err(plan, 0, m) if rate is None else 1 - rate if sign > 0 else rate
    size, tried = min(abs(start) or 3 * std_err(plan, 0, m), largest), {}
    for _ in range(60):
        tried[size] = power_of(sign * size, m)
        if abs(tried[size] - target) <= tolerance:
            break
        if size == largest and tried[size] < target:
            raise _no_effect_suffices(plan, sign * size, m, tried[size], target)
        size = min(_next_guess(plan, tried, target, 1), largest)
    return sign * min(tried, key=lambda size: abs(tried[size] - target))


def solve_clusters(plan: Plan, power_of: PowerOf, effect: float, target: float, most: int, start: int = 0) -> int:
    """A multiple of `plan.step` that has the power, where the one before it does not."""
    step, fewest, most = plan.step, plan.fewest, max(most - most % plan.step, plan.fewest)
    low, high, m = fewest - step, most + step, min(max(start, fewest), most)
    tried: dict[float, float] = {}
    while high - low > step:
        tried[m] = power_of(effect, m)
        low, high = (low, m) if tried[m] >= target else (m, high)
        m = min(max(step * math.ceil(_next_guess(plan, tried, target, 2) / step), low + step), high - step)
    if high > most:
        cause = f"Even {most:,} clusters have only {tried[most]:.0%} power for an effect of {effect:g}."
        raise DesignError(f"{cause} {size_limit(plan, effect, most)}", "Plan for a larger effect.", kind="out_of_reach")
    return high


def size_limit(plan: Plan, effect: float, m: int) -> str:
    ceiling = textbook_power(replace(plan, mean_size=1e9), effect, m)
    if ceiling > 0.995:
        return "Larger clusters would help."
    return f"The ICC of {plan.icc:.3g} holds power to {ceiling:.0%} by the formula, however large the clusters are."


def _no_effect_suffices(plan: Plan, effect: float, m: int, reached: float, target: float) -> DesignError:
    extreme = "the largest effect" if plan.control_rate is None else f"a change to {plan.control_rate + effect:.0%}"
    cause = f"No effect has {target:.0%} power with {m:,} clusters: even {extreme} has {reached:.0%}."
    return DesignError(f"{cause} {size_limit(plan, effect, m)}", "Add clusters.", kind="out_of_reach")
