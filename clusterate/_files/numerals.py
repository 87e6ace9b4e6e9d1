"""The ways in which people and spreadsheets write one number, or a missing one."""

import re
from decimal import Decimal
from string import ascii_lowercase
from typing import NamedTuple

# Matched with their case, since Nan is a province and Na a surname.
MISSING_ANYWHERE = frozenset(
    {"", ".", "NA", "N/A", "n/a", "N.A.", "n.a.", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}
    | {"#N/A", "#NA", "#NV", "#N/D", "#N/B", "#NULL!"}  # SPSS exports its missing values to Excel as #NULL!
)
STATA_MISSING = frozenset(f".{letter}" for letter in ascii_lowercase)
# "None" and "-" are left out on purpose: both also stand for zero.
MISSING_AMONG_NUMBERS = frozenset(
    {word.lower() for word in MISSING_ANYWHERE} | {"..", "._", "n.a", "-nan", "missing"} | STATA_MISSING
)
SPREADSHEET_ERRORS = frozenset(
    {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", "#ERROR!"}
    | {"#WERT!", "#BEZUG!", "#ZAHL!", "#VALEUR!", "#¡DIV/0!", "#¡VALOR!", "#VALOR!"}
)

_TO_ASCII = str.maketrans(
    "\u2212\u2013\u00a0\u202f\u2009\u2019\uff0e\uff0d" + "".join(map(chr, range(0xFF10, 0xFF1A))),
    "--   '.-0123456789",
)
_CURRENCY = r"R?\$|[€£¥₹₪₩₦₱₺₽]"
_ACCOUNTING_ZERO = re.compile(rf"({_CURRENCY}) *-|- +({_CURRENCY})")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    return re.compile(
        rf"""(?P<sign>[+-])? (?:(?P<before>{_CURRENCY})\ *)? (?P<late_sign>-)? (?P<bracket>\((?:{_CURRENCY})?)?
        (?=[{decimal}]?\d)
        (?P<whole> \d* | [1-9]\d{{0,2}} (?P<group>[{thousands} ']) \d{{3}} (?:(?P=group)\d{{3}})*
                       | [1-9]\d? (?:[{thousands}]\d\d)+ [{thousands}]\d{{3}} )  # lakhs and crores
        (?:[{decimal}](?P<fraction>\d*))? (?P<exponent>[eE][+-]?\d+)?
        (?:\ *(?P<after>%|{_CURRENCY}))? (?P<end>(?(bracket)\)|-?))""",
        re.VERBOSE | re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_DROP_THOUSANDS = str.maketrans("", "", ",. '")


class Numeral(NamedTuple):
    plain: str  # as Python writes it
    unit: str = ""
    accounting: bool = False  # negative by brackets or a trailing minus


def parse(word: str, decimal: str) -> Numeral | None:
    """Read a word under one decimal mark. The other mark may then separate thousands."""
    match = _GRAMMARS[decimal].fullmatch(word if word.isascii() else word.translate(_TO_ASCII))
    if match is None:
        if zero := _ACCOUNTING_ZERO.fullmatch(word):
            return Numeral("0", zero[1] or zero[2])
        return Numeral(word) if _INFINITY.fullmatch(word) else None
    sign, before, late_sign, _, whole, _, fraction, exponent, after, end = match.groups("")
    if len(sign + late_sign + end) > 1 or (before and after) or (after and exponent):
        return None
    plain = (sign or late_sign or (end and "-")) + whole.translate(_DROP_THOUSANDS)
    if match["fraction"] is not None:
        plain += "." + fraction
    if after == "%":
        plain = format(Decimal(plain + "e-2"), "f")
    return Numeral(plain + exponent, before or after, bool(end))


def is_number(word: str) -> bool:
    return parse(word, ".") is not None or parse(word, ",") is not None


def is_missing_number(word: str) -> bool:
    return word.lower() in MISSING_AMONG_NUMBERS or word in SPREADSHEET_ERRORS


def is_word(cell: str) -> bool:
    """Whether a cell holds something that is neither a number nor a missing one."""
    return not is_missing_number(cell) and not is_number(cell)
