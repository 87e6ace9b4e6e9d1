"""Evaluate a formula's expressions on complete rows, with formulaic, after putting the types in order."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS, C, encode_contrasts

from clusterate._design import Floats, Labels, label_text
from clusterate._errors import ClusterateError, DataError, FormulaError
from clusterate._formula import Expression
from clusterate._formula.operators import OPERAND_CASTS, compile_with_casts
from clusterate._formula.tokens import first_line
from clusterate._messages import Message, counted, first_few
from clusterate._rows.encoding import encode, holds_numbers, holds_times
from clusterate._rows.gate import check_categories
from clusterate._rows.refusals import check_size, date_as_covariate

Variables = Mapping[str, "pd.Series[Any]"]

_BASES = ("bs", "cc", "cr", "cs", "poly", "hashed")


def evaluate(expression: Expression, variables: Variables, notes: list[Message], is_declared_categorical: bool) -> Any:
    """A covariate as formulaic can safely take it: doubles, a basis, or categories that all occur."""
    name = expression.name
    n_rows = len(variables[expression.columns[0]])
    value = _run(expression, variables)
    raw = getattr(value, "__wrapped__", value)
    if isinstance(value, FactorValues) and (isinstance(raw, dict) or is_categorical_factor(value)):
        if isinstance(raw, dict) or len(raw) == n_rows:
            return value
    elif _shape(raw)[:1] == (n_rows,) and np.ndim(raw) == 2:
        return value
    column = _one_per_row(expression, raw, n_rows)
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if is_declared_categorical or (is_categorical and (expression.categorical or expression.code)):
        return as_categorical(name, column)
    if not is_categorical and holds_numbers(column.dropna().to_numpy()):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    levels = _levels(name, column)
    values = np.asarray(levels.cat.categories)
    if holds_times(values):
        raise date_as_covariate(name)
    notes += check_categories(name, values, np.bincount(levels.cat.codes))
    return as_categorical(name, levels)


def evaluate_column(expression: Expression, variables: Variables) -> "pd.Series[Any]":
    """The values of an outcome, a treatment or a grouping, which must give one for each row."""
    value = _run(expression, variables)
    return _one_per_row(expression, getattr(value, "__wrapped__", value), len(variables[expression.columns[0]]))


def _run(expression: Expression, variables: Variables) -> Any:
    """Whatever the expression's code returns."""
    if expression.code is None:
        return variables[expression.columns[0]]
    names = {Expression.alias(i): _operand(expression, name, variables) for i, name in enumerate(expression.columns)}
    try:
        with np.errstate(all="ignore"):
            return eval(compile_with_casts(expression.code), {**_functions(expression.name), **names})
    except (ClusterateError, MemoryError):
        raise
    except Exception as error:  # the user's own code can raise anything
        cause = f"{expression.name!r} cannot be computed: {first_line(error)}."
        raise FormulaError(cause, "Correct it, or compute it as a column first.") from error


def _operand(expression: Expression, name: str, variables: Variables) -> "pd.Series[Any]":
    """A copy of a column, which the code may write to. Outside C(), numbers are doubles and unordered labels text."""
    column = variables[name]
    if name in expression.categorical:
        return column.copy()
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column.copy()
    values = np.asarray(column)
    if holds_numbers(values):
        values = values.astype(np.float64)
    return pd.Series(values, copy=True)


def _functions(name: str) -> dict[str, Any]:
    """The functions that the expression called `name` may use."""
    return {
        **TRANSFORMS,
        **OPERAND_CASTS,
        **{basis: _limited(name, TRANSFORMS[basis]) for basis in _BASES},
        "C": lambda data, *args, **options: as_categorical(name, data, *args, **options),
        "exp10": lambda x: np.power(10.0, x),  # formulaic's is x**10
        "pd": pd,
    }


def _limited(name: str, basis: Callable[..., Any]) -> Callable[..., Any]:
    """The basis function, refusing too many columns before it makes them."""

    def call(x: Any, *args: Any, **options: Any) -> Any:
        named_sizes = [options.get(key, 0) for key in ("df", "degree", "levels", "knots")]
        for size in (*args[:3], *named_sizes):
            width = len(size) if np.ndim(size) else int(size or 0)
            check_size(width, width * len(x), f" in {name!r}")
        return basis(x, *args, **options)

    return call


def _shape(value: Any) -> tuple[int, ...]:
    return (len(value),) if isinstance(value, list) else getattr(value, "shape", ())


def _one_per_row(expression: Expression, value: Any, n_rows: int) -> "pd.Series[Any]":
    if _shape(value) != (n_rows,):
        raise FormulaError(f"{expression.name!r} must give one value for each row.", "Compute it as a column first.")
    if isinstance(value, pd.Series):
        value = value.array  # without its index
    return pd.Series(value, name=expression.name, copy=False)


def _levels(name: str, data: Any) -> "pd.Series[Any]":
    """Categories that all occur, in their declared or natural order."""
    column = pd.Series(getattr(data, "__wrapped__", data), name=name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = Labels(column.cat.codes.to_numpy().astype(np.intp), np.asarray(column.cat.categories))
    else:
        labels = encode(column)
    check_defined(name, np.where(labels.codes < 0, np.nan, 0.0))
    is_used = np.bincount(labels.codes, minlength=len(labels.values)) > 0
    levels = [_as_written(level) for level in pd.Index(labels.values[is_used])]
    renumbered = (np.cumsum(is_used) - 1)[labels.codes]
    return pd.Series(pd.Categorical.from_codes(renumbered, pd.Index(levels, tupleize_cols=False)))


def _as_written(level: object) -> object:
    """A level as a formula would spell it, whether it is stored as 2, 2.0 or Decimal("2.00")."""
    if not isinstance(level, float | Decimal):
        return level
    return int(level) if float(level).is_integer() else float(level)


def as_categorical(name: str, data: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    """formulaic's C(), with its arguments checked while the expression's name is at hand."""
    column = _levels(name, data)
    all_levels = column.cat.categories if levels is None else levels
    width = len(all_levels) - 1
    check_size(width, width * len(column), f" in {name!r}")
    if levels is not None:
        unlisted = [label_text(level) for level in column.cat.categories if level not in list(levels)]
        if unlisted:
            cause = f"The levels in {name!r} leave out {first_few(unlisted)}."
            raise FormulaError(cause, "List every value that occurs.")
        column = column.cat.set_categories(list(levels))
    # Left to find the levels, formulaic calls astype("category"), during which pandas ignores every UserWarning. With
    # several threads, that filter can outlive the call and hide this package's warnings for good.
    categories = column.cat.categories
    if contrasts is not None:
        encode_contrasts(column[:1], contrasts, levels=categories, reduced_rank=True, output="pandas")
    return C(column, contrasts, levels=categories, **options)


def is_categorical_factor(value: Any) -> bool:
    return isinstance(value, FactorValues) and value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL


def check_defined(name: str, values: Floats) -> Floats:
    """The values, unless some are infinite or NaN."""
    n_undefined = int(np.count_nonzero(~np.isfinite(values)))
    if n_undefined:
        cause = f"{name!r} is infinite or undefined in {counted(n_undefined, 'row')}, as the log of zero would be."
        raise DataError(cause, "Change the transformation, or set those values to missing.")
    return values
