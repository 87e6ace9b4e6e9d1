"""Read `y ~ treat + x | block / cluster` into its parts."""

import re
from dataclasses import dataclass
from functools import lru_cache

from clusterate._errors import FormulaError
from clusterate._formula.expressions import quote
from clusterate._formula.terms import Term, expand_terms
from clusterate._formula.tokens import SHAPE, Token, is_one_token, split_at, split_formula
from clusterate._messages import phrase


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Without `cluster` columns each row was randomized; without `block` there is one block."""

    outcomes: tuple[Token, ...]
    treatment: Token
    covariates: tuple[Term, ...]
    block: tuple[str, ...]
    cluster: tuple[str, ...]

    def __str__(self) -> str:
        terms = [":".join(map(_written, term)) for term in ((self.treatment,), *self.covariates)]
        text = f"{' + '.join(map(_written, self.outcomes))} ~ {' + '.join(terms)}"
        block, cluster = (":".join(map(quote, key)) for key in (self.block, self.cluster))
        if block:
            return f"{text} | {block} / {cluster or 1}"
        return f"{text} | {cluster}" if cluster else text


def parse_formula(formula: str) -> Formula:
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be a string, not {type(formula).__name__}.", SHAPE)
    return _parse(formula)


def parse_grouping(text: str) -> Term:
    """The factors whose values make subgroups: a name, a calculation such as age > 50, or several joined by ':'."""
    try:
        terms = _parse(f"_ ~ _ + {text}")
    except FormulaError:
        if re.search(r":\s*\(|\)\s*:", text):
            raise FormulaError(
                phrase("{by} cannot be read.", by=text), "Write each calculation in I(), as in sex:I(age > 50)."
            ) from None
        terms = _parse(f"_ ~ _ + I({text})")
    if len(terms.covariates) != 1 or terms.block or terms.cluster:
        cause = phrase("{by} is not one grouping.", by=text)
        raise FormulaError(cause, "List several to take each in turn, cross them as a:b, or put a calculation in I().")
    return terms.covariates[0]


@lru_cache(maxsize=256)
def _parse(formula: str) -> Formula:
    left, right, design = split_formula(formula)
    outcomes = _outcomes(left)
    terms = expand_terms(right) if right else []
    if not terms:
        raise FormulaError("The formula names no treatment: it is the first term after '~'.", SHAPE)
    first_written = next(token for token in right if token.kind in ("name", "python"))
    if terms[0] != (first_written,):
        cause = f"The first term after '~' is the treatment, and must be {first_written.text!r} alone."
        raise FormulaError(cause, "For a factorial trial, make one column that labels each combination.")
    block, cluster = ((), ()) if design is None else _design(design)
    return Formula(outcomes, first_written, tuple(terms[1:]), block, cluster)


def _outcomes(tokens: list[Token]) -> tuple[Token, ...]:
    if not tokens:
        raise FormulaError("The formula names no outcome before '~'.", SHAPE)
    parts = split_at(tokens, "+")
    if any(len(part) != 1 or part[0].kind not in ("name", "python") for part in parts):
        written = " ".join(map(_written, tokens))
        raise FormulaError(
            f"{written!r} is not an outcome. For a calculation write I({written}); "
            "for a column name that holds spaces or symbols, put backticks around it."
        )
    return tuple(dict.fromkeys(part[0] for part in parts))


def _design(tokens: list[Token]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    *blocks, cluster = (_key(part) for part in split_at(tokens, "/"))
    if len(blocks) > 1:
        raise FormulaError(
            "The design has more than one '/'. Name only the unit that was randomized and its block; "
            "join the columns of a block with ':', as in | state:district / school."
        )
    block = blocks[0] if blocks else ()
    if cluster and set(cluster) <= set(block):
        raise FormulaError(
            f"{':'.join(cluster)!r} is both the block and the cluster. Write | {':'.join(cluster)} if those units "
            f"were randomized, or | {':'.join(block)} / 1 if rows were randomized within them."
        )
    return block, cluster


def _key(tokens: list[Token]) -> tuple[str, ...]:
    if tokens == [Token("1", "value")]:
        return ()
    if tokens and tokens[0].is_symbol("(") and tokens[-1].is_symbol(")"):
        tokens = tokens[1:-1]
    parts = split_at(tokens, ":")
    if any(len(part) != 1 or part[0].kind != "name" for part in parts):
        raise FormulaError(
            "After '|' come column names only: | cluster, | block / cluster, or | block / 1 for rows randomized "
            f"within blocks. Join the columns of one key with ':'. Found {' '.join(map(_written, tokens))!r}."
        )
    return tuple(dict.fromkeys(part[0].text for part in parts))


def _written(token: Token) -> str:
    if token.kind == "name":
        return quote(token.text)
    return f"{{{token.text}}}" if token.kind == "python" and not is_one_token(token.text) else token.text
