"""The regression estimators of Su and Ding (2021), table 1."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from clusterate._citations import SU_DING
from clusterate._design import Estimand, IncompleteBlocks, Missing, Moments, Options, TwoArmSample
from clusterate._design.sample import SIZE
from clusterate._errors import ClusterateError, DesignError, check_choice, check_flag
from clusterate._estimation import Estimator, Regression, Solution, Variance, screen
from clusterate._messages import Message, counted, phrase, use
from clusterate._models.horvitz_thompson import origin_notes
from clusterate._models.model import Model

Level = Literal["individual", "average", "total"]

_FEW_CLUSTERS = 50


@dataclass(frozen=True)
class ModelAssisted(Estimator):
    level: Level = "total"
    interact: bool = True
    adjust_size: bool = True

    name = "ModelAssistedATE"
    in_words = "the model-assisted estimator"
    citation = SU_DING
    keeps_empty_clusters = True

    def __post_init__(self) -> None:
        check_choice("level", self.level, get_args(Level))
        check_flag("interact", self.interact)
        check_flag("adjust_size", self.adjust_size)
        if not self.adjust_size and self.level != "total":
            cause = phrase("{adjust_size} belongs to {level}.", adjust_size=False, level="total")
            raise ClusterateError(cause, phrase("Leave it out with {level}.", level=self.level))

    def describe(self, sample: TwoArmSample) -> str:
        unit = {"individual": "rows", "average": "cluster means", "total": "scaled cluster totals"}[self.level]
        slopes = "" if not sample.n_covariates else ", slopes by arm" if self.interact else ", common slopes"
        return f"regression on {unit}{slopes} (Su and Ding 2021)"

    def prepare(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        if len(sample.design.blocks) > 1:
            cause = "ModelAssistedATE is for trials without blocks: its variance assumes one randomization of all."
            raise DesignError(cause, use("HajekATE"), kind="unsuited_estimator")
        if self.level != "individual":
            sample = sample.aggregated()
        # This centres the covariates on the whole design, which makes the coefficient of treatment the average effect.
        sample = screen(sample, False, notes, "" if self.level == "individual" else " (as cluster means)")
        if self.level == "total":
            sample = self._with_scaled_covariates(sample, notes)
            notes += [] if self.adjust_size else origin_notes(sample)
        smaller_arm = int(sample.design.block_arms.sum(sample.moments.count > 0).min())
        if self.interact and smaller_arm <= sample.n_cluster_level + 1:
            noun = sample.design.noun
            arm = f"an arm of {smaller_arm} {noun}s with {sample.n_cluster_level} {noun}-level slopes"
            remedy = phrase("Use {interact} or fewer covariates.", interact=False)
            raise DesignError(f"No degrees of freedom are left in {arm}.", remedy, kind="no_degrees_of_freedom")
        if sample.n_occupied < _FEW_CLUSTERS:
            few = counted(sample.n_occupied, sample.design.noun)
            cause = f"With {few} the published interval, which is not corrected, can be too short."
            remedy = phrase("Prefer {cov_type} or {randomization_test}.", cov_type="CR2")
            notes.append(Message("few_clusters", cause, remedy))
        return replace(sample, moments=sample.moments.with_slopes_by_arm()) if self.interact else sample

    def _with_scaled_covariates(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        v, size = sample.n_covariates, sample.weight / sample.population.mean_weight
        covariates, values = sample.covariates, [size * sample.mean[:v], sample.mean[v:]]
        if self.adjust_size and np.ptp(size) > 1e-9:
            covariates, values = (*covariates, SIZE), [values[0], size[None] - 1, values[1]]
        sample = replace(
            sample,
            moments=Moments.of_single_rows(covariates + sample.moments.columns[v:], sample.weight, np.vstack(values)),
            population=replace(sample.population, covariate_mean=np.zeros((len(covariates), 1))),
        )
        kept = screen(sample.as_scaled_totals(), False, notes, " (as totals)")
        return sample.keep_covariates(kept.covariates)

    def solve(self, sample: TwoArmSample) -> Solution:
        units = sample.as_scaled_totals() if self.level == "total" else sample
        regression = Regression(units, sample.design.everyone, interact=True)
        is_occupied = sample.moments.count > 0 if self.level == "total" else None
        return Solution(regression, regression.sandwich_scores, is_occupied=is_occupied)

    def design_variance(self, solution: Solution) -> Variance:
        return Variance.of_scores(solution.scores[0], np.inf, "none")


class ModelAssistedATE(Model):
    """Su and Ding's (2021) regression estimators, for trials without blocks. The defaults are the one they recommend.

    "design" is their uncorrected sandwich with a normal reference; with few clusters, use "CR2".
    Besides the parameters of `ate`:

    Parameters
    ----------
    level : {"total", "average", "individual"}
        Regress scaled cluster totals, weighted cluster means, or the rows.
    interact : bool
        Give each arm its own slopes, as Lin does. False is the analysis of covariance.
    adjust_size : bool
        With level="total", adjust for cluster size.
    """

    _default_estimator = ModelAssisted()

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        estimand: Estimand = "individual",
        cluster_size: str | None = None,
        aggregate: bool = False,
        control: object = None,
        missing: Missing = "drop",
        incomplete_blocks: IncompleteBlocks = "raise",
        level: Level = "total",
        interact: bool = True,
        adjust_size: bool = True,
    ) -> None:
        options = Options.of({**locals(), "interact": False, "adjust_size": False})  # here they are the estimator's own
        self._read(formula, data, options, ModelAssisted(level, interact, adjust_size))
