"""Any text as LaTeX that compiles with no package, and an estimate of how wide it will be."""

import re
import unicodedata

from clusterate._messages import one_line
from clusterate._reporting.document import NumberCell

# A character itself where the engine or the preamble provides it, and otherwise a stand-in.
FALLBACK_MACRO = r"\clusteratechar"
FALLBACK_DEFINITION = (
    rf"\def{FALLBACK_MACRO}#1#2{{\ifdefined\Umathchar #1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname #1\else #2\fi\fi}"
)

_MATH_SYMBOLS = {"≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "∞": "infty", "ς": "varsigma"}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # the letters that have a command
_LIKE_LATIN = "AB  EZH IK MN O P  T  X"  # the Greek capitals that have no command, at their places in Unicode
_NEED_T1 = "ĄąĘęĮįŲųǪǫ\N{OGONEK}ÐðÞþĐđŊŋ«»„\u2039\u203a\u201a"  # errors in LaTeX's default font encoding
_COMMANDS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\N{MINUS SIGN}": "$-$",
    "\N{GREEK SMALL LETTER OMICRON}": "$o$",
}
_BUILT_IN = re.compile("[ -\xff\u2013\u2014\u2018\u2019\u201c\u201d…€]|(?![ĦħĸĿŀŉŦŧ])[Ā-ž]")

# Computer Modern's widths in em, rounded up.
_CHARACTERS_BY_WIDTH = {
    0.28: ".,:;![]il|'",
    0.37: " fjI-",
    0.4: "()rst",
    0.45: "cez",
    0.52: "0123456789agoJ$/*?",
    0.56: "bdhknpqSuvxy",
    0.79: "ABCDEFGHKLNOPQRTUVXYZw_+=<>",
    0.84: "m%",
}
_OTHER_WIDTH = 1.03  # that of "W"
_LONG_WORD = 14  # em
_LAST_RESORT = r"\penalty99{}"  # a break that TeX takes only where no space will do


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.lower() if letter.islower() else name.title()


def _escapes() -> dict[str, str]:
    """The source of each character that LaTeX can set, but not as it stands."""
    escapes = dict(_COMMANDS)
    for character in "&%$#_{}":
        escapes[character] = "\\" + character
    for character in "[]*":  # which `\\` would read as arguments
        escapes[character] = "{" + character + "}"
    for character in _NEED_T1:
        escapes[character] = rf"{{\ifdefined\Umathchar\else\fontencoding{{T1}}\selectfont\fi {character}}}"
    for symbol, command in _MATH_SYMBOLS.items():
        escapes[symbol] = f"$\\{command}$"
    for letter in _GREEK:
        escapes[letter] = f"$\\{_greek_command(letter)}$"
    for code, latin in enumerate(_LIKE_LATIN, start=ord("\N{GREEK CAPITAL LETTER ALPHA}")):
        if latin != " ":
            escapes[chr(code)] = latin
    return escapes


def _widths() -> dict[str, float]:
    widths = {}
    for width, characters in _CHARACTERS_BY_WIDTH.items():
        widths.update(dict.fromkeys(characters, width))
    return widths


_ESCAPES = _escapes()
_WIDTH_IN_TEXT = _widths()
# A number's digits count at their exact width, and its hyphen is set as a minus sign.
_WIDTH_IN_NUMBER = _WIDTH_IN_TEXT | dict.fromkeys("0123456789", 0.5) | {"-": 0.78}


def escape(text: str, room: float = _LONG_WORD) -> str:
    """The source that prints the text as it was written. A word wider than `room` em may break anywhere."""
    if isinstance(text, NumberCell):
        return _escape_number(text)
    words = []
    for word in _normalized(text).split():
        joint = _LAST_RESORT if width_in_em(word) > min(room, _LONG_WORD) else ""
        words.append(_escape_word(word, joint))
    return re.sub(r"([-,])(?=\1)", r"\1{}", " ".join(words))  # no ligatures


def _escape_number(number: NumberCell) -> str:
    """The source of a number, with a true minus and infinity. A trailing space is as wide as a parenthesis."""
    source = _escape_word(number.rstrip())
    source = re.sub(r"-(?=[\di])", "$-$", source)
    source = source.replace("inf", r"$\infty$")
    if number.endswith(" "):
        source += r"\phantom{)}"
    return source


def _escape_word(word: str, joint: str = "") -> str:
    """The source of each character, with `joint` between them."""
    pieces = []
    for character in word:
        if _is_known(character):
            pieces.append(_ESCAPES.get(character, character))
        else:
            stand_in = _escape_word(_stand_in(character))
            pieces.append(f"{FALLBACK_MACRO}{{{character}}}{{{stand_in}}}")
    return joint.join(pieces)


def width_in_em(text: str) -> float:
    """About how wide the text is when set. An accent adds nothing, and an unknown character counts as its stand-in."""
    if isinstance(text, NumberCell):
        return sum(_WIDTH_IN_NUMBER.get(character, _OTHER_WIDTH) for character in text)
    shown = ""
    for character in _normalized(text):
        if _is_known(character):
            shown += character
        else:
            shown += _stand_in(character)
    bare_letters = [unicodedata.normalize("NFD", character)[0] for character in shown]
    return sum(_WIDTH_IN_TEXT.get(letter, _OTHER_WIDTH) for letter in bare_letters)


def _normalized(text: str) -> str:
    """The text on one line, with each accent joined to its letter."""
    return unicodedata.normalize("NFC", one_line(text))


def _is_known(character: str) -> bool:
    """Whether LaTeX can set the character with no package."""
    return character in _ESCAPES or bool(_BUILT_IN.match(character))


def _stand_in(character: str) -> str:
    """The letter without its accents, or else its code point."""
    decomposed = unicodedata.normalize("NFKD", character)
    bare = "".join(piece for piece in decomposed if not unicodedata.combining(piece))
    if bare and all(map(_is_known, bare)):
        return bare
    return f"[U+{ord(character):04X}]"
