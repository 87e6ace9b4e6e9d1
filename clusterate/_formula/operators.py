"""Make operators treat True and 1 alike. To NumPy, True + True is True, and ~1 is -2."""

import ast
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np


def _as_number(value: Any) -> Any:
    return value * 1.0 if getattr(getattr(value, "dtype", None), "kind", "") == "b" else value


def _as_truth(value: Any) -> Any:
    if not np.isin(value, (0, 1)).all():
        raise ValueError("&, | and ~ take true-or-false values, so bracket each comparison, as in (a > 0) & (b > 0)")
    return value == 1


OPERAND_CASTS = {"_as_number": _as_number, "_as_truth": _as_truth}


@lru_cache(maxsize=256)
def compile_with_casts(code: str) -> CodeType:
    """To be run with OPERAND_CASTS among its names."""
    tree = ast.parse(code, mode="eval")
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp):
            cast = "_as_truth" if isinstance(node.op, ast.BitAnd | ast.BitOr) else "_as_number"
            node.left, node.right = _call(cast, node.left), _call(cast, node.right)
        elif isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
            node.operand = _call("_as_truth" if isinstance(node.op, ast.Invert) else "_as_number", node.operand)
    return compile(tree, "<formula>", "eval")


def _call(function: str, argument: ast.expr) -> ast.expr:
    name = ast.copy_location(ast.Name(function, ast.Load()), argument)
    return ast.copy_location(ast.Call(name, [argument], []), argument)
