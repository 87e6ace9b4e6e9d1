"""Read the Python inside a formula, where a column's name need not be a Python name."""

import ast
import keyword
import re
import unicodedata

from clusterate._errors import FormulaError

QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`""", re.DOTALL)
# \w alone misses the combining marks of Hindi, Thai and decomposed accents.
WORD_CHARACTER = r"(?:[\w.]|[^\x00-\x7f\s])"

_NUMBER = rf"\d[\d_]*\.?\d*(?:[eE][+-]?\d+)?(?!{WORD_CHARACTER})"
_PIECE = re.compile(rf"{QUOTED.pattern}|{_NUMBER}|{WORD_CHARACTER}+", re.DOTALL)
_EXPRESSION_KEYWORDS = ("and", "or", "not", "in", "is", "if", "else", "for", "lambda", "True", "False", "None")
# An escape that Python knows, or else a lone backslash.
_BACKSLASH = re.compile(r"""(\\[\n\\'"abfnrtv0-7xNuU])|\\""")
# Quoted text is matched too, so that nothing inside it is taken for a stand-in.
_STAND_IN = re.compile(rf"{QUOTED.pattern}|_name_\d+_", re.DOTALL)


def parse_python(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """The tree, and what was written for each stand-in that replaces a name such as `a b`, class or x.1."""
    written: dict[str, str] = {}

    def as_python(match: re.Match[str]) -> str:
        piece = match[0]
        if not _is_python(piece):
            stand_in = f"_name_{len(written)}_"
            written[stand_in] = piece
            return f" {stand_in} "
        is_raw_string = text.endswith(("r", "R"), 0, match.start())
        if is_raw_string:
            return piece
        # Python would warn of an unknown escape such as "\d", and keep its backslash.
        return _BACKSLASH.sub(lambda escape: escape[1] or r"\\", piece)

    try:
        code = _PIECE.sub(as_python, text).replace("\n", " ").strip()
        return ast.parse(code, mode="eval"), written
    except (SyntaxError, ValueError):
        remedy = "Correct it, and put backticks around a column name that holds symbols or spaces."
        raise FormulaError(f"{text!r} is not valid Python.", remedy) from None
    except (RecursionError, MemoryError):
        raise too_deep(text) from None


def standard_spelling(text: str) -> str:
    """One spelling for I(x+1) and I(x + 1), which is formulaic's name for the column."""
    tree, written = parse_python(text)
    try:
        code = ast.unparse(tree)
    except (RecursionError, ValueError):
        raise too_deep(text) from None
    return _STAND_IN.sub(lambda match: written.get(match[0], match[0]), code)


def names_in(code: str) -> set[str]:
    """Every name in a formula, grouping or condition that could be a column, before the columns are known.

    A dotted name gives each of its beginnings too, since `x.abs()` uses the column x.
    """
    names = set()
    for piece in _PIECE.findall(code):
        names.add(piece.strip("`'\""))
        parts = piece.split(".")
        names.update(".".join(parts[:length]) for length in range(1, len(parts)))
    return names


def too_deep(text: str) -> FormulaError:
    """The error for a calculation that is nested more deeply than Python can follow."""
    return FormulaError(f"The calculation that starts {text[:40]!r} is too long.", "Compute it as a column first.")


def _is_python(piece: str) -> bool:
    """Whether Python reads a string, number or dotted name as it was written."""
    if piece[0] in "\"'." or piece in _EXPRESSION_KEYWORDS or re.fullmatch(_NUMBER, piece):
        return True
    is_name = all(part.isidentifier() and not keyword.iskeyword(part) for part in piece.split("."))
    return is_name and unicodedata.is_normalized("NFKC", piece) and not _STAND_IN.search(piece)
