"""The numeric columns of an in-memory analysis: covariates, outcomes and matching variables."""

from typing import Any

import numpy as np
import pandas as pd

from clusterate._errors import DataError
from clusterate._formula import Expression
from clusterate._reduction.cells import check_categories, indicator_name, infinite_values, not_numeric
from clusterate._reduction.evaluate import check_defined, covariate_matrix, evaluate_column
from clusterate._reduction.groups import Floats, Mask
from clusterate._reduction.labels import Labels, encode, label_text
from clusterate._reduction.request import Request
from clusterate._reduction.table import Table


class Columns:
    """Builds full-length columns whose values count only in the rows that are `used`.

    A column of plain numbers is passed on as it is, with no copy. Expressions see the used rows alone.
    """

    def __init__(self, table: Table, request: Request, used: Mask | None, imputed: dict[str, Mask]) -> None:
        self.table, self.request, self.imputed = table, request, imputed
        self.rows: Any = slice(None) if used is None else used

    def covariates(self) -> dict[str, Floats]:
        terms = self.request.covariates
        is_plain = {term: len(term) == 1 and self._is_plain(term[0]) for term in terms}
        columns = {term[0].name: self._numbers(term[0].columns[0]) for term in terms if is_plain[term]}
        if not all(is_plain.values()):
            # A plain term that also enters an interaction decides how formulaic codes that interaction.
            crossed = {factor for term in terms if not is_plain[term] for factor in term}
            coded = tuple(term for term in terms if crossed.issuperset(term))
            variables = {name: self._variable(name) for factor in crossed for name in factor.columns}
            for factor in crossed:
                self._check_bare_text(factor)
            columns |= {name: self._spread(values) for name, values in covariate_matrix(coded, variables).items()}
        return columns | {indicator_name(name): mask.astype(np.float64) for name, mask in self.imputed.items()}

    def outcome(self, expression: Expression) -> Floats:
        if expression.code is None:
            return self.table.numbers(expression.columns[0], "outcome")
        values = evaluate_column(expression, {name: self._variable(name) for name in expression.columns})
        if values.dtype.kind not in "biuf":
            raise not_numeric(expression.name, "outcome", encode(values).values)
        return self._spread(check_defined(expression.name, values.to_numpy(dtype=np.float64)))

    def check_finite(self, name: str) -> None:
        values = self.table.values(name)
        n_infinite = 0 if isinstance(values, Labels) else np.count_nonzero(np.isinf(values)[self.rows])
        if n_infinite:
            raise infinite_values(name, int(n_infinite))

    def _is_plain(self, factor: Expression) -> bool:
        name = factor.columns[0]
        return factor.code is None and not self._is_categorical(name)

    def _is_categorical(self, name: str) -> bool:
        declared = name in self.request.categorical_columns or self.table.is_declared_categorical(name)
        return declared or isinstance(self.table.values(name), Labels)

    def _numbers(self, name: str) -> Floats:
        values = self.table.numbers(name, "covariate")
        if name not in self.imputed:
            return values
        return np.where(self.imputed[name], self._observed(name, values)[0].mean(), values)

    def _observed(self, name: str, values: Any) -> tuple[Any, Mask]:
        is_observed = ~self.imputed[name][self.rows]
        if not is_observed.any():
            raise DataError(f"The covariate {name!r} is missing in every row. Remove it from the formula.")
        return values[self.rows][is_observed], is_observed

    def _variable(self, name: str) -> "pd.Series[Any]":
        """A column as formulaic can safely take it: doubles, booleans, or categories that all occur."""
        if not self._is_categorical(name):
            values = self._numbers(name)[self.rows]
            is_boolean = self.table.series(name).dtype.kind == "b" and name not in self.imputed
            return pd.Series(values.astype(bool) if is_boolean else values, copy=False)
        labels = self._labels(name)
        codes = labels.codes[self.rows]
        if name in self.imputed:
            # Its indicator makes the choice of category immaterial.
            codes = np.where(codes < 0, self._observed(name, labels.codes)[0].min(), codes)
        is_used = np.bincount(codes, minlength=len(labels.values)) > 0
        levels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in labels.values[is_used].tolist()]
        column = pd.Series(pd.Categorical.from_codes((np.cumsum(is_used) - 1)[codes], pd.Index(levels)))
        return self._in_declared_order(name, column)

    def _labels(self, name: str) -> Labels:
        values = self.table.values(name)
        return values if isinstance(values, Labels) else encode(self.table.series(name))

    def _in_declared_order(self, name: str, column: "pd.Series[Any]") -> "pd.Series[Any]":
        """A pandas categorical keeps its own reference level."""
        if not (self.table.is_declared_categorical(name) and isinstance(self.table.frame, pd.DataFrame)):
            return column
        rank = {label_text(level): i for i, level in enumerate(self.table.series(name).cat.categories)}
        return column.cat.reorder_categories(sorted(column.cat.categories, key=lambda level: rank[label_text(level)]))

    def _check_bare_text(self, factor: Expression) -> None:
        name = factor.columns[0]
        labels = self.table.values(name)
        if isinstance(labels, Labels) and not factor.categorical and not self.table.is_declared_categorical(name):
            counts = np.bincount(labels.codes[self.rows] + 1, minlength=len(labels.values) + 1)[1:]
            check_categories(name, labels.values[counts > 0], counts[counts > 0])

    def _spread(self, values: Floats) -> Floats:
        if isinstance(self.rows, slice):
            return values
        full = np.zeros(self.table.n_rows)
        full[self.rows] = values
        return full
