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

# Typographic minus signs, narrow spaces and apostrophes, and full-width points and digits.
_TO_ASCII = str.maketrans(
    "\u2212\u2013\u00a0\u202f\u2009\u2019\uff0e\uff0d" + "".join(map(chr, range(0xFF10, 0xFF1A))),
    "--   '.-0123456789",
)
_CURRENCY = r"R?\$|[€£¥₹₪₩₦₱₺₽]"
_ACCOUNTING_ZERO = re.compile(rf"({_CURRENCY}) *-|- +({_CURRENCY})")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    """The pattern of one number with these marks, and any sign, brackets, currency, exponent or percent sign."""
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
    """A written number."""

    plain: str  # as Python writes it
    unit: str = ""  # a currency or "%"
    accounting: bool = False  # negative by brackets or a trailing minus


def parse(word: str, decimal: str) -> Numeral | None:
    """The number that a word is under one decimal mark, or None. The other mark may then separate thousands."""
    ascii_word = word if word.isascii() else word.translate(_TO_ASCII)
    match = _GRAMMARS[decimal].fullmatch(ascii_word)
    if match is None:
        return _parse_without_digits(word)
    sign, unit_before, late_sign, _, whole, _, fraction, exponent, unit_after, negative_end = match.groups("")
    has_two_signs = len(sign + late_sign + negative_end) > 1
    if has_two_signs or (unit_before and unit_after) or (unit_after and exponent):
        return None
    if negative_end:
        sign = "-"
    plain = (sign or late_sign) + whole.translate(_DROP_THOUSANDS)
    if match["fraction"] is not None:
        plain += "." + fraction
    if unit_after == "%":
        plain = format(Decimal(plain + "e-2"), "f")
    return Numeral(plain + exponent, unit_before or unit_after, accounting=bool(negative_end))


def _parse_without_digits(word: str) -> Numeral | None:
    """An accountant's zero, such as "$ -", or an infinity. None for any other word."""
    zero = _ACCOUNTING_ZERO.fullmatch(word)
    if zero:
        return Numeral("0", zero[1] or zero[2])
    if _INFINITY.fullmatch(word):
        return Numeral(word)
    return None


def is_number(word: str) -> bool:
    """Whether a word is a number under either decimal mark."""
    return parse(word, ".") is not None or parse(word, ",") is not None


def is_missing_number(word: str) -> bool:
    """Whether a word would mean a missing value in a column of numbers."""
    return word.lower() in MISSING_AMONG_NUMBERS or word in SPREADSHEET_ERRORS


def is_word(cell: str) -> bool:
    """Whether a cell holds something that is neither a number nor a missing one."""
    return not is_missing_number(cell) and not is_number(cell)
