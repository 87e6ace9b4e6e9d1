"""Read linear hypotheses about the effects, from text or a matrix."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from clusterate._design import Floats
from clusterate._errors import ClusterateError
from clusterate._messages import counted, first_few


class Hypotheses(NamedTuple):
    """matrix @ effects = values"""

    matrix: Floats
    values: Floats
    names: list[str]

    @classmethod
    def of(cls, matrix: Floats, values: Floats, terms: Sequence[str]) -> "Hypotheses":
        return cls(matrix, values, [_written(row, terms) for row in matrix])


def read_hypotheses(given: Any, terms: Sequence[str]) -> Hypotheses:
    """In the forms that statsmodels takes: text, a list of texts, a matrix, or a matrix and its values."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
        matrices, constants = zip(*(_from_text(text, terms) for text in texts), strict=True)
        matrix, values = np.vstack(matrices), np.concatenate(constants)
    else:
        matrix, values = _from_numbers(given, terms)
    if not (np.isfinite(matrix).all() and np.isfinite(values).all() and matrix.any(axis=1).all()):
        raise _refusal("Each hypothesis needs finite weights, and at least one that is not zero.", terms)
    return Hypotheses.of(matrix, values, terms)


def _from_text(text: str, terms: Sequence[str]) -> tuple[Floats, Floats]:
    # Labels can hold spaces, commas and operators, so each term gets a plain name before the text is parsed.
    aliases = {term: f"_effect_{position}_" for position, term in enumerate(terms)}
    names = "|".join(map(re.escape, sorted(terms, key=len, reverse=True)))
    plain = re.sub(rf"(?<![\w.])`?({names})`?(?![\w\[])", lambda match: f" {aliases[match[1]]} ", text)
    try:
        found = LinearConstraints.from_spec(plain, variable_names=list(aliases.values()))
    except (FormulaicError, KeyError, RuntimeError, ValueError, TypeError, IndexError, SyntaxError, ZeroDivisionError):
        raise _refusal(f"{text!r} is not a linear hypothesis about the effects.", terms) from None
    if not found.n_constraints:
        raise _refusal("The hypothesis is empty.", terms)
    return np.asarray(found.constraint_matrix, dtype=np.float64), np.asarray(found.constraint_values, dtype=np.float64)


def _from_numbers(given: Any, terms: Sequence[str]) -> tuple[Floats, Floats]:
    has_values = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    weights, values = given if has_values else (given, 0.0)
    if isinstance(weights, pd.Series | pd.DataFrame):
        weights = weights.to_frame().T if isinstance(weights, pd.Series) else weights
        if set(weights.columns) & set(terms):  # by name, not by position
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
