"""Faults of a --where condition that pandas would pass in silence, such as text compared with a number."""

import ast
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype

from clusterate._design.labels import label_text
from clusterate._errors import FormulaError
from clusterate._messages import Message, counted, did_you_mean, warning

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|[&|]""")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_TESTS_OF_PRESENCE = ("isna", "notna", "isnull", "notnull")


class Condition:
    def __init__(self, text: str, used: pd.DataFrame) -> None:
        self._columns = {str(name): column for name, column in used.items()}
        self._used = used
        self._nodes = list(ast.walk(ast.parse(_TOKEN.sub(self._as_python, text).strip(), mode="eval")))

    def _as_python(self, token: re.Match[str]) -> str:
        """To pandas, & and | bind as loosely as "and" and "or"."""
        if token[1] is None:
            return {"&": " and ", "|": " or "}.get(token[0], token[0])
        alias = f"_quoted_{token.start()}"
        if token[1] in self._used:
            self._columns[alias] = self._used[token[1]]
        return alias

    def _column(self, node: ast.AST) -> "pd.Series[Any] | None":
        return self._columns.get(node.id) if isinstance(node, ast.Name) else None

    def check(self) -> Iterator[Message]:
        for node in self._nodes:
            match node:
                case ast.BoolOp(values=operands):
                    self._check_truth(*operands)
                case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                    self._check_truth(operand)
                case ast.Compare(left, operators, others):
                    for (one, other), operator in zip(pairwise([left, *others]), operators, strict=True):
                        yield from self._compare(one, other, isinstance(operator, _ORDERINGS))
                        yield from self._compare(other, one, isinstance(operator, _ORDERINGS))
                case ast.Call(ast.Attribute(owner, "isin" | "between" as method), arguments):
                    for argument in arguments:
                        yield from self._compare(owner, argument, method == "between")

    def _check_truth(self, *operands: ast.AST) -> None:
        """pandas would combine whole numbers bit by bit."""
        for operand in operands:
            column = self._column(operand)
            if isinstance(operand, ast.BinOp | ast.Constant) or not (column is None or is_bool_dtype(column)):
                name = ast.unparse(operand) if column is None else column.name
                cause = f"--where uses {name!r} as if it were true or false."
                raise FormulaError(cause, 'Compare it with a value, as in "x == 1" or "x in [1, 2]".')

    def _compare(self, node: ast.AST, other: ast.AST, is_ordering: bool) -> Iterator[Message]:
        if (column := self._column(node)) is None:
            return
        name, values = str(column.name), list(column.dropna().unique())
        is_text, is_numeric = (kind := infer_dtype(values)) == "string", kind in _NUMBERS
        wanted = _literals(other) if (second := self._column(other)) is None else list(second.dropna()[:1])
        if is_text and any(not isinstance(value, str) for value in wanted):
            cause = f"--where compares {name!r}, which holds text such as {values[0]!r}, with a number."
            raise FormulaError(cause, "Put the value in quotes, or name the column's stray words in --na-values.")
        if is_numeric and any(isinstance(value, str) for value in wanted):
            cause = f"--where compares {name!r}, which holds values such as {label_text(values[0])}, with text."
            raise FormulaError(cause, "Write the value without quotes; a labelled column holds codes.")
        if is_text and is_ordering and not (_is_ordered(column) or all(map(_ISO_DATE.match, [*values, *wanted]))):
            cause = f"--where orders {name!r}, which holds text such as {values[0]!r}."
            raise FormulaError(cause, "List the values, as in \"x in ['a', 'b']\", or write dates as 2020-01-31.")
        if (is_text or is_numeric) and not is_ordering and second is None:
            for absent in (value for value in wanted if value not in values):
                remedy = did_you_mean(absent, values) if is_text else "Check the value."
                yield warning("absent_value", f"--where names {absent!r}, which {name!r} never holds.", remedy)

    def undecided(self, met: "pd.Series[Any]") -> Iterator[Message]:
        tests = (node for node in self._nodes if isinstance(node, ast.Attribute) and node.attr in _TESTS_OF_PRESENCE)
        tested = [column.name for test in tests if (column := self._column(test.value)) is not None]
        if (lacks_value := self._used.drop(columns=tested).isna().any(axis=1)).any():
            cause = f"--where uses a value that is missing in {counted(int(lacks_value.sum()), 'row')}"
            kept = f"{cause}, and kept {int((lacks_value & met).sum()):,} of them."
            yield warning("undecided", kept, "x.notna() or x.isna() says which you mean.")


def _is_ordered(column: "pd.Series[Any]") -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _literals(node: ast.AST) -> list[Any]:
    try:
        value = ast.literal_eval(node)
    except ValueError:
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]
