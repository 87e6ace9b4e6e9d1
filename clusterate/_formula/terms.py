"""Expand `a*b`, `(a + b)**2` and the rest of formulaic's algebra into terms, in the order written."""

from itertools import pairwise
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from clusterate._errors import FormulaError
from clusterate._formula.tokens import SHAPE, Token, first_line
from clusterate._limits import MAX_TERMS

Term = tuple[Token, ...]

_PARSER = DefaultFormulaParser(include_intercept=False)
_OPERATORS = ("+", "-", "*", "/", ":", "^", "**", "in")
_MAX_DEPTH = 50
# formulaic visits every ordering of a power's factors before it merges them.
_MAX_EXPANSION = 10 * MAX_TERMS


def expand_terms(tokens: list[Token]) -> list[Term]:
    """The terms, without the intercept, which every model has."""
    _check_tokens(tokens)
    # Placeholders keep users' names away from formulaic's renaming, which draws from NumPy's global generator.
    operands = dict.fromkeys(token for token in tokens if token.kind in ("name", "python"))
    placeholders = {token: f"f{position}" for position, token in enumerate(operands)}
    text = " ".join(placeholders.get(token, "%in%" if token.text == "in" else token.text) for token in tokens)
    try:
        tree = _PARSER.get_ast(text)
        _count_terms(tree)
        terms: Any = _PARSER.get_terms_from_ast(tree, context={}).root
    except FormulaError:
        raise
    except (FormulaicError, SyntaxError, TypeError, ValueError, StopIteration, AttributeError) as error:
        raise FormulaError(f"The formula cannot be read: {first_line(error)}. {SHAPE}") from None
    by_placeholder = {name: token for token, name in placeholders.items()}
    expanded = [tuple(by_placeholder[f.expr] for f in term.factors if f.expr != "1") for term in terms]
    if len(expanded) > MAX_TERMS:
        raise _too_many_terms()
    return list({frozenset(term): term for term in expanded if term}.values())


def _check_tokens(tokens: list[Token]) -> None:
    """Refuse, in the user's own words, what formulaic would misread or report in placeholders."""
    depth = 0
    for before, token in pairwise([Token("+", "symbol"), *tokens]):
        depth += token.is_symbol("(") - token.is_symbol(")")
        if depth > _MAX_DEPTH:
            raise FormulaError(f"The formula nests brackets more than {_MAX_DEPTH} deep. Write its terms out.")
        if token.kind == "symbol" and not token.is_symbol("(", ")", *_OPERATORS):
            raise FormulaError(
                f"{token.text!r} has no meaning between terms. Wrap a calculation in I(...), as in I(x > 2), "
                "and put backticks around a column name that holds symbols."
            )
        if not before.is_symbol("(", *_OPERATORS) and not token.is_symbol(")", *_OPERATORS):
            raise FormulaError(
                f"An operator is missing between {before.text!r} and {token.text!r}. "
                "Join terms with '+', and put backticks around a column name that holds spaces."
            )
        if token.kind == "value":
            _check_literal(before, token)
    if sum(token.kind != "symbol" for token in tokens) > _MAX_EXPANSION:
        raise _too_many_terms()


def _check_literal(before: Token, token: Token) -> None:
    if token.text == ".":
        raise FormulaError(
            "'.' is not supported, because it would adjust for ids and for columns measured after treatment. "
            "Name each covariate, as in y ~ treat + x1 + x2."
        )
    if before.is_symbol("^", "**") and token.text.isdecimal() and len(token.text) < 3 and int(token.text) > 0:
        return
    if token.text == "0" or (token.text == "1" and before.is_symbol("-")):
        raise FormulaError("The intercept cannot be removed: every estimator needs it. Leave out '0 +' or '- 1'.")
    if token.text != "1":
        raise FormulaError(
            f"{token.text} is not a term. Wrap a calculation in I(...), as in I(x / 10), "
            "and put backticks, not quotes, around a column name."
        )


def _count_terms(tree: Any) -> int:
    """An upper bound on the terms that the tree expands to. A long sum is a deep tree, so it is walked in a loop."""
    total, pending = 0, [tree]
    while pending:
        node = pending.pop()
        if not isinstance(node, ASTNode):
            total += 1
        elif node.operator.symbol in ("+", "-"):
            pending.extend(node.args)
        else:
            total += _count_product(node)
        if total > _MAX_EXPANSION:
            raise _too_many_terms()
    return total


def _count_product(node: Any) -> int:
    try:
        left, right = map(_count_terms, node.args)
    except RecursionError:
        raise _too_many_terms() from None
    symbol = node.operator.symbol
    if symbol in ("^", "**"):
        power = str(getattr(node.args[1], "token", ""))
        if left == 1 or not power.isdecimal():
            raise FormulaError(
                "In a formula, x^2 and x**2 mean 'x crossed with itself', which is x. For a square, write I(x**2)."
            )
        return left ** int(power)
    return {":": left * right, "*": left + right + left * right}.get(symbol, left + right)


def _too_many_terms() -> FormulaError:
    return FormulaError(f"The formula expands to more than {MAX_TERMS:,} terms. Use fewer covariates or interactions.")
