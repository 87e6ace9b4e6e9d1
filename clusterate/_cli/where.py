"""--where: the rows of the file that meet a condition, and the faults of one that pandas would pass in silence."""

import ast
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_bool_dtype

from clusterate._analyses.report.plain_words import calculation_in_words
from clusterate._design.labels import label_text
from clusterate._errors import DataError, FormulaError
from clusterate._formula.tokens import first_line
from clusterate._messages import Message, counted, did_you_mean, warning
from clusterate._results.describe import listed
from clusterate._rows.encoding import encode
from clusterate._rows.gate import check_labels
from clusterate._rows.missing_codes import missing_codes_in
from clusterate._rows.table import FileBackedTable

_EXAMPLE = """Write it as in "age >= 18 and site == 'north'", with backticks around a name that has spaces."""
# Both patterns match quoted text first, so as to pass over it. Their first group is a name in backticks.
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|([^\W\d]\w*)""")
_PANDAS_SYNTAX = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|[&|]""")
_KEYWORD_OF_OPERATOR = {"&": " and ", "|": " or "}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_TESTS_OF_PRESENCE = ("isna", "notna", "isnull", "notnull")


def select(table: FileBackedTable, text: str) -> tuple[FileBackedTable, str]:
    """The rows that meet the condition `text`, and a sentence that says so. pandas evaluates the condition."""
    names = _names_in(text)
    used = _used_columns(table, names)
    try:
        condition = _Condition(text, used)
        table.notes += condition.check()
        met = used.eval(text, engine="python", local_dict={}, global_dict={})
    except (MemoryError, FormulaError):
        raise
    except Exception as error:  # the user's own code can raise anything
        raise _not_computable(error, names, table) from None
    if not (isinstance(met, pd.Series) and is_bool_dtype(met) and len(met) == table.n_rows):
        raise FormulaError("--where must be true or false for each row.", _EXAMPLE)

    met = met.fillna(False)
    rows = np.flatnonzero(met)
    if len(rows) == 0:
        raise DataError("No row meets --where.", "Check its spelling and case; a labelled column holds codes.")
    table.notes += condition.undecided(met)
    sentence = f"Only the {len(rows):,} of {counted(table.n_rows, 'row')} where {text} were used."
    return FileBackedTable(table.columns, table.notes, rows), sentence


def condition_in_words(text: str, table: FileBackedTable) -> str:
    """A condition that `select` has taken, under the data's labels and without code: "Sex is f and Age < 18"."""
    columns = [name for name in _names_in(text) if name in table.positions]
    condition = _Condition(text, pd.DataFrame(columns=columns))
    labels = table.attrs.get("variable_labels", {})
    names = {alias: labels.get(column.name) or str(column.name) for alias, column in condition.columns.items()}
    words = calculation_in_words(condition.tree.body, names)
    return words or f"a condition on {listed(labels.get(name) or name for name in columns)} holds"


def _names_in(text: str) -> list[str]:
    return list(dict.fromkeys(backticked or bare for backticked, bare in _NAME.findall(text)))


def _used_columns(table: FileBackedTable, names: list[str]) -> pd.DataFrame:
    """The columns among `names`. Their doubtful labels and missing codes are added to the table's notes."""
    used = pd.DataFrame({name: _as_typed(table.series(name)) for name in names if name in table.positions})
    for name, column in used.items():
        table.check_unambiguous(str(name))
        if column.dtype.kind == "O":
            table.notes += check_labels(str(name), encode(column))
        elif column.dtype.kind in "if":
            table.notes += missing_codes_in(str(name), column.to_numpy(float, na_value=np.nan))
    return used


def _as_typed(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """The column, with single-precision values as the decimals they stand for: a file's 0.2 must equal a typed one."""
    if column.dtype != np.float64:
        return column
    values, codes = np.unique(column.to_numpy(), return_inverse=True)
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if not np.array_equal(single, values, equal_nan=True):
        return column
    is_whole = np.floor(values) == values
    shortest_decimals = single.astype(str).astype(float)
    typed = np.where(is_whole, values, shortest_decimals)
    return pd.Series(typed[codes], name=column.name)


def _not_computable(error: Exception, names: list[str], table: FileBackedTable) -> FormulaError:
    """Our error for one that the condition raised. For an unknown name, it suggests the nearest column."""
    remedy = _EXAMPLE
    if isinstance(error, NameError):
        # pandas leaves `NameError.name` empty, and only quotes the name.
        unknown = [name for name in names if name and name not in table.positions and f"'{name}'" in str(error)]
        if unknown:
            remedy = f"{did_you_mean(unknown[0], table.positions)} {_EXAMPLE}"
    return FormulaError(f"--where cannot be computed: {first_line(error)}.", remedy)


class _Condition:
    """A condition's syntax tree, with the columns that it uses."""

    def __init__(self, text: str, used: pd.DataFrame) -> None:
        self.columns = {str(name): column for name, column in used.items()}
        self._used = used
        python = _PANDAS_SYNTAX.sub(self._as_python, text).strip()
        self.tree = ast.parse(python, mode="eval")
        self._nodes = list(ast.walk(self.tree))

    def _as_python(self, token: re.Match[str]) -> str:
        """The token as Python would have to write it. A name in backticks gets an alias.

        To pandas, & and | bind as loosely as "and" and "or".
        """
        backticked = token[1]
        if backticked is None:
            return _KEYWORD_OF_OPERATOR.get(token[0], token[0])
        alias = f"_quoted_{token.start()}"
        if backticked in self._used:
            self.columns[alias] = self._used[backticked]
        return alias

    def _column(self, node: ast.AST) -> "pd.Series[Any] | None":
        """The column that the node names, or None if it is anything else."""
        if isinstance(node, ast.Name):
            return self.columns.get(node.id)
        return None

    def check(self) -> Iterator[Message]:
        """A warning for each value that its column never holds. A part that would mislead raises a `FormulaError`."""
        for node in self._nodes:
            match node:
                case ast.BoolOp(values=operands):
                    for operand in operands:
                        self._check_truth(operand)
                case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                    self._check_truth(operand)
                case ast.Compare(first, operators, others):
                    for (left, right), operator in zip(pairwise([first, *others]), operators, strict=True):
                        is_ordering = isinstance(operator, _ORDERINGS)
                        yield from self._check_comparison(left, right, is_ordering)
                        yield from self._check_comparison(right, left, is_ordering)
                case ast.Call(ast.Attribute(owner, "isin" | "between" as method), arguments):
                    for argument in arguments:
                        yield from self._check_comparison(owner, argument, is_ordering=method == "between")

    def _check_truth(self, operand: ast.AST) -> None:
        """Refuse an operand of "and", "or" or "not" that is no truth value: pandas would combine numbers bit by bit."""
        column = self._column(operand)
        if column is not None and not is_bool_dtype(column):
            name = column.name
        elif isinstance(operand, ast.BinOp | ast.Constant):
            name = ast.unparse(operand)
        else:
            return
        cause = f"--where uses {name!r} as if it were true or false."
        raise FormulaError(cause, 'Compare it with a value, as in "x == 1" or "x in [1, 2]".')

    def _check_comparison(self, node: ast.AST, other: ast.AST, is_ordering: bool) -> Iterator[Message]:
        """If `node` is a column, a warning for each value in `other` that it never holds. A mismatch is refused."""
        column = self._column(node)
        if column is None:
            return
        name = str(column.name)
        held = list(column.dropna().unique())
        kind = infer_dtype(held)
        other_column = self._column(other)
        # One value of another column shows its type.
        compared = _literals(other) if other_column is None else list(other_column.dropna()[:1])

        if kind == "string":
            _check_text_comparison(column, held, compared, is_ordering)
        elif kind in _NUMERIC_KINDS:
            _check_number_comparison(name, held, compared)
        else:
            return

        if is_ordering or other_column is not None:
            return
        for value in compared:
            if value not in held:
                remedy = did_you_mean(value, held) if kind == "string" else "Check the value."
                yield warning("absent_value", f"--where names {value!r}, which {name!r} never holds.", remedy)

    def undecided(self, met: "pd.Series[Any]") -> Iterator[Message]:
        """A warning if rows lack a value that the condition uses, unless it tests that column for missing values."""
        tested = []
        for node in self._nodes:
            if isinstance(node, ast.Attribute) and node.attr in _TESTS_OF_PRESENCE:
                column = self._column(node.value)
                if column is not None:
                    tested.append(column.name)
        lacks_value = self._used.drop(columns=tested).isna().any(axis=1)
        if lacks_value.any():
            rows = counted(int(lacks_value.sum()), "row")
            n_kept = int((lacks_value & met).sum())
            cause = f"--where uses a value that is missing in {rows}, and kept {n_kept:,} of them."
            yield warning("undecided", cause, "x.notna() or x.isna() says which you mean.")


def _check_text_comparison(column: "pd.Series[Any]", held: list[Any], compared: list[Any], is_ordering: bool) -> None:
    """Refuse to compare text with a number, or to order any text but ordered categories and ISO dates."""
    name = str(column.name)
    if not all(isinstance(value, str) for value in compared):
        cause = f"--where compares {name!r}, which holds text such as {held[0]!r}, with a number."
        raise FormulaError(cause, "Put the value in quotes, or name the column's stray words in --na-values.")
    has_declared_order = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    if not is_ordering or has_declared_order:
        return
    if not all(_ISO_DATE.match(value) for value in [*held, *compared]):
        cause = f"--where orders {name!r}, which holds text such as {held[0]!r}."
        raise FormulaError(cause, "List the values, as in \"x in ['a', 'b']\", or write dates as 2020-01-31.")


def _check_number_comparison(name: str, held: list[Any], compared: list[Any]) -> None:
    """Refuse to compare numbers with text."""
    if any(isinstance(value, str) for value in compared):
        cause = f"--where compares {name!r}, which holds values such as {label_text(held[0])}, with text."
        raise FormulaError(cause, "Write the value without quotes; a labelled column holds codes.")


def _literals(node: ast.AST) -> list[Any]:
    """The value or values that the node writes out, or none if it is a calculation."""
    try:
        value = ast.literal_eval(node)
    except ValueError:
        return []
    if isinstance(value, list | tuple | set):
        return list(value)
    return [value]
