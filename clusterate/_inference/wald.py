"""Tests and intervals from an estimate, its standard error and a t or normal reference."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from clusterate._design import Floats
from clusterate._errors import ClusterateError


def check_null(null: float) -> None:
    if not (isinstance(null, Real) and abs(null) < 1e70):
        raise ClusterateError(f"null must be the effect to test, a number of ordinary size, not {null!r}.")


def critical_value(df: Any, alpha: float) -> Floats:
    return -np.where(np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(df, alpha / 2))


def two_sided_pvalue(statistic: Any, df: Any) -> Floats:
    lower = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(lower), special.stdtr(df, lower))


def wald_row(estimate: float, std_err: float, df: float, alpha: float) -> dict[str, float]:
    """The numbers of a row of tidy()."""
    statistic, margin = estimate / std_err, float(critical_value(df, alpha)) * std_err
    return {
        "estimate": estimate,
        "std_err": std_err,
        "df": float(df),
        "statistic": statistic,
        "pvalue": float(two_sided_pvalue(statistic, df)),
        "ci_lower": estimate - margin,
        "ci_upper": estimate + margin,
    }
