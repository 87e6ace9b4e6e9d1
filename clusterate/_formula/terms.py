"""Expand `a*b`, `(a + b)**2` and the rest of formulaic's algebra into terms, in the order written.

formulaic's own expansion visits every ordering of a power's factors, so its size cannot be limited as it grows.
"""

from collections.abc import Iterable

from clusterate._errors import FormulaError
from clusterate._formula.tokens import SHAPE, Token
from clusterate._limits import MAX_TERMS

Term = tuple[Token, ...]
_Terms = dict[frozenset[Token], Term]  # an ordered set in which a:b and b:a are one term; the intercept is ()

_OPERATORS = ("+", "-", "*", "/", ":", "^", "**", "%in%")
_MAX_DEPTH = 50
_MAX_FACTORS_VISITED = 1_000 * MAX_TERMS  # repeated crossings can take long without adding a term
_END = Token("", "symbol")
_KEEP_INTERCEPT = "The intercept cannot be removed: every estimator needs it. Leave out '0 +' or '- 1'."


def expand_terms(tokens: list[Token]) -> list[Term]:
    """The terms, without the intercept, which every model has."""
    return [term for term in _Expansion(tokens).group(_END).values() if term]


class _Expansion:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, tokens: list[Token]) -> None:
        self.pending = [_END, *reversed(tokens)]
        self.last = Token("~", "symbol")
        self.depth = self.factors_visited = 0

    def take(self) -> Token:
        self.last = self.pending.pop()
        return self.last

    def takes(self, *symbols: str) -> bool:
        return self.pending[-1].is_symbol(*symbols) and bool(self.take())

    def group(self, closer: Token) -> _Terms:
        terms = self.product()
        while self.takes("+", "-"):
            if self.last.text == "+":
                _add(terms, self.product().values())
            else:
                _remove(terms, self.product())
        if self.pending[-1] != closer:
            raise self.unexpected(after_term=True)
        self.take()
        return terms

    def product(self) -> _Terms:
        terms = self.interaction()
        while self.takes("*", "/", "%in%"):
            operator, other = self.last.text, self.interaction()
            if operator == "%in%":
                terms, other = other, terms
            if operator == "*":
                _add(terms, [*other.values(), *self.cross(terms, other).values()])
            else:
                parents = tuple(dict.fromkeys(factor for term in terms.values() for factor in term))
                self.visit(sum(map(len, terms)))
                _add(terms, self.cross({frozenset(parents): parents}, other).values())
        return terms

    def interaction(self) -> _Terms:
        terms = self.power()
        while self.takes(":"):
            terms = self.cross(terms, self.power())
        return terms

    def power(self) -> _Terms:
        terms = base = self.operand()
        if not self.takes("^", "**"):
            return terms
        exponent = self.take()
        if len(base) < 2 or exponent.kind != "value" or not exponent.text.isdecimal() or float(exponent.text) < 1:
            raise FormulaError(
                "In a formula, '^' and '**' cross a sum of terms with itself, as in (a + b + c)**2, and x^2 is just x.",
                "For a power, write I(x**2).",
            )
        for _ in range(int(min(float(exponent.text), len(base))) - 1):
            terms = self.cross(terms, base)
        return terms

    def operand(self) -> _Terms:
        while self.takes("+"):
            pass
        if self.takes("("):
            self.depth += 1
            if self.depth > _MAX_DEPTH:
                raise FormulaError(f"The formula nests brackets more than {_MAX_DEPTH} deep.", "Write its terms out.")
            terms = self.group(Token(")", "symbol"))
            self.depth -= 1
            return terms
        if self.takes("-"):
            _remove({}, self.operand())
        if self.pending[-1].kind == "symbol":
            raise self.unexpected(after_term=False)
        token = self.take()
        if token.kind != "value":
            return {frozenset([token]): (token,)}
        if token.text != "1":
            raise _not_a_term(token.text)
        return {frozenset(): ()}

    def cross(self, left: _Terms, right: _Terms) -> _Terms:
        terms: _Terms = {}
        for left_key, left_term in left.items():
            for right_key, right_term in right.items():
                key = left_key | right_key
                self.visit(len(key) + 1)
                if key not in terms:
                    terms[key] = (*left_term, *(factor for factor in right_term if factor not in left_key))
            _check_count(terms)
        return terms

    def visit(self, n_factors: int) -> None:
        self.factors_visited += n_factors
        if self.factors_visited > _MAX_FACTORS_VISITED:
            raise FormulaError("The formula crosses too many terms.", "Use fewer covariates or interactions.")

    def unexpected(self, after_term: bool) -> FormulaError:
        token = self.pending[-1]
        if token.kind == "symbol" and not token.is_symbol("", "(", ")", *_OPERATORS):
            return FormulaError(
                f"{token.text!r} has no meaning between terms. Wrap a calculation in I(...), as in I(x > 2), "
                "and put backticks around a column name that holds symbols."
            )
        if not after_term:
            return FormulaError(f"A term is missing after {self.last.text!r}.", SHAPE)
        if token.is_symbol("", ")"):
            return FormulaError("The formula's brackets do not match.", "Close each one that it opens.")
        return FormulaError(
            f"An operator is missing between {self.last.text!r} and {token.text!r}. Join terms with '+', write a "
            "function with no space before its bracket, and put backticks around a column name that holds spaces."
        )


def _add(terms: _Terms, others: Iterable[Term]) -> None:
    for term in others:
        terms.setdefault(frozenset(term), term)
    _check_count(terms)


def _remove(terms: _Terms, others: _Terms) -> None:
    """Removing a term that is not there is a subtraction or a hyphenated name, which formulaic would ignore."""
    for key, term in others.items():
        if not term:
            raise FormulaError(_KEEP_INTERCEPT)
        if terms.pop(key, None) is None:
            raise FormulaError(
                f"'-' removes a term, and {':'.join(factor.text for factor in term)!r} is not among those before it.",
                "For a difference write I(a - b), and put backticks around a column name that holds a hyphen.",
            )


def _check_count(terms: _Terms) -> None:
    if len(terms) > MAX_TERMS:
        cause = f"The formula expands to more than {MAX_TERMS:,} terms."
        raise FormulaError(cause, "Use fewer covariates or interactions.")


def _not_a_term(literal: str) -> FormulaError:
    if literal == ".":
        cause = "'.' is not supported, because it would adjust for ids and for columns measured after treatment."
        return FormulaError(cause, "Name each covariate, as in y ~ treat + x1 + x2.")
    if literal == "0":
        return FormulaError(_KEEP_INTERCEPT)
    remedy = "Wrap a calculation in I(...), as in I(x / 10), and put backticks, not quotes, around a column name."
    return FormulaError(f"{literal} is not a term.", remedy)
