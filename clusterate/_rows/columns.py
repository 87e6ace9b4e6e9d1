"""The numeric columns of an in-memory analysis: covariates and outcomes, on the rows that have them all."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Column, Floats, Labels, Mask, Request, label_text
from clusterate._design.request import Term
from clusterate._formula import Expression
from clusterate._messages import Message
from clusterate._rows.encoding import encode, holds_numbers
from clusterate._rows.evaluate import check_defined, evaluate, evaluate_column
from clusterate._rows.gate import check_labels
from clusterate._rows.missing_codes import labelled_codes_in, missing_codes_in, unanswered_codes
from clusterate._rows.refusals import ROLE_NAMES, check_size, infinite_values, never_observed, not_numeric
from clusterate._rows.table import MemoryTable
from clusterate._rows.terms import code_terms, distinctly_named, shortest_first


class ColumnBuilder:
    """Builds full-length columns whose values count only in the rows that are `used`, which is None for all.

    A column of plain numbers is passed on as it is, with no copy. Expressions see the used rows alone.
    """

    def __init__(
        self, table: MemoryTable, used: Mask | None, imputed: Mapping[str, Mask], notes: list[Message]
    ) -> None:
        """`imputed` has the gaps of each column that is to be filled in."""
        self.table = table
        self.used = used
        self.imputed = imputed
        self.notes = notes

    def covariates(self, terms: Iterable[Term]) -> dict[Column, Floats]:
        """The terms' columns, named and ordered as by formulaic, and then an indicator for each imputed variable."""
        numbered = shortest_first(terms)
        check_size(len(numbered) + len(self.imputed))
        plain = {term for term in numbered.values() if len(term) == 1 and self._is_plain(term[0])}
        factors = dict.fromkeys(factor for term in numbered.values() if term not in plain for factor in term)
        # A plain term that also enters an interaction decides how formulaic codes that interaction.
        to_code = {position: term for position, term in numbered.items() if term[0] in factors}
        coded = {}
        if to_code:
            n_others = len(numbered) - len(to_code) + len(self.imputed)
            coded = code_terms(to_code, {factor: self._factor(factor) for factor in factors}, n_others)

        columns: list[tuple[Column, Floats]] = []
        for position, term in numbered.items():
            if term in plain:
                columns.append((Column("covariate", term[0].name, position), self._numbers(term[0].columns[0])))
            else:
                columns += [(column, self._to_full_length(values)) for column, values in coded[position].columns]
        columns += [(Column.indicator(name), gaps.astype(np.float64)) for name, gaps in self.imputed.items()]
        return distinctly_named(columns)

    def response(self, column: Column, expression: Expression) -> Floats:
        """The values of an outcome, or of receipt."""
        if expression.code is None:
            return self.table.numbers(expression.columns[0], ROLE_NAMES[column.role])
        values = evaluate_column(expression, self.variables(expression))
        if not holds_numbers(values.dropna().to_numpy()):
            raise not_numeric(expression.name, "outcome", encode(values).values)
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        return self._to_full_length(check_defined(expression.name, numbers))

    def indicators(self, name: str) -> tuple[Labels, dict[Column, Floats]]:
        """The levels of a category that occur, and an outcome for each that is one in its rows."""
        labels = self.table.labels(name)
        levels = Labels(np.flatnonzero(np.bincount(self._in_use(labels.codes))), labels.values)
        columns = {}
        for position, code in enumerate(levels.codes):
            columns[Column("outcome", levels.text(position))] = (labels.codes == code).astype(np.float64)
        return levels, columns

    def variables(self, expression: Expression) -> dict[str, "pd.Series[Any]"]:
        """The used rows of each column that the expression names."""
        variables = {}
        for name in expression.columns:
            if self._is_categorical(expression, name):
                variables[name] = self._categories(expression, name)
            else:
                variables[name] = pd.Series(self._in_use(self._numbers(name)), copy=False)
        return variables

    def check_finite(self, name: str) -> None:
        values = self.table.values(name)
        if isinstance(values, Labels) or not any(map(math.isinf, self.table.extremes(name))):
            return
        n_infinite = int(np.count_nonzero(self._in_use(np.isinf(values))))
        if n_infinite:
            raise infinite_values(name, n_infinite)

    def code_warnings(self, request: Request) -> Iterator[Message]:
        """Warnings of codes, labelled or not, that the request would analyse as quantities."""
        value_labels = self.table.attrs.get("value_labels", {})
        for name in request.quantities:
            if self._is_quantity(name) and self._may_end_in_a_code(name):
                values = self._in_use(self.table.values(name))
                labelled = list(unanswered_codes(value_labels.get(name, {})))  # these get a warning of their own
                yield from missing_codes_in(name, values[~np.isin(values, labelled)])
        for expression in (*request.responses.values(), *request.factors):
            name = expression.columns[0]
            is_bare = expression.code is None and not expression.categorical
            if name in value_labels and is_bare and self._is_quantity(name):
                values = self._in_use(self.table.values(name))
                yield from labelled_codes_in(name, values, value_labels[name], expression in request.factors)

    def _is_quantity(self, name: str) -> bool:
        return not (isinstance(self.table.values(name), Labels) or self.table.is_declared_categorical(name))

    def _may_end_in_a_code(self, name: str) -> bool:
        """Whether the least or the greatest used value could be a code, which spares most columns a copy."""
        extremes = self.table.extremes(name)
        if extremes.end_in_a_code:
            return True
        if self.used is None or not extremes.span_a_code:
            return False
        values = self.table.values(name)
        return not all(np.any((values == end) & self.used) for end in extremes)

    def _is_plain(self, factor: Expression) -> bool:
        """Whether it is a bare column of numbers."""
        return factor.code is None and not self._is_categorical(factor, factor.columns[0])

    def _is_categorical(self, expression: Expression, name: str) -> bool:
        """Whether the expression takes this column as categories. So C(grade) leaves a bare grade a number."""
        is_declared = expression.code is None and self.table.is_declared_categorical(name)
        return is_declared or name in expression.categorical or isinstance(self.table.values(name), Labels)

    def _factor(self, factor: Expression) -> Any:
        """A factor's values in the used rows, as formulaic takes them."""
        is_declared = factor.code is None and self.table.is_declared_categorical(factor.columns[0])
        if factor.code is None and not factor.categorical and not is_declared:
            self.table.check_unambiguous(factor.columns[0])
        return evaluate(factor, self.variables(factor), self.notes, is_declared)

    def _numbers(self, name: str) -> Floats:
        """A covariate at full length, with the used rows' mean in its gaps if it is imputed."""
        values = self.table.numbers(name, "covariate")
        if name not in self.imputed:
            return values
        return np.where(self.imputed[name], self._observed(name, values).mean(), values)

    def _categories(self, expression: Expression, name: str) -> "pd.Series[Any]":
        """A covariate's used rows as categories, in their declared order if they have one."""
        labels = self.table.labels(name)
        codes = self._in_use(labels.codes)
        is_confirmed = name in expression.categorical or self.table.is_declared_categorical(name)
        self.notes += check_labels(name, Labels(codes, labels.values), are_confirmed=is_confirmed)
        if name in self.imputed:
            # Its indicator gives those rows a mean of their own, whichever category they join.
            codes = np.where(codes < 0, self._observed(name, labels.codes).min(), codes)
        declared = self.table.declared_order(name)
        if declared is None:
            return pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels.values, tupleize_cols=False)))
        rank = {label_text(level): position for position, level in enumerate(np.asarray(declared.categories))}
        ranks = np.array([rank[label_text(value)] for value in labels.values])
        return pd.Series(pd.Categorical.from_codes(ranks[codes], dtype=declared))

    def _observed(self, name: str, values: Any) -> Any:
        """An imputed column's values in the used rows that have one."""
        is_observed = ~self._in_use(self.imputed[name])
        if not is_observed.any():
            raise never_observed(name)
        return self._in_use(values)[is_observed]

    def _in_use(self, values: Any) -> Any:
        return values if self.used is None else values[self.used]

    def _to_full_length(self, values: Floats) -> Floats:
        if self.used is None:
            return values
        full = np.zeros(self.table.n_rows)
        full[self.used] = values
        return full
