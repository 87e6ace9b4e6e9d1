"""The numeric columns of a lazy analysis, as expressions that are named and coded as in memory."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import mul
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusterate._formula import Expression
from clusterate._reduction.cells import indicator_name
from clusterate._reduction.columns import Columns
from clusterate._reduction.evaluate import by_name
from clusterate._reduction.lazy.census import Census
from clusterate._reduction.lazy.levels import Levels, is_categorical
from clusterate._reduction.lazy.scan import Scan, where
from clusterate._reduction.request import Request
from clusterate._reduction.table import Table

_NUMBERED_FACTOR = re.compile(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?")


@dataclass(frozen=True, eq=False)
class Column:
    values: nw.Expr
    dummy_of: Mapping[str, int] = field(default_factory=dict)  # the levels that it marks, if it is a dummy

    def excludes(self, other: "Column") -> bool:
        """Whether these are dummies that no row has both of."""
        return any(other.dummy_of.get(name, level) != level for name, level in self.dummy_of.items())


def covariate_columns(scan: Scan, request: Request, census: Census, levels: Mapping[str, Levels]) -> dict[str, Column]:
    def part(factor: Expression, level: int | None) -> nw.Expr:
        name = factor.columns[0]
        if level is None:
            if is_categorical(scan, factor):  # its one level codes to a column of zeros
                return nw.lit(0.0)
            return scan.number(name).fill_null(census.means[name]) if name in census.means else scan.number(name)
        matches = [scan.spelling(name) == nw.lit(text) for text in levels[name].spellings_of(level)]
        if level == 0 and name in census.tally.imputed:
            matches.append(scan.is_missing(name))
        return where(nw.any_horizontal(*matches, ignore_nulls=False))

    columns = []
    for name, parts in _products(scan, request, levels).items():
        dummies = {factor.columns[0]: level for factor, level in parts if level is not None}
        is_dummy = all(level is not None for _, level in parts)
        columns.append((name, Column(reduce(mul, (part(*each) for each in parts)), dummies if is_dummy else {})))
    columns += [(indicator_name(name), Column(where(scan.is_missing(name)))) for name in census.tally.imputed]
    return by_name(columns)


def _products(
    scan: Scan, request: Request, levels: Mapping[str, Levels]
) -> dict[str, list[tuple[Expression, int | None]]]:
    """Each covariate column as a product of numeric factors (with no level) and dummies.

    The in-memory engine codes a few stand-in rows twice: with the real labels, which gives the names, and with
    factors and levels numbered, which gives names that can be taken apart whatever the labels hold.
    """
    found = {factor: levels[factor.columns[0]] for factor in request.factors if is_categorical(scan, factor)}
    labels = {factor: each.labels.values[each.order] for factor, each in found.items()}
    names = _coded_names(request, labels, numbered=False)
    recipes = _coded_names(request, {factor: each.order for factor, each in found.items()}, numbered=True)
    return {
        name: [
            (request.factors[int(factor)], int(level) if level else None)
            for factor, level in _NUMBERED_FACTOR.findall(recipe)
        ]
        for name, recipe in zip(names, recipes, strict=True)
    }


def _coded_names(request: Request, categories: Mapping[Expression, NDArray[Any]], numbered: bool) -> list[str]:
    rows = np.arange(max(map(len, categories.values()), default=1))
    stand_ins: dict[str, Any] = {}
    renamed = {}
    for position, factor in enumerate(request.factors):
        alias, values = f"f{position}", categories.get(factor)
        renamed[factor] = Expression(alias if numbered else factor.name, (alias,))
        stand_ins[alias] = (
            np.ones(len(rows)) if values is None else pd.Categorical.from_codes(rows % len(values), pd.Index(values))
        )
    terms = tuple(tuple(renamed[factor] for factor in term) for term in request.covariates)
    return list(Columns(Table(pd.DataFrame(stand_ins)), replace(request, covariates=terms), None, {}).covariates())
