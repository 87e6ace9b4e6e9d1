"""The regression estimators of Su and Ding (2021), table 1."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from clusterate._citations import SU_DING
from clusterate._design import Estimand, IncompleteBlocks, Missing, Moments, Options, TwoArmSample
from clusterate._design.sample import SIZE
from clusterate._errors import ClusterateError, DesignError, check_choice, check_flag
from clusterate._estimation import Estimator, Regression, Solution, Variance, screen
from clusterate._estimation.screening import with_estimable_slopes
from clusterate._messages import Message, counted, phrase, use
from clusterate._models.horvitz_thompson import origin_notes
from clusterate._models.model import Model

Level = Literal["individual", "average", "total"]

_FEW_CLUSTERS = 50
_UNITS = {"individual": "rows", "average": "cluster means", "total": "scaled cluster totals"}


@dataclass(frozen=True)
class ModelAssisted(Estimator):
    """The formulas of `ModelAssistedATE`."""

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

    @property
    def corrected_cov_type(self) -> str:
        return "CR2"  # the published variance is this regression's CR0

    def describe(self, sample: TwoArmSample) -> str:
        if not sample.n_covariates:
            slopes = ""
        elif self.interact:
            slopes = ", slopes by arm"
        else:
            slopes = ", common slopes"
        return f"regression on {_UNITS[self.level]}{slopes} (Su and Ding 2021)"

    def prepare(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        if len(sample.design.blocks) > 1:
            cause = "ModelAssistedATE is for trials without blocks: its variance assumes one randomization of all."
            raise DesignError(cause, use("HajekATE"), kind="unsuited_estimator")

        # This centres the covariates on the whole design, which makes the coefficient of treatment the average effect.
        if self.level == "individual":
            sample = screen(sample, in_blocks=False, notes=notes)
        else:
            sample = screen(sample.aggregated(), in_blocks=False, notes=notes, where=" (as cluster means)")
        if self.level == "total":
            sample = self._with_scaled_covariates(sample, notes)
            if not self.adjust_size:
                notes += origin_notes(sample)
        if self.interact:
            _check_room_for_slopes_by_arm(sample)
            sample = replace(sample, moments=sample.moments.with_slopes_by_arm())
            sample = with_estimable_slopes(sample, in_blocks=False, notes=notes, as_totals=self.level == "total")

        if sample.n_occupied < _FEW_CLUSTERS:
            few = counted(sample.n_occupied, sample.design.noun)
            cause = f"With {few} the published interval, which is not corrected, can be too short."
            remedy = phrase("Prefer {cov_type} or {randomization_test}.", cov_type="CR2")
            notes.append(Message("few_clusters", cause, remedy))
        return sample

    def _with_scaled_covariates(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        """The sample with its centred covariates times s_j = w_j / mean(w), and s_j - 1 as another if it adjusts.

        They are screened again, as the regression of totals will see them.
        """
        v = sample.n_covariates
        size = sample.weight / sample.population.mean_weight
        covariates = list(sample.covariates)
        values = [size * sample.mean[:v]]
        if self.adjust_size and np.ptp(size) > 1e-9:
            covariates.append(SIZE)
            values.append(size[None] - 1)
        columns = [*covariates, *sample.moments.columns[v:]]
        moments = Moments.of_single_rows(columns, sample.weight, np.vstack([*values, sample.mean[v:]]))
        population = replace(sample.population, covariate_mean=np.zeros((len(covariates), 1)))
        sample = replace(sample, moments=moments, population=population)
        screened = screen(sample.as_scaled_totals(), in_blocks=False, notes=notes, where=" (as totals)")
        return sample.keep_covariates(screened.covariates)

    def solve(self, sample: TwoArmSample) -> Solution:
        is_occupied = None
        if self.level == "total":
            is_occupied = sample.moments.count > 0
            sample = sample.as_scaled_totals()
        regression = Regression(sample, sample.design.everyone, interact=True)
        return Solution(regression, regression.sandwich_scores, is_occupied=is_occupied)

    def design_variance(self, solution: Solution) -> Variance:
        return Variance.of_scores(solution.scores[0], np.inf, "none")


def _check_room_for_slopes_by_arm(sample: TwoArmSample) -> None:
    """Refuse an arm whose own intercept and cluster-level slopes would fit its clusters' means exactly."""
    smaller_arm = int(sample.design.block_arms.sum(sample.moments.count > 0).min())
    if smaller_arm <= sample.n_cluster_level + 1:
        noun = sample.design.noun
        arm = f"an arm of {smaller_arm} {noun}s with {sample.n_cluster_level} {noun}-level slopes"
        remedy = phrase("Use {interact} or fewer covariates.", interact=False)
        raise DesignError(f"No degrees of freedom are left in {arm}.", remedy, kind="no_degrees_of_freedom")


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
