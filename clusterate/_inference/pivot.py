"""The studentized statistic as a function of the null value."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from clusterate._design import Floats

_CANCELLATION = 1e-13


@dataclass(frozen=True, eq=False)
class Pivot:
    """(a - d b) / sqrt(aa - 2 d ab + d² bb), where d is the null value less the estimate, in standard errors."""

    terms: Floats  # a, b, aa, ab, bb on the first axis; any draws on the others

    @classmethod
    def of(cls, effects: Floats, scores: Floats, std_err: float) -> Self:
        """From the effects and design scores of the two outcomes of `Fit.null_sample`."""
        a, b = scores[0] / std_err, scores[1]
        products = (np.einsum("...j,...j->...", x, y) for x, y in ((a, a), (a, b), (b, b)))
        return cls(np.stack([effects[0] / std_err, effects[1], *products]))

    def __call__(self, distance: Any) -> Floats:
        """NaN where no variance is left."""
        a, b, aa, ab, bb = self.terms
        uncancelled = aa + distance**2 * bb
        variance = uncancelled - 2 * distance * ab
        is_defined = variance > _CANCELLATION * uncancelled + 1e-18
        return (a - distance * b) / np.sqrt(np.where(is_defined, variance, np.nan))

    @property
    def squared_numerator(self) -> Floats:
        """Coefficients in d, highest power first."""
        a, b = self.terms[:2]
        return np.stack([b * b, -2 * a * b, a * a])

    @property
    def variance(self) -> Floats:
        """Coefficients in d, highest power first."""
        aa, ab, bb = self.terms[2:]
        return np.stack([bb, -2 * ab, aa])
