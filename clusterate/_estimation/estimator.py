"""What an estimator must provide. Fits, comparisons and randomization tests are all built on this."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from clusterate._design import Floats, Mask, Sample, Trial
from clusterate._errors import DesignError
from clusterate._estimation.regression import Regression
from clusterate._estimation.structured import Structured
from clusterate._messages import Message, use

CLUSTER_ROBUST = ("CR0", "CR1", "CR2")


@dataclass(frozen=True, eq=False)
class Solution:
    """`regression.effect` is the estimate, and the design variance is the sum over slots of the squared `scores`.

    Both are linear in the outcome, which lets tests and intervals treat every null value with one solution.
    """

    regression: Regression
    scores: Floats  # (outcomes, [draws,] m)
    slopes: Floats | None = None  # of the covariates, when they are not the regression's own
    is_occupied: Mask | None = None  # for a regression of totals, where an empty cluster is a row, but no evidence

    @property
    def n_occupied(self) -> int:
        return self.regression.sample.n_occupied if self.is_occupied is None else int(self.is_occupied.sum())


@dataclass(frozen=True, eq=False)
class Variance:
    """The variance of the first outcome's effect. Products of two fits' `scores` give their covariance."""

    value: float
    df: float
    correction: str
    scores: Floats

    @classmethod
    def of_scores(cls, scores: Floats, df: float, correction: str) -> "Variance":
        return cls(float(scores @ scores), float(df), correction, scores)


@dataclass(frozen=True, eq=False)
class BlockEffects:
    estimate: Floats
    variance: Floats


class Estimator(ABC):
    """The array formulas of one method. Subclasses are frozen dataclasses of their options."""

    name: ClassVar[str]  # of the public class
    cov_types: ClassVar[tuple[str, ...]] = ("design", *CLUSTER_ROBUST)
    keeps_empty_clusters: ClassVar[bool] = False  # as part of the design; otherwise they leave before `prepare`
    keeps_incomplete_blocks: ClassVar[bool] = False  # whether a block may lack an arm altogether

    @abstractmethod
    def describe(self, sample: Sample) -> str:
        """The method and its source, for the summary."""

    @abstractmethod
    def prepare(self, sample: Sample, notes: list[Message]) -> Sample:
        """Check the design, and do the work that does not depend on the assignment."""

    @abstractmethod
    def solve(self, sample: Sample) -> Solution:
        """Estimate on a prepared sample, which may hold a batch of assignments."""

    @abstractmethod
    def design_variance(self, solution: Solution) -> Variance:
        """The paper's variance for the observed assignment, or a DesignError."""

    def estimand(self, sample: Sample, words: str) -> str:
        """Qualify the estimand's description, if this method does not quite target it."""
        return words

    def available(self, sample: Sample) -> tuple[str, ...]:
        """Those of `cov_types` that are defined on this design."""
        return self.cov_types

    def slope_names(self, sample: Sample) -> tuple[str, ...]:
        return tuple(column.name for column in sample.covariates)

    def cautions(self, trial: Trial) -> Iterator[Message]:
        """About this method on the whole design."""
        yield from ()

    def for_randomization(self, solution: Solution) -> Self:
        """This method with options under which the observed `scores` are defined."""
        return self

    def design_form(self, solution: Solution) -> Structured:
        """G such that K = G'G writes the design variance as a quadratic form in the e_j. Needed for design_bm."""
        raise NotImplementedError

    def calibrated_scores(self, sample: Sample) -> Floats:
        raise DesignError(f"The calibrated test is defined for HajekATE, not {self.name}.", use("HajekATE"))

    def block_effects(self, solution: Solution) -> BlockEffects:
        raise DesignError(f"{self.name} estimates no effect for each block.", use("RatioATE"))
