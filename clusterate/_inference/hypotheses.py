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
    """matrix @ effects = values"""

    matrix: Floats
    values: Floats
    names: list[str]
    titles: Sequence[str] = ()  # for a paper, if they differ from the names

    @classmethod
    def of(cls, matrix: Floats, values: Floats, terms: Sequence[str]) -> "Hypotheses":
        return cls(matrix, values, [_written(row, terms) for row in matrix])


def read_hypotheses(given: Any, terms: Sequence[str], are_logs: bool, notes: list[Message]) -> Hypotheses:
    """In the forms that statsmodels takes (text, a list of texts, a matrix, a matrix and its values), or by name."""
    if isinstance(given, Mapping) and given and not set(given) & set(terms):
        named = {str(name): read_hypotheses(own, terms, are_logs, notes) for name, own in given.items()}
        if any(len(own.names) > 1 for own in named.values()):
            raise _refusal("Each name needs one hypothesis.", terms)
        matrices, constants, *_ = zip(*named.values(), strict=True)
        return Hypotheses(np.vstack(matrices), np.concatenate(constants), list(named))
    texts = [given] if isinstance(given, str) else given
    is_text = isinstance(texts, list | tuple) and bool(texts) and all(isinstance(text, str) for text in texts)
    if is_text:
        rows = np.array([row for text in texts for row in _from_text(text, terms)])
        matrix, values = rows[:, :-1], 0.0 - rows[:, -1]
    else:
        matrix, values = _from_numbers(pd.Series(given) if isinstance(given, Mapping) else given, terms)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise _refusal("Each hypothesis needs finite weights, and at least one that is not zero.", terms)
    if are_logs and is_text and values.any() and not any("log(" in text for text in texts):
        value = values[values != 0][0]
        cause = f"Hypotheses about ratios are on the log scale, so {value:g} stands for a ratio of {np.exp(value):.4g}."
        notes.append(warning("log_scale", cause, "For no effect write '= 0', and for a ratio of 1.1, '= log(1.1)'."))
    return Hypotheses.of(matrix, values, terms)


def _from_text(text: str, terms: Sequence[str]) -> list[Floats]:
    """Weights, and last a constant, that sum to zero. formulaic's parser would read a = b = c as a - b + c."""
    # Labels can hold spaces, commas and operators, so each term gets a plain name before the text is parsed.
    aliases = {term: f"_effect_{position}_" for position, term in enumerate(terms)}
    names = "|".join(map(re.escape, sorted(terms, key=len, reverse=True)))
    plain = re.sub(rf"(?<![\w.])`?({names})`?(?![\w\[(])", lambda match: f" {aliases[match[1]]} ", text)
    units, rows = dict(zip(aliases.values(), np.eye(len(terms) + 1), strict=False)), []
    try:
        for equation in plain.split(","):
            sides = [_linear(ast.parse(side.strip(), mode="eval").body, units) for side in re.split("==?", equation)]
            rows += [left - right for left, right in pairwise(sides)] or sides
    except (SyntaxError, ValueError, KeyError, OverflowError, RecursionError, MemoryError):
        raise _refusal(f"{text!r} is not a linear hypothesis about the effects.", terms) from None
    return rows


def _linear(node: ast.expr, units: Mapping[str, Floats]) -> Floats:
    one = np.eye(len(units) + 1)[-1]
    match node:
        case ast.Name(name):
            return units[name]
        case ast.Constant(int() | float() as number):
            return float(number) * one
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            return _linear(operand, units) * (1 if isinstance(sign, ast.UAdd) else -1)
        case ast.Call(ast.Name("log"), [argument], []) if not (value := _linear(argument, units))[:-1].any():
            return math.log(value[-1]) * one
        case ast.BinOp(first, operator, second):
            left, right = _linear(first, units), _linear(second, units)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not (left[:-1].any() and right[:-1].any()):
                return left * right[-1] if left[:-1].any() else right * left[-1]
            if isinstance(operator, ast.Div) and right[-1] and not right[:-1].any():
                return left / right[-1]
    raise ValueError("not linear")


def _from_numbers(given: Any, terms: Sequence[str]) -> tuple[Floats, Floats]:
    has_values = isinstance(given, tuple) and len(given) == 2 and np.iterable(given[0])
    weights, values = given if has_values else (given, 0.0)
    if isinstance(weights, pd.Series | pd.DataFrame):
        weights = weights.to_frame().T if isinstance(weights, pd.Series) else weights
        if not weights.columns.equals(pd.RangeIndex(weights.shape[1])):  # by name, not by position
            if unknown := set(weights.columns) - set(terms):
                raise _refusal(f"No effect is named {first_few(unknown)}.", terms)
            weights = weights.reindex(columns=list(terms), fill_value=0)
    try:
        matrix = np.atleast_2d(np.asarray(weights, dtype=np.float64))
        values = np.broadcast_to(np.ravel(np.asarray(values, dtype=np.float64)), len(matrix))
    except (TypeError, ValueError):
        raise _refusal("r_matrix must be text, a matrix, or a matrix and a value for each row.", terms) from None
    if matrix.shape[1:] != (len(terms),) or not len(matrix):
        raise _refusal(f"r_matrix needs a row for each hypothesis, and {counted(len(terms), 'column')}.", terms)
    return matrix, values


def _refusal(cause: str, terms: Sequence[str]) -> ClusterateError:
    example = " - ".join(terms[:2]) if len(terms) > 1 else f"{terms[0]} = 0.1"
    return ClusterateError(cause, f"The effects are {first_few(terms, limit=20)}: write, for example, {example!r}.")


def _written(weights: Floats, terms: Sequence[str]) -> str:
    """Positive terms first, as in b - a."""
    parts = [
        ("- " if weights[i] < 0 else "+ ") + f"{abs(weights[i]):.4g} * " * bool(abs(weights[i]) != 1) + terms[i]
        for i in sorted(np.flatnonzero(weights).tolist(), key=lambda i: weights[i] < 0)
    ]
    return " ".join(parts).removeprefix("+ ")
