"""A weighted sum of several arms' effects, laid over all the trial's clusters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusterate._design import Floats, Mask, Trial
from clusterate._estimation.estimator import Estimator, Solution
from clusterate._estimation.structured import Structured


@dataclass(frozen=True, eq=False)
class Part:
    """One comparison with control, and its weight in the sum."""

    solution: Solution
    weight: float


@dataclass(frozen=True, eq=False)
class Combination:
    trial: Trial
    estimator: Estimator
    parts: Sequence[Part]
    is_compared: Mask  # for each arm; the control is not, if it drops out

    def placed(self, part: Part, values: Floats) -> Floats:
        """Values for a comparison's slots, with zeros for the trial's other clusters."""
        placed = np.zeros((*values.shape[:-1], len(self.trial.block)))
        placed[..., part.solution.regression.sample.position] = values
        return placed

    def total(self, values: Iterable[Floats]) -> Floats:
        return np.sum([part.weight * self.placed(part, v) for part, v in zip(self.parts, values, strict=True)], axis=0)

    @cached_property
    def mixing(self) -> Structured | None:
        return self.estimator.mixing(self.trial.allocation, self.is_compared)

    def mixed(self, terms: Floats) -> Floats:
        return terms if self.mixing is None else self.mixing.apply(terms)

    @cached_property
    def n_clusters(self) -> int:
        return int(self.trial.occupancy.sum(axis=0) @ self.is_compared)

    def n_further_parameters(self, part: Part) -> int:
        """Beyond those of one comparison."""
        return int(self.is_compared.sum() - 2) * self.estimator.n_arm_parameters(part.solution.regression.sample)
