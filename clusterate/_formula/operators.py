"""Make operators treat True and 1 alike. To NumPy, True + True is True, and ~1 is -2."""

import ast
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np


def _as_number(value: Any) -> Any:
    """Truth values as 0.0 and 1.0, and anything else as it is."""
    dtype = getattr(value, "dtype", None)
    if getattr(dtype, "kind", "") == "b":
        return value * 1.0
    return value


def _as_truth(value: Any) -> Any:
    """0 and 1 as truth values. Any other value is refused."""
    if not np.isin(value, (0, 1)).all():
        raise ValueError("&, | and ~ take true-or-false values, so bracket each comparison, as in (a > 0) & (b > 0)")
    return value == 1


OPERAND_CASTS = {"_as_number": _as_number, "_as_truth": _as_truth}


@lru_cache(maxsize=256)
def compile_with_casts(code: str) -> CodeType:
    """The compiled expression, with a cast around each operand. Run it with OPERAND_CASTS among its names.

    &, | and ~ take truth values, and the other operators numbers.
    """
    tree = ast.parse(code, mode="eval")
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp):
            node.left = _cast(node.left, node.op)
            node.right = _cast(node.right, node.op)
        elif isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
            node.operand = _cast(node.operand, node.op)
    return compile(tree, "<formula>", "eval")


def _cast(operand: ast.expr, operator: ast.operator | ast.unaryop) -> ast.expr:
    """The operand, inside a call of the cast that suits the operator."""
    is_logical = isinstance(operator, ast.BitAnd | ast.BitOr | ast.Invert)
    function = "_as_truth" if is_logical else "_as_number"
    name = ast.copy_location(ast.Name(function, ast.Load()), operand)
    return ast.copy_location(ast.Call(name, [operand], []), operand)
