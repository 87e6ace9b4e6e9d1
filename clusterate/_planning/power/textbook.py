"""Power by the usual formula, from the noncentral t distribution."""

import numpy as np
from scipy import special

from clusterate._planning.power.plan import Plan


def std_err(plan: Plan, effect: float, m: int) -> float:
    shares = np.array([1 - plan.treated_share, plan.treated_share])
    return float(
        np.sqrt((plan.arm_variances(effect) / shares).sum() * plan.unexplained(plan.mean_size, plan.size_cv) / m)
    )


def textbook_power(plan: Plan, effect: float, m: int) -> float:
    df, shift = plan.df(m), effect / std_err(plan, effect, m)
    sides = np.array([1, -1] if plan.alternative == "two-sided" else [plan.direction])
    below = special.nctdtr(df, -sides * shift, special.stdtrit(df, plan.tail))
    # SciPy gives NaN far out in the tails.
    return float(min(np.where(np.isnan(below), sides * shift > 0, below).sum(), 1.0))
