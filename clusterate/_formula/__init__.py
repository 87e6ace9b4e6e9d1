"""From the formula's text to its outcome, treatment, covariates and design keys."""

from clusterate._formula.expressions import ColumnPositions, Expression, bind, quote, require_column
from clusterate._formula.parse import Formula, parse_formula
from clusterate._formula.syntax import names_in
from clusterate._formula.tokens import Token
