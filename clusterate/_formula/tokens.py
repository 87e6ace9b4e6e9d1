"""Split a formula at `~` and `|` with formulaic's tokenizer, so that backticks and `I(a/b)` survive."""

import re
from dataclasses import dataclass
from typing import Literal

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from clusterate._errors import FormulaError
from clusterate._formula.syntax import QUOTED, WORD_CHARACTER, standard_spelling
from clusterate._limits import MAX_FORMULA_LENGTH

SHAPE = 'Write it as "y ~ treat + x | block / cluster".'
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")
_WORD_CHARACTER = re.compile(WORD_CHARACTER)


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
        raise FormulaError("The formula needs exactly one '~'.", SHAPE)
    if any(token.is_symbol("|") for token in sides[0]):
        raise FormulaError("The '|' belongs after the covariates.", SHAPE)
    terms, *design = split_at(sides[1], "|")
    if design and len(split_at(terms, "(")) > len(split_at(terms, ")")):
        raise FormulaError("The '|' cannot be inside brackets, as it is in a mixed model's (1 | cluster).", SHAPE)
    if len(design) > 1:
        raise FormulaError("The formula has more than one '|'.", SHAPE)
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
        cause = f"The formula has {len(formula):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}."
        raise FormulaError(cause, "Use fewer terms or shorter column names.")
    return [token for text, kind in _pieces(formula) for token in _as_tokens(text, kind)]


def is_one_token(code: str) -> bool:
    """Whether a calculation can stand in a formula without braces."""
    try:
        return _pieces(code) == [(code, "python")]
    except FormulaError:
        return False


def _pieces(formula: str) -> list[tuple[str, str]]:
    """Quoted text is set aside, because the tokenizer would count the brackets in C(g, Treatment("[0, 5)"))."""
    quoted: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        quoted.append(match[0])
        return f"{match[0][0]}{len(quoted) - 1}{match[0][0]}"

    def restore(text: str) -> str:
        return QUOTED.sub(lambda match: quoted[int(match[0][1:-1])], text)

    masked = QUOTED.sub(set_aside, formula)
    if re.search("[`'\"]", QUOTED.sub("", formula)):
        raise _unreadable("a quote or backtick is not closed")
    try:
        found = list(tokenize(masked, word_chars=_WORD_CHARACTER))
    except FormulaicError as error:
        reason = "a bracket or '%' is not closed" if "quote context" in str(error) else "a quote follows a name"
        raise _unreadable(reason) from None
    pieces = []
    for token in found:
        kind, opener = token.kind.value, masked[token.source_start]
        if opener == "`" and kind == "name":
            pieces.append((quoted[int(token.token)][1:-1], kind))
        else:
            pieces.append((f"%{token.token}%" if opener == "%" else restore(token.token), kind))
    return pieces


def _as_tokens(text: str, kind: str) -> list[Token]:
    if kind == "python":
        return [Token(standard_spelling(text), "python")]
    if kind in ("name", "value"):
        return [Token(text, "name" if kind == "name" else "value")]
    # The tokenizer joins neighbouring operators, as in "~ -1".
    return [Token(symbol, "symbol") for symbol in re.findall(r"\*\*|%in%|\S", text)]


def _unreadable(reason: str) -> FormulaError:
    remedy = "Check its brackets and quotes, and put backticks around a column name that holds symbols or spaces."
    return FormulaError(f"The formula cannot be read: {reason}.", remedy)
