"""Turn the factors of a formula's terms into named columns, with formulaic."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor
from formulaic.parser.types import Term as FormulaicTerm

from clusterate._design import Column, Floats
from clusterate._design.request import Term
from clusterate._errors import FormulaError
from clusterate._formula import Expression
from clusterate._formula.tokens import first_line
from clusterate._rows.evaluate import check_defined, is_categorical_factor
from clusterate._rows.refusals import check_size

_Values = TypeVar("_Values")


class CodedTerm(NamedTuple):
    columns: list[tuple[Column, Floats]]
    parts: list[dict[Expression, bool]]  # products of factors that it spans, and whether each lacks its first level


def shortest_first(terms: Iterable[Term]) -> dict[int, Term]:
    """The terms by their position in the formula, in formulaic's order: main effects before interactions."""
    return dict(sorted(enumerate(terms), key=lambda numbered: len(numbered[1])))


def distinctly_named(columns: Sequence[tuple[Column, _Values]]) -> dict[Column, _Values]:
    for name, count in Counter(column.name for column, _ in columns).items():
        if count > 1:
            raise FormulaError(f"Two covariates would both be named {name!r}.", "Remove one, or rename that column.")
    return dict(columns)


def code_terms(
    numbered: Mapping[int, Term], values: Mapping[Expression, Any], n_others: int = 0
) -> dict[int, CodedTerm]:
    """The columns of each term, given as by `shortest_first`. `n_others` further columns count to the limit."""
    terms = list(numbered.values())
    n_rows = _n_rows(next(iter(values.values())))
    _check_width(terms, values, n_rows, n_others)
    # Keys that no name or label holds keep a column named "1" or "a:b" apart from formulaic's own.
    keys = {factor: f"\0{position}\0" for position, factor in enumerate(values)}
    factor_of = {key: factor for factor, key in keys.items()}
    context = {keys[factor]: value for factor, value in values.items()}
    arrays, structure = _model_matrix([[keys[factor] for factor in term] for term in terms], context, n_rows)

    coded = {}
    for (position, term), term_structure in zip(numbered.items(), structure, strict=True):
        is_category = any(is_categorical_factor(values[factor]) for factor in term)
        columns = []
        for key in term_structure.columns:
            name = re.sub("\0[0-9]+\0", lambda match: factor_of[match[0]].name, key)
            columns.append((Column("covariate", name, position, is_category), check_defined(name, arrays[key])))
        if not columns:  # a category with one level; zeros get it reported like any other constant
            columns.append((Column("covariate", _term_name(term), position, is_category), np.zeros(n_rows)))
        parts = []
        for part in term_structure.scoped_terms:
            parts.append({factor_of[scoped.factor.expr]: scoped.reduced for scoped in part.factors})
        coded[position] = CodedTerm(columns, parts)
    return coded


def _model_matrix(terms: list[list[str]], context: Mapping[str, Any], n_rows: int) -> tuple[dict[str, Floats], Any]:
    """formulaic's columns, and its account of each term, for factors that are looked up in `context` by key."""
    intercept = FormulaicTerm([Factor("1", eval_method="literal")])
    lookups = [FormulaicTerm([Factor(key, eval_method="lookup") for key in term]) for term in terms]
    rows = pd.DataFrame(index=pd.RangeIndex(n_rows))
    try:
        with np.errstate(all="ignore"):
            formula = SimpleFormula([intercept, *lookups])
            matrix = formula.get_model_matrix(rows, context=context, na_action="ignore", materializer="pandas")
        arrays = {key: np.asarray(column, dtype=np.float64) for key, column in matrix.items()}
    except MemoryError:
        raise
    except Exception as error:  # a matrix from the user's own code can hold anything
        cause = f"The covariates cannot be coded: {first_line(error)}."
        raise FormulaError(cause, "Compute them as columns first.") from error
    return arrays, matrix.model_spec.structure[1:]


def _n_rows(value: Any) -> int:
    """The length of a factor, which is a dict of columns if it is a basis."""
    if isinstance(value, dict):
        return len(next(iter(value.values())))
    return len(value)


def _term_name(term: Term) -> str:
    return ":".join(factor.name for factor in term)


def _check_width(terms: Sequence[Term], values: Mapping[Expression, Any], n_rows: int, n_others: int) -> None:
    """Refuse too many columns before they are made. A term brings every margin of it that no earlier term has."""
    widths = {factor: _width(value) for factor, value in values.items()}
    categories = {factor for factor, value in values.items() if is_categorical_factor(value)}
    spanned: set[frozenset[Expression]] = {frozenset()}
    counts = dict.fromkeys(terms, 0)
    for term in terms:
        n_levels = [widths[factor] + 1 if factor in categories else widths[factor] for factor in term]
        check_size(math.prod(n_levels) - 1, cause=f" in {_term_name(term)!r}")
        for margin in _margins(term, categories):
            if margin not in spanned:
                spanned.add(margin)
                counts[term] += math.prod(widths[factor] for factor in margin)
    total = sum(counts.values()) + n_others
    widest = max(terms, key=counts.__getitem__)
    check_size(total, total * n_rows, f", {counts[widest]:,} of them from {_term_name(widest)!r}")


def _margins(term: Term, categories: set[Expression]) -> Iterator[frozenset[Expression]]:
    """The term itself, and each product that leaves out some of its categories."""
    choices = [(factor, None) if factor in categories else (factor,) for factor in term]
    for choice in product(*choices):
        yield frozenset(factor for factor in choice if factor is not None)


def _width(value: Any) -> int:
    """The number of a factor's columns: for a category, without its reference level."""
    raw = getattr(value, "__wrapped__", value)
    if isinstance(raw, dict):
        return len(raw)
    if is_categorical_factor(value):
        n_dummies = len(raw.cat.categories) - 1 if isinstance(raw, pd.Series) else int(raw.max())
        return max(n_dummies, 1)
    return int(np.shape(raw)[1]) if np.ndim(raw) > 1 else 1
