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


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.lower() if letter.islower() else name.title()


_MATH = {"≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "∞": "infty", "ς": "varsigma"} | {
    letter: _greek_command(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
}
_LIKE_LATIN = "AB  EZH IK MN O P  T  X"  # the Greek capitals that have no command, at their places in Unicode
_NEED_T1 = "ĄąĘęĮįŲųǪǫ\N{OGONEK}ÐðÞþĐđŊŋ«»„\u2039\u203a\u201a"  # errors in LaTeX's default font encoding
_ESCAPES = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # which `\\` would read as arguments
    | {character: f"$\\{name}$" for character, name in _MATH.items()}
    | {
        character: rf"{{\ifdefined\Umathchar\else\fontencoding{{T1}}\selectfont\fi {character}}}"
        for character in _NEED_T1
    }
    | {chr(ord("\N{GREEK CAPITAL LETTER ALPHA}") + i): c for i, c in enumerate(_LIKE_LATIN) if c != " "}
    | {"\N{GREEK SMALL LETTER OMICRON}": "$o$"}
    | {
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
    }
)
_BUILT_IN = re.compile("[ -\xff\u2013\u2014\u2018\u2019\u201c\u201d…€]|(?![ĦħĸĿŀŉŦŧ])[Ā-ž]")

# Computer Modern's widths in em, rounded up. Other characters count as 1.03, the width of "W".
_EM = {
    character: width
    for characters, width in (
        (".,:;![]il|'", 0.28),
        (" fjI-", 0.37),
        ("()rst", 0.4),
        ("cez", 0.45),
        ("0123456789agoJ$/*?", 0.52),
        ("bdhknpqSuvxy", 0.56),
        ("ABCDEFGHKLNOPQRTUVXYZw_+=<>", 0.79),
        ("m%", 0.84),
    )
    for character in characters
}
_LONG_WORD = 14  # em; a longer word may break anywhere


def escape(text: str) -> str:
    if isinstance(text, NumberCell):
        figure = re.sub(r"-(?=[\di])", "$-$", _word(text.rstrip())).replace("inf", r"$\infty$")
        return figure + r"\phantom{)}" * text.endswith(" ")
    words = (_word(word, r"\allowbreak{}" * (width_in_em(word) > _LONG_WORD)) for word in _plain(text).split())
    return re.sub(r"([-,])(?=\1)", r"\1{}", " ".join(words))  # no ligatures


def width_in_em(text: str) -> float:
    if isinstance(text, NumberCell):
        return sum(0.5 if c.isdigit() else 0.78 if c == "-" else _EM.get(c, 1.03) for c in text)
    shown = "".join(c if _is_known(c) else _stand_in(c) for c in _plain(text))
    return sum(_EM.get(unicodedata.normalize("NFD", c)[0], 1.03) for c in shown)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", one_line(text))


def _is_known(character: str) -> bool:
    return character in _ESCAPES or bool(_BUILT_IN.match(character))


def _word(word: str, joint: str = "") -> str:
    return joint.join(
        _ESCAPES.get(c, c) if _is_known(c) else f"{FALLBACK_MACRO}{{{c}}}{{{_word(_stand_in(c))}}}" for c in word
    )


def _stand_in(character: str) -> str:
    """The letter without its accents, or else its code point."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c))
    return bare if bare and all(map(_is_known, bare)) else f"[U+{ord(character):04X}]"
