"""Split a formula at `~` and `|` with formulaic's tokenizer, so that backticks and `I(a/b)` survive."""

import re
from dataclasses import dataclass
from typing import Literal

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from clusterate._errors import FormulaError
from clusterate._formula.idioms import NAME_THE_CLUSTER, check_idioms
from clusterate._formula.syntax import QUOTED, WORD_CHARACTER, standard_spelling
from clusterate._limits import MAX_FORMULA_LENGTH

SHAPE = 'Write it as "y ~ treat + x | block / cluster".'
_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*m")
_WORD_CHARACTER = re.compile(WORD_CHARACTER)


@dataclass(frozen=True)
class Token:
    """A column's name, a calculation in Python, a literal value, or an operator or bracket."""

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
    left, right = sides
    if any(token.is_symbol("|") for token in left):
        raise FormulaError("The '|' belongs after the covariates.", SHAPE)
    terms, *designs = split_at(right, "|")
    if not designs:
        return left, terms, None
    _check_no_random_effect([terms, *designs])
    if len(designs) > 1:
        raise FormulaError("The formula has more than one '|'.", SHAPE)
    return left, terms, designs[0]


def _check_no_random_effect(parts: list[list[Token]]) -> None:
    """Refuse R's (1 | cluster) and Stata's || cluster:, given the runs of tokens between the bars."""
    remedy = f"These estimators need no random effect. {NAME_THE_CLUSTER}"
    if any(_count_symbol(part, "(") > _count_symbol(part, ")") for part in parts[:-1]):
        raise FormulaError("The '|' cannot be inside brackets, as it is in a mixed model's (1 | cluster).", remedy)
    if not all(parts[1:-1]):
        raise FormulaError("The formula has more than one '|', as a mixed model's || cluster: does.", remedy)


def _count_symbol(tokens: list[Token], symbol: str) -> int:
    return sum(token.is_symbol(symbol) for token in tokens)


def split_at(tokens: list[Token], symbol: str) -> list[list[Token]]:
    """The runs of tokens between the occurrences of a symbol, empty ones included."""
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.is_symbol(symbol):
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _tokens(formula: str) -> list[Token]:
    """The tokens of a whole formula. One that is too long is refused."""
    if len(formula) > MAX_FORMULA_LENGTH:
        cause = f"The formula has {len(formula):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}."
        raise FormulaError(cause, "Use fewer terms or shorter column names.")
    check_idioms(formula)
    tokens = []
    for text, kind in _pieces(formula):
        tokens += _as_tokens(text, kind)
    return tokens


def is_one_token(code: str) -> bool:
    """Whether a calculation can stand in a formula without braces."""
    try:
        return _pieces(code) == [(code, "python")]
    except FormulaError:
        return False


def _pieces(formula: str) -> list[tuple[str, str]]:
    """The text and the kind of each of formulaic's tokens.

    Quoted text is set aside, because the tokenizer would count the brackets in C(g, Treatment("[0, 5)")).
    Its position in `quoted` stands between its quotes meanwhile.
    """
    quoted: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        quote_mark = match[0][0]
        position = len(quoted)
        quoted.append(match[0])
        return f"{quote_mark}{position}{quote_mark}"

    def restore(match: re.Match[str]) -> str:
        position = int(match[0][1:-1])
        return quoted[position]

    masked = QUOTED.sub(set_aside, formula)
    if re.search("[`'\"]", QUOTED.sub("", formula)):
        raise _unreadable("a quote or backtick is not closed")
    try:
        tokens = list(tokenize(masked, word_chars=_WORD_CHARACTER))
    except FormulaicError as error:
        # The tokenizer's two errors are of one type.
        if "quote context" in str(error):
            raise _unreadable("a bracket or '%' is not closed") from None
        raise _unreadable("a quote follows a name") from None

    pieces = []
    for token in tokens:
        kind = token.kind.value
        # The tokenizer strips the backticks of a name, and the signs around %in%.
        opener = masked[token.source_start]
        if opener == "`" and kind == "name":
            text = quoted[int(token.token)][1:-1]
        elif opener == "%":
            text = f"%{token.token}%"
        else:
            text = QUOTED.sub(restore, token.token)
        pieces.append((text, kind))
    return pieces


def _as_tokens(text: str, kind: str) -> list[Token]:
    """The tokens that one of formulaic's stands for."""
    if kind == "python":
        return [Token(standard_spelling(text), "python")]
    if kind == "name":
        return [Token(text, "name")]
    if kind == "value":
        return [Token(text, "value")]
    # The tokenizer joins neighbouring operators, as in "~ -1".
    return [Token(symbol, "symbol") for symbol in re.findall(r"\*\*|%in%|\S", text)]


def _unreadable(reason: str) -> FormulaError:
    remedy = "Check its brackets and quotes, and put backticks around a column name that holds symbols or spaces."
    return FormulaError(f"The formula cannot be read: {reason}.", remedy)
