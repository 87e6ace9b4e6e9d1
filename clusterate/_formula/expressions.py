"""Find the columns that a factor uses. formulaic's own search misses `center(x)`, `a.b` and a column named `log`."""

import ast
import builtins
import keyword
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from formulaic.transforms import TRANSFORMS

from clusterate._errors import FormulaError
from clusterate._formula.syntax import parse_python, too_deep
from clusterate._formula.tokens import Token
from clusterate._messages import Setting, did_you_mean, phrase

_NAMESPACES = ("np", "pd", "contr")
_ROW_ORDER = ("depends on the order of the rows", phrase("Compute it as a column first."))
_MISSING = (
    "handles missing values, but those rows leave before it runs",
    phrase("Compute it as a column, or use {missing}.", missing="impute"),
)
_REFUSED_CALLS = {
    **dict.fromkeys(("lag", "shift", "roll", "diff", "pct_change", "rolling", "expanding", "ewm"), _ROW_ORDER),
    **dict.fromkeys(("cumsum", "cumprod", "cummin", "cummax", "cumcount", "duplicated", "factorize"), _ROW_ORDER),
    **dict.fromkeys(("sort", "sorted", "sort_values", "argsort", "sample", "ffill", "bfill"), _ROW_ORDER),
    **dict.fromkeys(("fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"), _MISSING),
    **dict.fromkeys(("interpolate", "combine_first", "nansum", "fmax", "fmin"), _MISSING),
}


@dataclass(frozen=True)
class Expression:
    """One factor of a formula, tied to the data's columns."""

    name: str
    columns: tuple[str, ...]
    code: str | None = None  # Python over alias(0), alias(1), ...; None for a column, bare or in C()
    categorical: frozenset[str] = frozenset()  # the columns that stand directly inside C()

    @property
    def label(self) -> str:
        """What results call it: the column's own name, however it was quoted, or else the expression."""
        return self.columns[0] if self.code is None else self.name

    @staticmethod
    def alias(position: int) -> str:
        return f"_column_{position}"


class ColumnPositions(dict[str, list[int]]):
    """Where a table has each name. It knows the names of the table's index too, to say why those are not found."""

    def __init__(self, index_names: Iterable[object] = ()) -> None:
        self.index_names = set(index_names)


def quote(column: str) -> str:
    """A column's name as it is written in a formula."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def require_column(name: object, columns: Collection[str], option: str | None = None, hint: str = "") -> str:
    source = "The formula" if option is None else Setting(option)
    if not isinstance(name, str):
        cause = phrase("{} takes the name of a column, not a {}.", source, type(name).__name__)
        raise FormulaError(cause, "Add it to the data.")
    if name not in columns:
        cause = phrase("{} names {}, which is not a column of the data.", source, repr(name))
        if isinstance(columns, ColumnPositions) and name in columns.index_names:
            raise FormulaError(cause, "It is in the index: pass data.reset_index().", kind="unknown_column")
        if option is None and (whole := next((c for c in columns if re.match(rf"{re.escape(name)}\W", c)), None)):
            raise FormulaError(cause, f"For {whole!r}, use backticks: {quote(whole)}.", kind="unknown_column")
        raise FormulaError(cause, did_you_mean(name, columns) + hint, kind="unknown_column")
    return name


def bind(token: Token, columns: Collection[str]) -> Expression:
    if token.kind == "name":
        return Expression(require_column(token.text, columns), (token.text,))
    tree, written = parse_python(token.text)
    binder = _Binder(token.text, columns, written)
    try:
        code = ast.unparse(binder.visit(tree))
    except RecursionError:
        raise too_deep(token.text) from None
    if not binder.used:
        for name in binder.taken_for_functions:
            require_column(name, columns)
        raise FormulaError(f"{token.text!r} uses no column of the data.", "Remove it, or name a column in it.")
    is_column = code in (Expression.alias(0), f"C({Expression.alias(0)})")
    return Expression(token.text, tuple(binder.used), None if is_column else code, frozenset(binder.categorical))


def _is_function(name: str) -> bool:
    return name in TRANSFORMS or hasattr(builtins, name)


class _Binder(ast.NodeTransformer):
    """Replaces each column in an expression by an alias, so that no column can hide a function."""

    def __init__(self, text: str, columns: Collection[str], written: dict[str, str]) -> None:
        self.text, self.columns, self.written = text, columns, written
        self.used: list[str] = []
        self.categorical: set[str] = set()
        self.taken_for_functions: list[str] = []  # like float in x.astype(float), or an absent column named type
        self.parameters: list[str] = []  # of the enclosing lambdas

    def column(self, name: str) -> ast.Name:
        require_column(name, self.columns, hint=" A formula sees no variables: put one's value in with an f-string.")
        if name not in self.used:
            self.used.append(name)
        return ast.Name(Expression.alias(self.used.index(name)), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.parameters:
            return node
        if node.id in self.written:
            return self.column(self.written[node.id].strip("`"))
        if node.id in self.columns or not _is_function(node.id):
            return self.column(node.id)
        self.taken_for_functions.append(node.id)
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        outer = self.parameters
        self.parameters = [*outer, *(argument.arg for argument in node.args.args)]
        self.generic_visit(node)
        self.parameters = outer
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        parts = dotted.split(".")
        if dotted in self.columns:
            return self.column(dotted)
        if all(part.isidentifier() for part in parts) and not self.has_known_start(parts):
            return self.column(dotted)
        return self.visit_owner(node)

    def has_known_start(self, parts: list[str]) -> bool:
        is_known = parts[0] in (*_NAMESPACES, *self.parameters, *self.written) or _is_function(parts[0])
        return is_known or any(".".join(parts[:length]) in self.columns for length in range(1, len(parts)))

    def visit_owner(self, node: ast.Attribute) -> ast.AST:
        if getattr(node.value, "id", None) not in _NAMESPACES:
            return self.generic_visit(node)
        if node.attr == "random":
            raise FormulaError(f"{self.text!r} draws random numbers.", "Compute it as a column first.")
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor):
            raise FormulaError(f"In {self.text!r}, '^' is Python's exclusive or.", "For a power, write I(x**2).")
        node.left, node.right = self.visit(node.left), self.visit(node.right)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = ast.unparse(node.func)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.column(str(node.args[0].value))
        self.check_call(function, node)
        if isinstance(node.func, ast.Attribute):
            self.visit_owner(node.func)
        elif not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        if function == "C" and node.args:
            first = ast.unparse(node.args[0])
            self.categorical.update(name for i, name in enumerate(self.used) if Expression.alias(i) == first)
        return node

    def check_call(self, function: str, node: ast.Call) -> None:
        owner, _, name = function.rpartition(".")
        if name in _REFUSED_CALLS and owner != "contr":
            fault, remedy = _REFUSED_CALLS[name]
            raise FormulaError(f"{self.text!r} {fault}.", remedy)
        if isinstance(node.func, ast.Name) and not _is_function(function):
            raise FormulaError(
                f"{self.written.get(function, function)!r} in {self.text!r} is not a function that formulas know. "
                "Use C(g) for a category or NumPy's, as in np.sqrt(x); compute it as a column first; "
                "or put backticks around it if it is a column's name."
            )
