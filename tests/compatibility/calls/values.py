"""Results as plain data, which JSON can hold."""

import numpy as np
import pandas as pd

PROSE = {"note", "notes", "description", "correction", "version", "protocol"}


def plain(value):
    """Return the value as lists, dicts and scalars, with ten significant digits and without the fields of prose."""
    if isinstance(value, pd.DataFrame):
        columns = {str(name): list(column) for name, column in value.items()}
        return plain({"columns": list(value.columns), **columns})
    if isinstance(value, pd.Series):
        return plain({"index": list(value.index), "values": list(value)})
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if key not in PROSE}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value):
        return None
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else str(value)
    return value


def fitted(result):
    """Return a fit's model, counts, effects, standard errors and slopes."""
    return {
        "model": type(result.model).__name__,
        "formula": result.model.formula,
        "names": [result.model.endog_names, *result.model.exog_names],
        "counts": [result.nobs, result.n_clusters, result.n_blocks],
        "cov_type": result.cov_type,
        "tidy": result.tidy(0.1),
        "std_errs": result.compare_crse()[["cov_type", "std_err", "df"]],
        "slopes": result.covariate_params,
    }


def inferred(test):
    """Return a test's statistic, p-value and 80% interval."""
    return {"statistic": test.statistic, "pvalue": test.pvalue, "limits": test.conf_int(0.2)}


def randomized(test):
    """Return a randomization test's figures, its seed and its first draws."""
    return inferred(test) | {
        "draws": test.null_distribution[:12],
        "exact": test.exact,
        "n_assignments": len(test.null_distribution),
        "seed": test.seed,
    }
