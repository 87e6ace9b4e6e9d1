"""Refuse the idioms of R and Stata that formulas lack, and say how the same analysis is written here."""

import re
from collections.abc import Collection

from clusterate._errors import FormulaError
from clusterate._formula.syntax import QUOTED, WORD_CHARACTER
from clusterate._messages import Phrase, phrase

NAME_THE_CLUSTER = 'Name the unit that was randomized after a bar, as in "y ~ treat + x | block / cluster".'
_RATE = phrase("write the outcome as I(events / time), with {weights}", weights="time")

# What a call asks for, and the remedy.
_OFFSET = (
    "an offset, which these linear models do not have",
    phrase(
        "For a rate, {}; {scale} gives the rate ratio. For a change from baseline, write I(y - baseline).",
        _RATE,
        scale="ratio",
    ),
)
_SURVIVAL = (
    "a survival analysis, and censored times are not supported",
    phrase(
        "To compare event rates, {}. If everyone was followed to a fixed date, use a 0/1 outcome: the event by then.",
        _RATE,
    ),
)
_BINOMIAL = (
    "an outcome of several columns",
    phrase(
        "For events out of n trials, write the outcome as I(events / n), with {weights}. "
        "For several outcomes, write y1 + y2 in {impact_table}.",
        weights="n",
    ),
)
_BLOCKS = (
    "strata or fixed effects",
    phrase(
        'Name the blocks of the randomization after a bar, as in "y ~ treat + x | block / cluster". '
        "To adjust for any other category, write C(g)."
    ),
)
_CLUSTERS = ("clustered standard errors, which come from the design here", phrase(NAME_THE_CLUSTER))
_RANDOM_EFFECT = ("a random effect, which these estimators do not need", phrase(NAME_THE_CLUSTER))
_WEIGHTS = ("weights, which are no part of a formula", phrase("Name their column with {weights}."))
_CATEGORY = ("a category", phrase('Write C(g) or, to choose its reference, C(g, Treatment("b")).'))
_SPLINE = ("a spline", phrase('Write bs(x, df=4), or cr(x, df=3, constraints="center") for a natural one.'))

_CALLS: dict[str, tuple[str, Phrase]] = {
    **dict.fromkeys(("offset", "exposure"), _OFFSET),
    **dict.fromkeys(("Surv", "Hist", "cens"), _SURVIVAL),
    **dict.fromkeys(("cbind", "trials"), _BINOMIAL),
    **dict.fromkeys(("strata", "absorb"), _BLOCKS),
    **dict.fromkeys(("cluster", "vce"), _CLUSTERS),
    **dict.fromkeys(("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t", "Error"), _RANDOM_EFFECT),
    "weights": _WEIGHTS,
    **dict.fromkeys(("factor", "as.factor", "relevel"), _CATEGORY),
    **dict.fromkeys(("s", "ns", "rcs", "pspline"), _SPLINE),
}
_CALL = re.compile(rf"(?<!{WORD_CHARACTER})({'|'.join(map(re.escape, _CALLS))})\s*\(")
_STATA_WEIGHT = re.compile(r"\[\s*([afip]w(?:eight)?|weight)\s*=(?!=)")
_STATA_PREFIX = re.compile(r"(i|ib\d+|ibn|c)\.(.+)")


def check_idioms(formula: str) -> None:
    """Refuse a formula that has such an idiom anywhere outside its quotes and backticks."""
    unquoted = QUOTED.sub("''", formula)
    call = _CALL.search(unquoted)
    if call:
        wanted, remedy = _CALLS[call[1]]
        remedy = phrase("{} If it is part of a column's name, put backticks around that name.", remedy)
        raise FormulaError(f"The function {call[1]!r} asks for {wanted}.", remedy, kind="foreign_idiom")
    weight = _STATA_WEIGHT.search(unquoted)
    if weight:
        wanted, remedy = _WEIGHTS
        raise FormulaError(f"[{weight[1]}=] asks for {wanted}.", remedy, kind="foreign_idiom")


def without_stata_prefix(name: str, columns: Collection[str]) -> str | None:
    """What a formula writes for Stata's i.region or c.age, or None if the name is not a column with such a prefix."""
    match = _STATA_PREFIX.fullmatch(name)
    if match is None or match[2] not in columns:
        return None
    return match[2] if match[1] == "c" else f"C({match[2]})"
