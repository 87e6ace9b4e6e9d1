"""Read linear hypotheses about the effects, from text or a matrix."""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clusterate._design import Floats
from clusterate._errors import ClusterateError
from clusterate._messages import Message, counted, first_few, warning


class Hypotheses(NamedTuple):
    """The hypotheses that matrix @ effects = values, with a row for each."""

    matrix: Floats
    values: Floats
    names: list[str]
    titles: Sequence[str] = ()  # for a paper, if they differ from the names

    @classmethod
    def of(cls, matrix: Floats, values: Floats, terms: Sequence[str]) -> "Hypotheses":
        """The hypotheses, each named by its weighted sum of the terms."""
        return cls(matrix, values, [_written(row, terms) for row in matrix])


def read_hypotheses(r_matrix: Any, terms: Sequence[str], are_logs: bool, notes: list[Message]) -> Hypotheses:
    """The hypotheses, from text, a list of texts, a matrix, a matrix and its values, or a dict that names each."""
    if isinstance(r_matrix, Mapping) and r_matrix and not set(r_matrix) & set(terms):
        return _from_names(r_matrix, terms, are_logs, notes)
    texts = [r_matrix] if isinstance(r_matrix, str) else r_matrix
    is_text = isinstance(texts, list | tuple) and bool(texts) and all(isinstance(text, str) for text in texts)
    if is_text:
        rows = np.array([row for text in texts for row in _from_text(text, terms)])
        matrix = rows[:, :-1]
        values = 0.0 - rows[:, -1]  # not negation, which would give -0.0
    else:
        matrix, values = _from_numbers(r_matrix, terms)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise _refusal("Each hypothesis needs finite weights, and at least one that is not zero.", terms)
    if are_logs and is_text and values.any() and not any("log(" in text for text in texts):
        value = values[values != 0][0]
        cause = f"Hypotheses about ratios are on the log scale, so {value:g} stands for a ratio of {np.exp(value):.4g}."
        notes.append(warning("log_scale", cause, "For no effect write '= 0', and for a ratio of 1.1, '= log(1.1)'."))
    return Hypotheses.of(matrix, values, terms)


def _from_names(r_matrix: Mapping[Any, Any], terms: Sequence[str], are_logs: bool, notes: list[Message]) -> Hypotheses:
    """The hypotheses in a dict, one under each name."""
    named = {str(name): read_hypotheses(hypothesis, terms, are_logs, notes) for name, hypothesis in r_matrix.items()}
    if any(len(hypothesis.names) > 1 for hypothesis in named.values()):
        raise _refusal("Each name needs one hypothesis.", terms)
    matrix = np.vstack([hypothesis.matrix for hypothesis in named.values()])
    values = np.concatenate([hypothesis.values for hypothesis in named.values()])
    return Hypotheses(matrix, values, list(named))


def _from_text(text: str, terms: Sequence[str]) -> list[Floats]:
    """For each equation, the effects' weights and then a constant, which sum to zero under the hypothesis.

    formulaic's parser is not used, since it would read a = b = c as a - b + c.
    """
    # Labels can hold spaces, commas and operators, so each term gets a plain name before the text is parsed.
    aliases = {term: f"_effect_{position}_" for position, term in enumerate(terms)}
    names = "|".join(map(re.escape, sorted(terms, key=len, reverse=True)))
    plain = re.sub(rf"(?<![\w.])`?({names})`?(?![\w\[(])", lambda match: f" {aliases[match[1]]} ", text)
    units = dict(zip(aliases.values(), np.eye(len(terms) + 1), strict=False))
    rows = []
    try:
        for equation in plain.split(","):
            sides = [_linear(ast.parse(side.strip(), mode="eval").body, units) for side in re.split("==?", equation)]
            if len(sides) == 1:
                rows += sides  # an expression alone is tested against zero
            else:
                rows += [left - right for left, right in pairwise(sides)]
    except (SyntaxError, ValueError, KeyError, OverflowError, RecursionError, MemoryError):
        raise _refusal(f"{text!r} is not a linear hypothesis about the effects.", terms) from None
    return rows


def _linear(node: ast.expr, units: Mapping[str, Floats]) -> Floats:
    """An expression as the effects' weights and then a constant, or a ValueError if it is not linear."""
    one = np.eye(len(units) + 1)[-1]
    match node:
        case ast.Name(name):
            return units[name]
        case ast.Constant(int() | float() as number):
            return float(number) * one
        case ast.UnaryOp(ast.UAdd(), operand):
            return _linear(operand, units)
        case ast.UnaryOp(ast.USub(), operand):
            return -_linear(operand, units)
        case ast.Call(ast.Name("log"), [argument], []):
            value = _linear(argument, units)
            if _is_constant(value):
                return math.log(value[-1]) * one
        case ast.BinOp(left, operator, right):
            return _combined(_linear(left, units), operator, _linear(right, units))
    raise ValueError("not linear")


def _combined(left: Floats, operator: ast.operator, right: Floats) -> Floats:
    """The result of an operator on two `_linear` expressions, or a ValueError if it is not linear."""
    match operator:
        case ast.Add():
            return left + right
        case ast.Sub():
            return left - right
        case ast.Mult() if _is_constant(left):
            return right * left[-1]
        case ast.Mult() if _is_constant(right):
            return left * right[-1]
        case ast.Div() if _is_constant(right) and right[-1]:
            return left / right[-1]
    raise ValueError("not linear")


def _is_constant(linear: Floats) -> bool:
    return not linear[:-1].any()


def _from_numbers(r_matrix: Any, terms: Sequence[str]) -> tuple[Floats, Floats]:
    """The matrix and the values, from weights alone or from weights and values."""
    weights = r_matrix
    values: Any = 0.0
    if isinstance(r_matrix, Mapping):
        weights = pd.Series(r_matrix)
    elif isinstance(r_matrix, tuple) and len(r_matrix) == 2 and np.iterable(r_matrix[0]):
        weights, values = r_matrix
    if isinstance(weights, pd.Series):
        weights = weights.to_frame().T
    if isinstance(weights, pd.DataFrame):
        weights = _in_order_of(terms, weights)
    try:
        matrix = np.atleast_2d(np.asarray(weights, dtype=np.float64))
        values = np.broadcast_to(np.ravel(np.asarray(values, dtype=np.float64)), len(matrix))
    except (TypeError, ValueError):
        raise _refusal("The hypotheses must be text, a matrix, or a matrix and a value for each row.", terms) from None
    if matrix.shape[1:] != (len(terms),) or not len(matrix):
        raise _refusal(f"The matrix needs a row for each hypothesis, and {counted(len(terms), 'column')}.", terms)
    return matrix, values


def _in_order_of(terms: Sequence[str], weights: pd.DataFrame) -> pd.DataFrame:
    """The weights with a column for each term. Columns that have names go by them, and not by position."""
    if weights.columns.equals(pd.RangeIndex(weights.shape[1])):
        return weights
    unknown = set(weights.columns) - set(terms)
    if unknown:
        raise _refusal(f"No effect is named {first_few(unknown)}.", terms)
    return weights.reindex(columns=list(terms), fill_value=0)


def _refusal(cause: str, terms: Sequence[str]) -> ClusterateError:
    """The error for a bad hypothesis, with the effects' names and an example for its remedy."""
    example = " - ".join(terms[:2]) if len(terms) > 1 else f"{terms[0]} = 0.1"
    return ClusterateError(cause, f"The effects are {first_few(terms, limit=20)}: write, for example, {example!r}.")


def _written(weights: Floats, terms: Sequence[str]) -> str:
    """A weighted sum as text, with its positive terms first, as in b - a."""
    parts = []
    for position in sorted(np.flatnonzero(weights).tolist(), key=lambda position: weights[position] < 0):
        sign = "-" if weights[position] < 0 else "+"
        size = abs(weights[position])
        factor = "" if size == 1 else f"{size:.4g} * "
        parts.append(f"{sign} {factor}{terms[position]}")
    return " ".join(parts).removeprefix("+ ")
