"""Evaluate a formula's expressions on complete rows, with formulaic, after putting the types in order."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from clusterate._errors import DataError, FormulaError, counted
from clusterate._formula import Expression
from clusterate._formula.tokens import first_line
from clusterate._reduction.cells import check_size
from clusterate._reduction.groups import Floats

Variables = Mapping[str, "pd.Series[Any]"]


def evaluate(expression: Expression, variables: Variables) -> Any:
    if expression.code is None:
        return variables[expression.columns[0]]
    names = {Expression.alias(i): _operand(expression, name, variables) for i, name in enumerate(expression.columns)}
    try:
        with np.errstate(all="ignore"):
            return stateful_eval(expression.code, {**TRANSFORMS, **names}, None, None, None)
    except Exception as error:  # the user's own code can raise anything
        raise FormulaError(
            f"{expression.name!r} cannot be computed: {first_line(error)}. Correct it, or compute it as a column first."
        ) from error


def _operand(expression: Expression, name: str, variables: Variables) -> "pd.Series[Any]":
    """A copy, since the code may write to it. Outside C(), categories are their plain values."""
    column = variables[name]
    if isinstance(column.dtype, pd.CategoricalDtype) and name not in expression.categorical:
        return pd.Series(np.asarray(column))
    return column.copy()


def evaluate_column(expression: Expression, variables: Variables) -> "pd.Series[Any]":
    """For an outcome or treatment, which must give one value a row."""
    value = evaluate(expression, variables)
    values = np.asarray(getattr(value, "__wrapped__", value))
    if values.shape != variables[expression.columns[0]].shape:
        raise FormulaError(f"{expression.name!r} must give one value for each row. Compute it as a column first.")
    return pd.Series(values, name=expression.name)


def check_defined(name: str, values: Floats) -> Floats:
    n_undefined = np.count_nonzero(~np.isfinite(values))
    if n_undefined:
        raise DataError(
            f"{name!r} is infinite or undefined in {counted(n_undefined, 'row')}, as the log of zero would be. "
            "Change the transformation, or set those values to missing."
        )
    return values


def covariate_matrix(terms: tuple[tuple[Expression, ...], ...], variables: Variables) -> dict[str, Floats]:
    """The terms' columns by name, coded as in a model with an intercept."""
    n_rows = len(next(iter(variables.values())))
    factors = {
        factor.name: _as_factor(factor, evaluate(factor, variables), n_rows) for term in terms for factor in term
    }
    widths = {name: _width(value) for name, value in factors.items()}
    term_widths = [math.prod(widths[factor.name] for factor in term) for term in terms]
    widest = ":".join(factor.name for factor in terms[int(np.argmax(term_widths))])
    check_size(sum(term_widths), sum(term_widths) * n_rows, f", {max(term_widths):,} of them from {widest!r}")
    intercept = Term([Factor("1", eval_method="literal")])
    # The prefix keeps a column named "1" or "Intercept" apart from formulaic's own.
    lookups = [Term([Factor("\0" + factor.name, eval_method="lookup") for factor in term]) for term in terms]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = SimpleFormula([intercept, *lookups]).get_model_matrix(
                pd.DataFrame(index=pd.RangeIndex(n_rows)),
                context={"\0" + name: value for name, value in factors.items()},
                na_action="ignore",
                materializer="pandas",
            )
    except Exception as error:  # contrasts and levels are the user's own code too
        raise FormulaError(
            f"The covariates cannot be coded: {first_line(error)}. Check the arguments of C()."
        ) from error
    columns = {name.replace("\0", ""): np.asarray(matrix[name], dtype=np.float64) for name in matrix.columns[1:]}
    return {name: check_defined(name, values) for name, values in columns.items()}


def _as_factor(expression: Expression, value: Any, n_rows: int) -> Any:
    """Leave formulaic's own factors as they are; make text categorical and all else doubles."""
    raw = getattr(value, "__wrapped__", value)
    if isinstance(raw, dict):
        return value
    if np.shape(raw)[:1] != (n_rows,):
        raise FormulaError(f"{expression.name!r} must give a value for each row. Compute it as a column first.")
    is_categorical = isinstance(value, FactorValues) and value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL
    if not is_categorical and (np.ndim(raw) > 1 or getattr(raw, "dtype", np.dtype(object)).kind in "biuf"):
        return value if np.ndim(raw) > 1 else np.asarray(raw, dtype=np.float64)
    check_defined(expression.name, np.where(pd.isna(raw), np.nan, 0.0))
    return value if is_categorical else pd.Series(pd.Categorical(raw)).cat.remove_unused_categories()


def _width(value: Any) -> int:
    raw = getattr(value, "__wrapped__", value)
    if isinstance(raw, dict):
        return len(raw)
    if np.ndim(raw) > 1:
        return int(np.shape(raw)[1])
    return 1 if type(value) is np.ndarray else pd.Series(raw).nunique()
