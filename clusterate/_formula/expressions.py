"""Find the columns that a factor uses. formulaic's own search misses `center(x)`, `a.b` and a column named `log`."""

import ast
import builtins
import keyword
import re
from collections.abc import Collection
from dataclasses import dataclass

from formulaic.transforms import TRANSFORMS

from clusterate._errors import FormulaError, did_you_mean
from clusterate._formula.tokens import Token
from clusterate._limits import MAX_COVARIATE_COLUMNS

_STRING_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_NAMESPACES = ("np", "contr")
_BASES = ("bs", "cc", "cr", "cs", "poly", "hashed")
_ROW_ORDER = "depends on the order of the rows. Compute it as a column first"
_MISSING = (
    "handles missing values, but those rows leave before it runs. Compute it as a column, or use missing='impute'"
)
_REFUSED_CALLS = {
    **dict.fromkeys(("lag", "shift", "diff", "cumsum", "rolling", "ffill", "bfill"), _ROW_ORDER),
    **dict.fromkeys(("fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"), _MISSING),
}


@dataclass(frozen=True)
class Expression:
    """One factor of a formula, tied to the data's columns."""

    name: str
    columns: tuple[str, ...]
    code: str | None = None  # Python over alias(0), alias(1), ...; None for a column, bare or in C()
    categorical: frozenset[str] = frozenset()  # the columns that stand directly inside C()

    @staticmethod
    def alias(position: int) -> str:
        return f"_column_{position}"


def quote(column: str) -> str:
    """A column's name as it is written in a formula."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def require_column(name: object, columns: Collection[str], role: str = "The formula") -> str:
    if not isinstance(name, str):
        raise FormulaError(f"{role} takes the name of a column, not a {type(name).__name__}. Add it to the data.")
    if name not in columns:
        raise FormulaError(f"{role} names {name!r}, which is not a column of the data. {did_you_mean(name, columns)}")
    return name


def bind(token: Token, columns: Collection[str]) -> Expression:
    if token.kind == "name":
        return Expression(require_column(token.text, columns), (token.text,))
    binder = _Binder(token.text, columns)
    try:
        tree = binder.visit(ast.parse(_STRING_OR_BACKTICKS.sub(_as_quoted_call, token.text).strip(), mode="eval"))
        code = ast.unparse(tree)
    except FormulaError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f"{token.text!r} is not valid Python. Correct it, or put backticks around it if it is a column's name."
        ) from None
    if not binder.used:
        raise FormulaError(f"{token.text!r} uses no column of the data. Remove it, or name a column in it.")
    is_column = code in (Expression.alias(0), f"C({Expression.alias(0)})")
    return Expression(token.text, tuple(binder.used), None if is_column else code, frozenset(binder.categorical))


def _as_quoted_call(match: re.Match[str]) -> str:
    return match[1] or f"Q({match[2]!r})"


class _Binder(ast.NodeTransformer):
    """Replaces each column in an expression by an alias, so that no column can hide a function."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self.columns = text, columns
        self.used: list[str] = []
        self.categorical: set[str] = set()

    def column(self, name: object) -> ast.Name:
        name = require_column(name, self.columns)
        if name not in self.used:
            self.used.append(name)
        return ast.Name(Expression.alias(self.used.index(name)), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_function = node.id in TRANSFORMS or hasattr(builtins, node.id)
        return node if is_function and node.id not in self.columns else self.column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.columns:
            return self.column(dotted)
        return node if getattr(node.value, "id", None) in _NAMESPACES else self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise FormulaError(f"In {self.text!r}, '^' is Python's exclusive or. For a power, write I(x**2).")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = ast.unparse(node.func).rpartition(".")[2]
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.column(node.args[0].value)
        self.check_call(function, node)
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        if function == "C" and node.args:
            first = ast.unparse(node.args[0])
            self.categorical.update(name for i, name in enumerate(self.used) if Expression.alias(i) == first)
        return node

    def check_call(self, function: str, node: ast.Call) -> None:
        if function in _REFUSED_CALLS:
            raise FormulaError(f"{self.text!r} {_REFUSED_CALLS[function]}.")
        if isinstance(node.func, ast.Name) and function not in TRANSFORMS and not hasattr(builtins, function):
            raise FormulaError(
                f"{function!r} in {self.text!r} is not a function that formulas know. Use NumPy's, as in np.sqrt(x), "
                "compute it as a column first, or put backticks around it if it is a column's name."
            )
        sizes = [*node.args[1:2], *(k.value for k in node.keywords if k.arg in ("df", "degree", "levels"))]
        for size in sizes if function in _BASES else ():
            if isinstance(size, ast.Constant) and isinstance(size.value, int) and size.value > MAX_COVARIATE_COLUMNS:
                raise FormulaError(
                    f"{self.text!r} asks for more than {MAX_COVARIATE_COLUMNS:,} columns. Ask for fewer."
                )
