"""Tests and intervals from an estimate, its standard error and a t or normal reference."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from clusterate._design import Floats
from clusterate._errors import ClusterateError

# Our name, statsmodels' name, and the name in words.
ADJUSTMENTS = {"bh": ("fdr_bh", "Benjamini-Hochberg"), "holm": ("holm", "Holm")}


def with_adjusted_pvalues(frame: pd.DataFrame, adjust: str | None) -> pd.DataFrame:
    """The rows that have a p-value are one family."""
    if adjust is not None:
        from statsmodels.stats.multitest import multipletests

        adjusted, is_estimated = np.full(len(frame), np.nan), frame["pvalue"].notna().to_numpy()
        adjusted[is_estimated] = multipletests(frame["pvalue"][is_estimated], method=ADJUSTMENTS[adjust][0])[1]
        frame.insert(list(frame.columns).index("ci_upper") + 1, "pvalue_adjusted", adjusted)
    return frame


def check_null(null: float) -> None:
    if not (isinstance(null, Real) and abs(null) < 1e70):
        raise ClusterateError(f"null must be the effect to test, a number of ordinary size, not {null!r}.")


def critical_value(df: Any, alpha: float) -> Floats:
    return -np.where(np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(df, alpha / 2))


def two_sided_pvalue(statistic: Any, df: Any) -> Floats:
    lower = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(lower), special.stdtr(df, lower))


def wald_row(
    estimate: float, std_err: float, df: float, alpha: float, is_log: bool = False, null: float = 0.0
) -> dict[str, float]:
    """The numbers of a row of tidy(). A log is tested as it is, and shown as its ratio."""
    statistic, margin = (estimate - null) / std_err, float(critical_value(df, alpha)) * std_err
    lower, upper = estimate - margin, estimate + margin
    if is_log:
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper]).tolist()
        std_err *= estimate
    return {
        "estimate": estimate,
        "std_err": std_err,
        "df": float(df),
        "statistic": statistic,
        "pvalue": float(two_sided_pvalue(statistic, df)),
        "ci_lower": lower,
        "ci_upper": upper,
    }
