"""What an engine hands back after reading the rows. A piece is a cluster, or its part of a subgroup."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clusterate._arrays import Floats, Ints
from clusterate._design.labels import Labels
from clusterate._design.moments import Moments


@dataclass
class Tally:
    """Counts of rows that were left out or filled in, by column."""

    unplaced: dict[str, int] = field(default_factory=dict)  # no treatment, block, cluster or weight
    missing: dict[str, int] = field(default_factory=dict)  # no outcome or covariate
    imputed: dict[str, int] = field(default_factory=dict)
    n_unplaced: int = 0
    n_zero_weight: int = 0


@dataclass(frozen=True, eq=False)
class Pieces:
    """Moments for each combination of treatment, block, cluster and subgroup labels.

    A piece whose rows all lack an outcome or covariate is kept, with no weight, so that its loss can be reported.
    """

    treatment: Labels
    keys: Mapping[str, Labels]
    moments: Moments
    incomplete: Ints  # rows left out of each piece for a missing outcome or covariate
    tally: Tally
    weight_unit: float  # the user's weight that is 1 in `moments`
    declared_orders: Mapping[str, Sequence[str]]  # of the labels of the treatment and keys, where the data has one
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    variable_labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def n_rows(self) -> Ints:
        """Complete or not."""
        return self.moments.count + self.incomplete

    def numbers(self, key: str) -> Floats:
        return self.keys[key].values.astype(np.float64)[self.keys[key].codes]
