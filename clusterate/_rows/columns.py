"""The numeric columns of an in-memory analysis: covariates, outcomes and matching variables."""

from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Column, Floats, Labels, Mask, Request, label_text
from clusterate._formula import Expression
from clusterate._messages import Message
from clusterate._rows.encoding import encode, holds_numbers
from clusterate._rows.evaluate import check_defined, evaluate, evaluate_column
from clusterate._rows.gate import check_labels
from clusterate._rows.refusals import ROLE_NAMES, check_size, infinite_values, never_observed, not_numeric
from clusterate._rows.table import MemoryTable
from clusterate._rows.terms import code_terms, distinctly_named


class ColumnBuilder:
    """Builds full-length columns whose values count only in the rows that are `used`.

    A column of plain numbers is passed on as it is, with no copy. Expressions see the used rows alone.
    """

    def __init__(
        self, table: MemoryTable, request: Request, used: Mask | None, imputed: dict[str, Mask], notes: list[Message]
    ) -> None:
        self.table, self.request, self.imputed, self.notes = table, request, imputed, notes
        self.rows: Any = slice(None) if used is None else used

    def covariates(self) -> dict[Column, Floats]:
        """Named and ordered as by formulaic: main effects before interactions."""
        terms = sorted(enumerate(self.request.covariates), key=lambda numbered: len(numbered[1]))
        check_size(len(terms) + len(self.imputed))
        plain = {term for _, term in terms if len(term) == 1 and self._is_plain(term[0])}
        crossed = dict.fromkeys(factor for _, term in terms if term not in plain for factor in term)
        # A plain term that also enters an interaction decides how formulaic codes that interaction.
        to_code = {position: term for position, term in terms if term[0] in crossed}
        n_others = len(terms) - len(to_code) + len(self.imputed)
        coded = code_terms(to_code, {factor: self._factor(factor) for factor in crossed}, n_others) if to_code else {}
        columns: list[tuple[Column, Floats]] = []
        for position, term in terms:
            if term in plain:
                columns.append((Column("covariate", term[0].name, position), self._numbers(term[0].columns[0])))
            else:
                columns += [(column, self._spread(values)) for column, values in coded[position].columns]
        columns += [(Column.indicator(name), mask.astype(np.float64)) for name, mask in self.imputed.items()]
        return distinctly_named(columns)

    def response(self, column: Column, expression: Expression) -> Floats:
        if expression.code is None:
            return self.table.numbers(expression.columns[0], ROLE_NAMES[column.role])
        values = evaluate_column(expression, self.variables(expression))
        if not holds_numbers(values.dropna().to_numpy()):
            raise not_numeric(expression.name, "outcome", encode(values).values)
        return self._spread(check_defined(expression.name, values.to_numpy(dtype=np.float64, na_value=np.nan)))

    def check_finite(self, name: str) -> None:
        values = self.table.values(name)
        n_infinite = 0 if isinstance(values, Labels) else np.count_nonzero(np.isinf(values)[self.rows])
        if n_infinite:
            raise infinite_values(name, int(n_infinite))

    def _is_plain(self, factor: Expression) -> bool:
        return factor.code is None and not self._is_categorical(factor, factor.columns[0])

    def _is_categorical(self, expression: Expression, name: str) -> bool:
        """Decided for each expression, so that C(grade) leaves a bare grade a number."""
        is_declared = expression.code is None and self.table.is_declared_categorical(name)
        return is_declared or name in expression.categorical or isinstance(self.table.values(name), Labels)

    def _factor(self, factor: Expression) -> Any:
        is_declared = factor.code is None and self.table.is_declared_categorical(factor.columns[0])
        if factor.code is None and not factor.categorical and not is_declared:
            self.table.check_unambiguous(factor.columns[0])
        return evaluate(factor, self.variables(factor), self.notes, is_declared)

    def _numbers(self, name: str) -> Floats:
        values = self.table.numbers(name, "covariate")
        if name not in self.imputed:
            return values
        return np.where(self.imputed[name], self._observed(name, values).mean(), values)

    def _observed(self, name: str, values: Any) -> Any:
        is_observed = ~self.imputed[name][self.rows]
        if not is_observed.any():
            raise never_observed(name)
        return values[self.rows][is_observed]

    def variables(self, expression: Expression) -> dict[str, "pd.Series[Any]"]:
        return {
            name: self._categories(expression, name)
            if self._is_categorical(expression, name)
            else pd.Series(self._numbers(name)[self.rows], copy=False)
            for name in expression.columns
        }

    def _categories(self, expression: Expression, name: str) -> "pd.Series[Any]":
        values = self.table.values(name)
        labels = values if isinstance(values, Labels) else encode(self.table.series(name))
        codes = labels.codes[self.rows]
        is_confirmed = name in expression.categorical or self.table.is_declared_categorical(name)
        self.notes += check_labels(name, Labels(codes, labels.values), are_confirmed=is_confirmed)
        if name in self.imputed:
            # Its indicator gives those rows a mean of their own, whichever category they join.
            codes = np.where(codes < 0, self._observed(name, labels.codes).min(), codes)
        declared = self.table.declared_order(name)
        if declared is None:
            return pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels.values, tupleize_cols=False)))
        rank = {label_text(level): i for i, level in enumerate(np.asarray(declared.categories))}
        ranks = np.array([rank[label_text(value)] for value in labels.values])
        return pd.Series(pd.Categorical.from_codes(ranks[codes], dtype=declared))

    def _spread(self, values: Floats) -> Floats:
        if isinstance(self.rows, slice):
            return values
        full = np.zeros(self.table.n_rows)
        full[self.rows] = values
        return full
