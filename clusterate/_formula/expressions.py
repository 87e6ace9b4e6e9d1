"""Find the columns that a factor uses. formulaic's own search misses `center(x)`, `a.b` and a column named `log`."""

import ast
import builtins
import keyword
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from formulaic.transforms import TRANSFORMS

from clusterate._errors import FormulaError
from clusterate._formula.idioms import without_stata_prefix
from clusterate._formula.syntax import parse_python, too_deep
from clusterate._formula.tokens import Token
from clusterate._messages import Setting, did_you_mean, phrase

_NAMESPACES = ("np", "pd", "contr")
# Why a call is refused, and the remedy.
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

    @staticmethod
    def of_column(name: str) -> "Expression":
        """The factor that is a column as it stands."""
        return Expression(name, (name,))

    @property
    def label(self) -> str:
        """What results call it: the column's own name, however it was quoted, or else the expression."""
        return self.columns[0] if self.code is None else self.name

    @staticmethod
    def alias(position: int) -> str:
        """The name that `code` has for the column at this position of `columns`."""
        return f"_column_{position}"


class ColumnPositions(dict[str, list[int]]):
    """Where a table has each name. It knows the names of the table's index too, to say why those are not found."""

    def __init__(self, index_names: Iterable[object] = ()) -> None:
        self.index_names = set(index_names)


def quote(column: str) -> str:
    """A column's name as it is written in a formula."""
    if column.isidentifier() and not keyword.iskeyword(column):
        return column
    return f"`{column}`"


def require_column(name: object, columns: Collection[str], option: str | None = None, hint: str = "") -> str:
    """The name, if it is a column's. Otherwise the error blames the `option` that gave it, or else the formula."""
    source = "The formula" if option is None else Setting(option)
    if not isinstance(name, str):
        cause = phrase("{} takes the name of a column, not a {}.", source, type(name).__name__)
        raise FormulaError(cause, "Add it to the data.")
    if name in columns:
        return name

    cause = phrase("{} names {}, which is not a column of the data.", source, repr(name))
    if isinstance(columns, ColumnPositions) and name in columns.index_names:
        raise FormulaError(cause, "It is in the index: pass data.reset_index().", kind="unknown_column")
    if option is None:
        term = without_stata_prefix(name, columns)
        if term is not None:
            remedy = f"Leave out Stata's prefix. As a covariate, write {term}."
            raise FormulaError(cause, remedy, kind="unknown_column")
        # A formula cuts a name such as pre-test at its first symbol.
        for column in columns:
            if re.match(rf"{re.escape(name)}\W", column):
                raise FormulaError(cause, f"For {column!r}, use backticks: {quote(column)}.", kind="unknown_column")
    raise FormulaError(cause, did_you_mean(name, columns) + hint, kind="unknown_column")


def bind(token: Token, columns: Collection[str]) -> Expression:
    """The factor, tied to the columns that it uses. It must use at least one, and name none that the data lacks."""
    if token.kind == "name":
        column = require_column(token.text, columns)
        return Expression.of_column(column)
    tree, written = parse_python(token.text)
    aliaser = _ColumnAliaser(token.text, columns, written)
    try:
        code = ast.unparse(aliaser.visit(tree))
    except RecursionError:
        raise too_deep(token.text) from None
    if not aliaser.used:
        for name in aliaser.taken_for_functions:
            require_column(name, columns)
        raise FormulaError(f"{token.text!r} uses no column of the data.", "Remove it, or name a column in it.")

    used = tuple(aliaser.used)
    categorical = frozenset(aliaser.categorical)
    first_alias = Expression.alias(0)
    if code in (first_alias, f"C({first_alias})"):
        return Expression(token.text, used, None, categorical)
    return Expression(token.text, used, code, categorical)


def _is_function(name: str) -> bool:
    """Whether formulaic or Python defines the name."""
    return name in TRANSFORMS or hasattr(builtins, name)


class _ColumnAliaser(ast.NodeTransformer):
    """Replaces each column in an expression by an alias, so that no column can hide a function."""

    def __init__(self, text: str, columns: Collection[str], written: dict[str, str]) -> None:
        self.text = text
        self.columns = columns
        self.written = written  # for each stand-in of `parse_python`
        self.used: list[str] = []
        self.categorical: set[str] = set()
        self.taken_for_functions: list[str] = []  # like float in x.astype(float), or an absent column named type
        self.parameters: list[str] = []  # of the enclosing lambdas

    def alias_of(self, name: str) -> ast.Name:
        """The node that stands for a column, which is recorded as used."""
        require_column(name, self.columns, hint=" A formula sees no variables: put one's value in with an f-string.")
        if name not in self.used:
            self.used.append(name)
        return ast.Name(Expression.alias(self.used.index(name)), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """A column's alias, unless the name is a lambda's parameter, or a function's and no column's."""
        if node.id in self.parameters:
            return node
        if node.id in self.written:
            return self.alias_of(self.written[node.id].strip("`"))
        if node.id in self.columns or not _is_function(node.id):
            return self.alias_of(node.id)
        self.taken_for_functions.append(node.id)
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        """The lambda, in whose body its parameters hide any columns of their names."""
        outer_parameters = self.parameters
        self.parameters = outer_parameters + [argument.arg for argument in node.args.args]
        self.generic_visit(node)
        self.parameters = outer_parameters
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """The alias of a column such as pre.test, or else an attribute of a column or a module."""
        dotted = ast.unparse(node)
        if dotted in self.columns:
            return self.alias_of(dotted)
        parts = dotted.split(".")
        if all(part.isidentifier() for part in parts) and not self.has_known_start(parts):
            return self.alias_of(dotted)  # which refuses it by its whole name
        return self.visit_owner(node)

    def has_known_start(self, parts: list[str]) -> bool:
        """Whether a dotted name starts with a module, a parameter, a function or a column."""
        first = parts[0]
        if first in _NAMESPACES or first in self.parameters or first in self.written or _is_function(first):
            return True
        return any(".".join(parts[:length]) in self.columns for length in range(1, len(parts)))

    def visit_owner(self, node: ast.Attribute) -> ast.AST:
        """The attribute, with aliases in what stands before its dot, unless that is a module."""
        is_of_module = isinstance(node.value, ast.Name) and node.value.id in _NAMESPACES
        if not is_of_module:
            return self.generic_visit(node)
        if node.attr == "random":
            raise FormulaError(f"{self.text!r} draws random numbers.", "Compute it as a column first.")
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """The operation, with aliases in its operands. '^' is refused, since a user would mean a power."""
        if isinstance(node.op, ast.BitXor):
            raise FormulaError(f"In {self.text!r}, '^' is Python's exclusive or.", "For a power, write I(x**2).")
        node.left = self.visit(node.left)
        node.right = self.visit(node.right)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """The call, with aliases everywhere but in the function's name. Q("a b") is itself a column."""
        function = ast.unparse(node.func)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.alias_of(str(node.args[0].value))
        self.check_call(function, node)
        if isinstance(node.func, ast.Attribute):
            self.visit_owner(node.func)
        elif not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        if function == "C" and node.args:
            first_argument = ast.unparse(node.args[0])
            for position, name in enumerate(self.used):
                if Expression.alias(position) == first_argument:
                    self.categorical.add(name)
        return node

    def check_call(self, function: str, node: ast.Call) -> None:
        """Refuse an unknown function, and one that depends on the rows' order or handles missing values."""
        owner, _, name = function.rpartition(".")
        if name in _REFUSED_CALLS and owner != "contr":
            fault, remedy = _REFUSED_CALLS[name]
            raise FormulaError(f"{self.text!r} {fault}.", remedy)
        if isinstance(node.func, ast.Name) and not _is_function(function):
            written_name = self.written.get(function, function)
            raise FormulaError(
                f"{written_name!r} in {self.text!r} is not a function that formulas know. "
                "Use C(g) for a category or NumPy's, as in np.sqrt(x); compute it as a column first; "
                "or put backticks around it if it is a column's name."
            )
