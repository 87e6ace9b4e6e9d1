"""Turn the factors of a formula's terms into named columns, with formulaic."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from clusterate._design import Column, Floats
from clusterate._errors import FormulaError
from clusterate._formula import Expression
from clusterate._formula.tokens import first_line
from clusterate._rows.evaluate import check_defined, is_categorical_factor
from clusterate._rows.refusals import check_size

Factors = tuple[Expression, ...]
_Values = TypeVar("_Values")


class CodedTerm(NamedTuple):
    columns: list[tuple[Column, Floats]]
    parts: list[dict[Expression, bool]]  # products of factors that it spans, and whether each lacks its first level


def distinctly_named(columns: Sequence[tuple[Column, _Values]]) -> dict[Column, _Values]:
    for name, count in Counter(column.name for column, _ in columns).items():
        if count > 1:
            raise FormulaError(f"Two covariates would both be named {name!r}.", "Remove one, or rename that column.")
    return dict(columns)


def code_terms(
    numbered: Mapping[int, Factors], values: Mapping[Expression, Any], n_others: int = 0
) -> dict[int, CodedTerm]:
    """Terms come by their position in the formula, shortest first. `n_others` further columns count to the limit."""
    terms = list(numbered.values())
    first = next(iter(values.values()))
    n_rows = len(next(iter(first.values())) if isinstance(first, dict) else first)
    _check_width(terms, values, n_rows, n_others)
    # Keys that no name or label holds keep a column named "1" or "a:b" apart from formulaic's own.
    keys = {factor: f"\0{position}\0" for position, factor in enumerate(values)}
    lookups = [Term([Factor(keys[factor], eval_method="lookup") for factor in term]) for term in terms]
    try:
        with np.errstate(all="ignore"):
            matrix = SimpleFormula([Term([Factor("1", eval_method="literal")]), *lookups]).get_model_matrix(
                pd.DataFrame(index=pd.RangeIndex(n_rows)),
                context={keys[factor]: value for factor, value in values.items()},
                na_action="ignore",
                materializer="pandas",
            )
        arrays = {key: np.asarray(column, dtype=np.float64) for key, column in matrix.items()}
    except MemoryError:
        raise
    except Exception as error:  # a matrix from the user's own code can hold anything
        cause = f"The covariates cannot be coded: {first_line(error)}."
        raise FormulaError(cause, "Compute them as columns first.") from error
    found, factor_of = {}, {key: factor for factor, key in keys.items()}
    for (position, term), coded in zip(numbered.items(), matrix.model_spec.structure[1:], strict=True):
        names = [re.sub("\0[0-9]+\0", lambda match: factor_of[match[0]].name, key) for key in coded.columns]
        named = [(name, check_defined(name, arrays[key])) for name, key in zip(names, coded.columns, strict=True)]
        is_category = any(is_categorical_factor(values[factor]) for factor in term)
        # A category with one level gives no column. Zeros get it reported like any other constant.
        named = named or [(_term_name(term), np.zeros(n_rows))]
        found[position] = CodedTerm(
            [(Column("covariate", name, position, is_category), array) for name, array in named],
            [{factor_of[each.factor.expr]: each.reduced for each in part.factors} for part in coded.scoped_terms],
        )
    return found


def _term_name(term: Factors) -> str:
    return ":".join(factor.name for factor in term)


def _check_width(terms: Sequence[Factors], values: Mapping[Expression, Any], n_rows: int, n_others: int) -> None:
    """Count the columns before making them. A term brings every margin of its categories that no earlier term has."""
    widths = {factor: _width(value) for factor, value in values.items()}
    has_margin = {factor: is_categorical_factor(value) for factor, value in values.items()}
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
    if is_categorical_factor(value):
        return max(len(raw.cat.categories) - 1 if isinstance(raw, pd.Series) else int(raw.max()), 1)
    return int(np.shape(raw)[1]) if np.ndim(raw) > 1 else 1
