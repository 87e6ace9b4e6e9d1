"""Stage 1: from the formula's text to its outcome, treatment, covariates and design keys."""

from clusterate._formula.expressions import Expression, bind, quote, require_column
from clusterate._formula.parse import Formula, parse_formula

__all__ = ["Expression", "Formula", "bind", "parse_formula", "quote", "require_column"]
