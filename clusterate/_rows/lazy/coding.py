"""The numeric columns of a lazy analysis, as expressions that are named and coded as in memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from clusterate._design import Column, Request
from clusterate._formula import Expression
from clusterate._rows.evaluate import as_categorical
from clusterate._rows.lazy.census import Census
from clusterate._rows.lazy.levels import Levels, is_categorical
from clusterate._rows.lazy.scan import Scan, where
from clusterate._rows.terms import code_terms, distinctly_named


@dataclass(frozen=True, eq=False)
class LazyColumn:
    values: nw.Expr
    dummy_of: Mapping[str, int] = field(default_factory=dict)  # the levels that it marks, if it is a dummy

    def excludes(self, other: "LazyColumn") -> bool:
        """Whether these are dummies that no row has both of."""
        return any(other.dummy_of.get(name, level) != level for name, level in self.dummy_of.items())


def covariate_columns(
    scan: Scan, request: Request, census: Census, levels: Mapping[str, Levels]
) -> dict[Column, LazyColumn]:
    def part(factor: Expression, level: int | None) -> nw.Expr:
        name = factor.columns[0]
        if level is None:
            return scan.number(name).fill_null(census.means[name]) if name in census.means else scan.number(name)
        matches = [scan.spelling(name) == nw.lit(text) for text in levels[name].spellings_of(level)]
        if level == 0 and name in census.tally.imputed:
            matches.append(scan.is_missing(name))
        return where(nw.any_horizontal(*matches, ignore_nulls=False))

    columns = []
    for column, parts in _products(scan, request, levels):
        dummies = {factor.columns[0]: level for factor, level in parts if level is not None}
        values = reduce(mul, (part(*each) for each in parts)) if parts else nw.lit(0.0)
        columns.append((column, LazyColumn(values, dummies if all(level is not None for _, level in parts) else {})))
    columns += [(Column.indicator(name), LazyColumn(where(scan.is_missing(name)))) for name in census.tally.imputed]
    return distinctly_named(columns)


def _products(
    scan: Scan, request: Request, levels: Mapping[str, Levels]
) -> Iterator[tuple[Column, tuple[tuple[Expression, int | None], ...]]]:
    """Each covariate column as a product of numeric factors (with no level) and dummies, or of nothing if it is zero.

    formulaic codes a few stand-in rows, which gives the columns' names and the parts that each term spans.
    """
    found = {factor: levels[factor.columns[0]] for factor in request.factors if is_categorical(scan, factor)}
    rows = np.arange(max((len(each.order) for each in found.values()), default=1))
    values: dict[Expression, Any] = dict.fromkeys(request.factors, np.ones(len(rows)))
    for factor, each in found.items():
        stand_in = pd.Categorical.from_codes(rows % len(each.order), pd.Index(each.labels.values[each.order]))
        values[factor] = as_categorical(factor.name, stand_in)
    terms = dict(sorted(enumerate(request.covariates), key=lambda numbered: len(numbered[1])))
    for coded in code_terms(terms, values).values() if terms else ():
        recipes = []
        for part in coded.parts:
            choices = [
                [(f, int(n)) for n in found[f].order[int(part[f]) :]] if f in found else [(f, None)] for f in part
            ]
            recipes += [choice[::-1] for choice in product(*choices[::-1])]  # the first factor varies fastest
        yield from zip((column for column, _ in coded.columns), recipes or [()], strict=True)
