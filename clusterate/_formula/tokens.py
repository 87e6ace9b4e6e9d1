"""Split a formula at `~` and `|` with formulaic's tokenizer, so that backticks and `I(a/b)` survive."""

import re
from dataclasses import dataclass
from typing import Literal

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from clusterate._errors import FormulaError
from clusterate._limits import MAX_FORMULA_LENGTH

SHAPE = 'Write it as "y ~ treat + x | block / cluster".'
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")


@dataclass(frozen=True)
class Token:
    text: str
    kind: Literal["name", "python", "value", "symbol"]

    def is_symbol(self, *symbols: str) -> bool:
        return self.kind == "symbol" and self.text in symbols


def first_line(error: BaseException) -> str:
    """A dependency's message, without its colour codes or its echo of the formula."""
    return _COLOUR_CODES.sub("", str(error)).strip().partition("\n")[0].rstrip(".")


def split_formula(formula: str) -> tuple[list[Token], list[Token], list[Token] | None]:
    """The tokens of the outcomes, of the treatment and covariates, and of the design if there is a bar."""
    sides = split_at(_tokens(formula), "~")
    if len(sides) != 2:
        raise FormulaError(f"The formula needs exactly one '~'. {SHAPE}")
    if any(token.is_symbol("|") for token in sides[0]):
        raise FormulaError(f"The '|' belongs after the covariates. {SHAPE}")
    terms, *design = split_at(sides[1], "|")
    if len(design) > 1:
        raise FormulaError(f"The formula has more than one '|'. {SHAPE}")
    return sides[0], terms, design[0] if design else None


def split_at(tokens: list[Token], symbol: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.is_symbol(symbol):
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _tokens(formula: str) -> list[Token]:
    if len(formula) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(formula):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}. "
            "Use fewer terms or shorter column names."
        )
    try:
        found = [(token.token, token.kind.value if token.kind else "") for token in tokenize(formula)]
    except FormulaicError as error:
        raise FormulaError(
            f"The formula cannot be read: {first_line(error)}. Check its brackets and quotes, "
            "and put backticks around a column name that holds symbols or spaces."
        ) from None
    tokens = []
    for text, kind in found:
        if kind in ("name", "python", "value"):
            tokens.append(Token(text, kind))
        else:
            # The tokenizer joins neighbouring operators, as in "~ -1".
            tokens.extend(Token(symbol, "symbol") for symbol in re.findall(r"\*\*|\w+|\S", text))
    return tokens
