"""Evaluate a formula's expressions on complete rows, with formulaic, after putting the types in order."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS, C, encode_contrasts

from clusterate._errors import ClusterateError, DataError, FormulaError, counted, first_few
from clusterate._formula import Expression
from clusterate._formula.operators import OPERAND_CASTS, compile_with_casts
from clusterate._formula.tokens import first_line
from clusterate._reduction.cells import check_categories, check_size, unsupported_type
from clusterate._reduction.groups import Floats
from clusterate._reduction.labels import encode, holds_numbers, holds_times, label_text

Variables = Mapping[str, "pd.Series[Any]"]
Factors = tuple[Expression, ...]
_Column = TypeVar("_Column")

_BASES = ("bs", "cc", "cr", "cs", "poly", "hashed")


def evaluate(expression: Expression, variables: Variables, is_declared_categorical: bool = False) -> Any:
    """A covariate as formulaic can safely take it: doubles, a basis, or categories that all occur."""
    name, n_rows = expression.name, len(variables[expression.columns[0]])
    value = _run(expression, variables)
    raw = getattr(value, "__wrapped__", value)
    if isinstance(value, FactorValues) and (isinstance(raw, dict) or _is_categorical(value)):
        if isinstance(raw, dict) or len(raw) == n_rows:
            return value
    elif _shape(raw)[:1] == (n_rows,) and np.ndim(raw) == 2:
        return value
    column = _one_per_row(expression, raw, n_rows)
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if is_declared_categorical or (is_categorical and (expression.categorical or expression.code)):
        return _categorical(name, column)
    if not is_categorical and holds_numbers(column.dropna().to_numpy()):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    levels = _levels(name, column)
    values = np.asarray(levels.cat.categories)
    if holds_times(values):
        raise DataError(f"{unsupported_type(name, 'date or time')} If it is a category, write C({name}).")
    check_categories(name, values, np.bincount(levels.cat.codes))
    return _categorical(name, levels)


def evaluate_column(expression: Expression, variables: Variables) -> "pd.Series[Any]":
    """For an outcome or treatment, which must give one value a row."""
    value = _run(expression, variables)
    return _one_per_row(expression, getattr(value, "__wrapped__", value), len(variables[expression.columns[0]]))


def _run(expression: Expression, variables: Variables) -> Any:
    if expression.code is None:
        return variables[expression.columns[0]]
    names = {Expression.alias(i): _operand(expression, name, variables) for i, name in enumerate(expression.columns)}
    try:
        with np.errstate(all="ignore"):
            return eval(compile_with_casts(expression.code), {**_functions(expression.name), **names})
    except ClusterateError:
        raise
    except Exception as error:  # the user's own code can raise anything
        raise FormulaError(
            f"{expression.name!r} cannot be computed: {first_line(error)}. Correct it, or compute it as a column first."
        ) from error


def _operand(expression: Expression, name: str, variables: Variables) -> "pd.Series[Any]":
    """A copy, since the code may write to it. Outside C(), numbers are doubles and unordered categories are text."""
    column = variables[name]
    if name in expression.categorical:
        return column.copy()
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column.copy()
    values = np.asarray(column)
    return pd.Series(values.astype(np.float64) if holds_numbers(values) else values, copy=True)


def _functions(name: str) -> dict[str, Any]:
    """What the expression called `name` may use."""
    return {
        **TRANSFORMS,
        **OPERAND_CASTS,
        **{basis: _limited(name, TRANSFORMS[basis]) for basis in _BASES},
        "C": lambda data, *args, **options: _categorical(name, data, *args, **options),
        "exp10": lambda x: np.power(10.0, x),  # formulaic's is x**10
        "pd": pd,
    }


def _limited(name: str, basis: Callable[..., Any]) -> Callable[..., Any]:
    def call(x: Any, *args: Any, **options: Any) -> Any:
        for size in (*args[:3], *(options.get(key, 0) for key in ("df", "degree", "levels", "knots"))):
            width = len(size) if np.ndim(size) else int(size or 0)
            check_size(width, width * len(x), f" in {name!r}")
        return basis(x, *args, **options)

    return call


def _shape(value: Any) -> tuple[int, ...]:
    return (len(value),) if isinstance(value, list) else getattr(value, "shape", ())


def _one_per_row(expression: Expression, value: Any, n_rows: int) -> "pd.Series[Any]":
    if _shape(value) != (n_rows,):
        raise FormulaError(f"{expression.name!r} must give one value for each row. Compute it as a column first.")
    return pd.Series(value.array if isinstance(value, pd.Series) else value, name=expression.name, copy=False)


def _levels(name: str, data: Any) -> "pd.Series[Any]":
    """Categories that all occur, in their declared or natural order."""
    column = pd.Series(getattr(data, "__wrapped__", data), name=name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), np.asarray(column.cat.categories)
    else:
        labels = encode(column)
        codes, values = labels.codes, labels.values
    check_defined(name, np.where(codes < 0, np.nan, 0.0))
    is_used = np.bincount(codes, minlength=len(values)) > 0
    levels = [_as_written(level) for level in pd.Index(values[is_used])]
    return pd.Series(pd.Categorical.from_codes((np.cumsum(is_used) - 1)[codes], pd.Index(levels, tupleize_cols=False)))


def _as_written(level: object) -> object:
    """A level as a formula would spell it, whether it is stored as 2, 2.0 or Decimal("2.00")."""
    if not isinstance(level, float | Decimal):
        return level
    return int(level) if float(level).is_integer() else float(level)


def _categorical(name: str, data: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    """formulaic's C(), with its arguments checked while the expression's name is at hand."""
    column = _levels(name, data)
    width = len(column.cat.categories if levels is None else levels) - 1
    check_size(width, width * len(column), f" in {name!r}")
    if levels is not None:
        unlisted = [label_text(level) for level in column.cat.categories if level not in list(levels)]
        if unlisted:
            raise FormulaError(f"The levels in {name!r} leave out {first_few(unlisted)}. List every value that occurs.")
        column = column.cat.set_categories(list(levels))
    if contrasts is not None:
        encode_contrasts(column[:1], contrasts, reduced_rank=True, output="pandas")
    return C(column, contrasts, **options)


def _is_categorical(value: Any) -> bool:
    return isinstance(value, FactorValues) and value.__formulaic_metadata__.kind is Factor.Kind.CATEGORICAL


def check_defined(name: str, values: Floats) -> Floats:
    n_undefined = int(np.count_nonzero(~np.isfinite(values)))
    if n_undefined:
        raise DataError(
            f"{name!r} is infinite or undefined in {counted(n_undefined, 'row')}, as the log of zero would be. "
            "Change the transformation, or set those values to missing."
        )
    return values


def by_name(columns: Iterable[tuple[str, _Column]]) -> dict[str, _Column]:
    named: dict[str, _Column] = {}
    for name, values in columns:
        if name in named:
            raise FormulaError(f"Two covariates would both be named {name!r}. Remove one, or rename that column.")
        named[name] = values
    return named


def term_columns(
    terms: Sequence[Factors], values: Mapping[Expression, Any], n_others: int = 0
) -> dict[Factors, list[tuple[str, Floats]]]:
    """Each term's named columns. `n_others` further columns count towards the limit."""
    terms = sorted(terms, key=len)
    first = next(iter(values.values()))
    n_rows = len(next(iter(first.values())) if isinstance(first, dict) else first)
    _check_width(terms, values, n_rows, n_others)
    # Keys that no name or label holds keep a column named "1" or "a:b" apart from formulaic's own.
    factors = list(values)
    keys = {factor: f"\0{position}\0" for position, factor in enumerate(factors)}
    lookups = [Term([Factor(keys[factor], eval_method="lookup") for factor in term]) for term in terms]
    try:
        with np.errstate(all="ignore"):
            matrix = SimpleFormula([Term([Factor("1", eval_method="literal")]), *lookups]).get_model_matrix(
                pd.DataFrame(index=pd.RangeIndex(n_rows)),
                context={keys[factor]: value for factor, value in values.items()},
                na_action="ignore",
                materializer="pandas",
            )
        arrays = {key: np.asarray(column, dtype=np.float64) for key, column in matrix.__wrapped__.items()}
    except Exception as error:  # a matrix from the user's own code can hold anything
        raise FormulaError(
            f"The covariates cannot be coded: {first_line(error)}. Compute them as columns first."
        ) from error
    columns = {}
    for term, coded in zip(terms, matrix.model_spec.structure[1:], strict=True):
        names = [re.sub("\0([0-9]+)\0", lambda match: factors[int(match[1])].name, key) for key in coded.columns]
        named = [(name, check_defined(name, arrays[key])) for name, key in zip(names, coded.columns, strict=True)]
        # A category with one level gives no column. Zeros get it reported like any other constant.
        columns[term] = named or [(_term_name(term), np.zeros(n_rows))]
    return columns


def _term_name(term: Factors) -> str:
    return ":".join(factor.name for factor in term)


def _check_width(terms: Sequence[Factors], values: Mapping[Expression, Any], n_rows: int, n_others: int) -> None:
    """Count the columns before making them. A term brings every margin of its categories that no earlier term has."""
    widths = {factor: _width(value) for factor, value in values.items()}
    has_margin = {factor: _is_categorical(value) for factor, value in values.items()}
    spanned: set[frozenset[Expression]] = {frozenset()}
    counts = dict.fromkeys(terms, 0)
    for term in terms:
        check_size(math.prod(widths[f] + has_margin[f] for f in term) - 1, cause=f" in {_term_name(term)!r}")
        for choice in product(*((factor, None) if has_margin[factor] else (factor,) for factor in term)):
            margin = frozenset(filter(None, choice))
            if margin not in spanned:
                spanned.add(margin)
                counts[term] += math.prod(widths[factor] for factor in margin)
    total, widest = sum(counts.values()) + n_others, max(terms, key=counts.__getitem__)
    check_size(total, total * n_rows, f", {counts[widest]:,} of them from {_term_name(widest)!r}")


def _width(value: Any) -> int:
    """A category's columns without its reference level."""
    raw = getattr(value, "__wrapped__", value)
    if isinstance(raw, dict):
        return len(raw)
    if _is_categorical(value):
        return max(len(raw.cat.categories) - 1 if isinstance(raw, pd.Series) else int(raw.max()), 1)
    return int(np.shape(raw)[1]) if np.ndim(raw) > 1 else 1
