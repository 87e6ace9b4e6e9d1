"""Tests and intervals from an estimate, its standard error and a t or normal reference."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from clusterate._errors import ClusterateError, warn
from clusterate._reduction.groups import Floats


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ClusterateError(f"alpha must lie between 0 and 1, not {alpha!r}. For a 95% interval, use alpha=0.05.")
    if alpha >= 0.8:
        warn(f"alpha={alpha} gives a {1 - alpha:.0%} interval. For {alpha:.0%}, use alpha={1 - alpha:.3g}.")


def check_null(null: float) -> None:
    if not (isinstance(null, Real) and abs(null) < 1e70):
        raise ClusterateError(f"null must be the effect to test, a number of ordinary size, not {null!r}.")


def critical_value(df: Any, alpha: float) -> Floats:
    check_alpha(alpha)
    return -np.where(np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(df, alpha / 2))


def two_sided_pvalue(statistic: Any, df: Any) -> Floats:
    lower = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(lower), special.stdtr(df, lower))


def wald_columns(estimate: Floats, std_err: Floats, df: Floats, alpha: float) -> dict[str, Floats]:
    """The numeric columns of tidy()."""
    statistic, margin = estimate / std_err, critical_value(df, alpha) * std_err
    return {
        "estimate": estimate,
        "std_err": std_err,
        "df": df,
        "statistic": statistic,
        "pvalue": two_sided_pvalue(statistic, df),
        "ci_lower": estimate - margin,
        "ci_upper": estimate + margin,
    }
