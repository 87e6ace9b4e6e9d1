"""Expand `a*b`, `(a + b)**2` and the rest of formulaic's algebra into terms, in the order written.

formulaic's own expansion visits every ordering of a power's factors, so its size cannot be limited as it grows.
"""

from collections.abc import Iterable
from itertools import chain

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
    terms = _TermExpander(tokens).sum_until(_END)
    return [term for term in terms.values() if term]


class _TermExpander:
    """Recursive descent, with a method for each level of precedence. Each returns the terms of what it has read."""

    def __init__(self, tokens: list[Token]) -> None:
        self.pending = [_END, *reversed(tokens)]  # the next token is at the end
        self.last = Token("~", "symbol")
        self.depth = 0
        self.factors_visited = 0

    def take(self) -> Token:
        """The next token, which becomes `last`."""
        self.last = self.pending.pop()
        return self.last

    def take_if(self, *symbols: str) -> bool:
        """Whether the next token is one of these symbols. If it is, it is taken."""
        if not self.pending[-1].is_symbol(*symbols):
            return False
        self.take()
        return True

    def sum_until(self, closer: Token) -> _Terms:
        """The terms that '+' adds and '-' does not remove, up to a closing bracket or the end."""
        terms = self.product()
        while self.take_if("+", "-"):
            if self.last.text == "+":
                _add(terms, self.product().values())
            else:
                _remove(terms, self.product())
        if self.pending[-1] != closer:
            raise self.unexpected(after_term=True)
        self.take()
        return terms

    def product(self) -> _Terms:
        """The terms of a*b, which are a + b + a:b, and of a/b or b %in% a, which are a + a:b."""
        terms = self.interaction()
        while self.take_if("*", "/", "%in%"):
            operator = self.last.text
            others = self.interaction()
            if operator == "*":
                crossed = self.cross(terms, others)
                _add(terms, [*others.values(), *crossed.values()])
            elif operator == "/":
                terms = self.nest(outer=terms, inner=others)
            else:
                terms = self.nest(outer=others, inner=terms)
        return terms

    def nest(self, outer: _Terms, inner: _Terms) -> _Terms:
        """`outer`, to which each inner term is added, crossed with all the outer factors at once."""
        parents = tuple(dict.fromkeys(chain.from_iterable(outer.values())))
        self.count_visits(sum(map(len, outer)))
        nested = self.cross({frozenset(parents): parents}, inner)
        _add(outer, nested.values())
        return outer

    def interaction(self) -> _Terms:
        """The terms of a:b."""
        terms = self.power()
        while self.take_if(":"):
            terms = self.cross(terms, self.power())
        return terms

    def power(self) -> _Terms:
        """The terms of (a + b + c)**2, which is the sum crossed with itself."""
        base = self.operand()
        if not self.take_if("^", "**"):
            return base
        exponent = self.take()
        is_count = exponent.kind == "value" and exponent.text.isdecimal() and float(exponent.text) >= 1
        if len(base) < 2 or not is_count:
            raise FormulaError(
                "In a formula, '^' and '**' cross a sum of terms with itself, as in (a + b + c)**2, and x^2 is just x.",
                "For a power, write I(x**2).",
            )
        # A power above the number of terms adds none. Unlike int(), float() takes any number of digits.
        degree = int(min(float(exponent.text), len(base)))
        terms = base
        for _ in range(degree - 1):
            terms = self.cross(terms, base)
        return terms

    def operand(self) -> _Terms:
        """The terms of a sum in brackets, of one factor, or of the intercept."""
        while self.take_if("+"):
            pass
        if self.take_if("("):
            self.depth += 1
            if self.depth > _MAX_DEPTH:
                raise FormulaError(f"The formula nests brackets more than {_MAX_DEPTH} deep.", "Write its terms out.")
            terms = self.sum_until(Token(")", "symbol"))
            self.depth -= 1
            return terms
        if self.take_if("-"):
            _remove({}, self.operand())  # refuses any term, since there is none to remove it from
        if self.pending[-1].kind == "symbol":
            raise self.unexpected(after_term=False)
        token = self.take()
        if token.kind != "value":
            return {frozenset([token]): (token,)}
        if token.text != "1":
            raise _not_a_term(token.text)
        return {frozenset(): ()}

    def cross(self, left: _Terms, right: _Terms) -> _Terms:
        """The interaction of each left term with each right one. No factor is repeated in a term."""
        terms: _Terms = {}
        for left_key, left_term in left.items():
            for right_key, right_term in right.items():
                key = left_key | right_key
                self.count_visits(len(key) + 1)
                if key not in terms:
                    new_factors = [factor for factor in right_term if factor not in left_key]
                    terms[key] = (*left_term, *new_factors)
            _check_count(terms)
        return terms

    def count_visits(self, n_factors: int) -> None:
        """Add to the work done, and refuse a formula that takes too much."""
        self.factors_visited += n_factors
        if self.factors_visited > _MAX_FACTORS_VISITED:
            raise FormulaError("The formula crosses too many terms.", "Use fewer covariates or interactions.")

    def unexpected(self, after_term: bool) -> FormulaError:
        """The error for the next token, which stands where an operator belongs if `after_term`, or else a term."""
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
    """Add the others to `terms`. One that is there already keeps its place and the order of its factors."""
    for term in others:
        terms.setdefault(frozenset(term), term)
    _check_count(terms)


def _remove(terms: _Terms, others: _Terms) -> None:
    """Take the others out of `terms`, and refuse the intercept or a term that is not there.

    Such a term comes from a subtraction or a hyphenated name, which formulaic would ignore.
    """
    for key, term in others.items():
        if not term:
            raise FormulaError(_KEEP_INTERCEPT)
        if key not in terms:
            written = ":".join(factor.text for factor in term)
            raise FormulaError(
                f"'-' removes a term, and {written!r} is not among those before it.",
                "For a difference write I(a - b), and put backticks around a column name that holds a hyphen.",
            )
        del terms[key]


def _check_count(terms: _Terms) -> None:
    """Refuse more terms than the limit."""
    if len(terms) > MAX_TERMS:
        cause = f"The formula expands to more than {MAX_TERMS:,} terms."
        raise FormulaError(cause, "Use fewer covariates or interactions.")


def _not_a_term(literal: str) -> FormulaError:
    """The error for a number, a quoted text or '.' that stands where a term belongs."""
    if literal == ".":
        cause = "'.' is not supported, because it would adjust for ids and for columns measured after treatment."
        return FormulaError(cause, "Name each covariate, as in y ~ treat + x1 + x2.")
    if literal == "0":
        return FormulaError(_KEEP_INTERCEPT)
    remedy = "Wrap a calculation in I(...), as in I(x / 10), and put backticks, not quotes, around a column name."
    return FormulaError(f"{literal} is not a term.", remedy)
