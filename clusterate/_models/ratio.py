"""Schochet, Pashley, Miratrix and Kautz (2021), section 4; on pairs, Imai, King and Nall (2009)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clusterate._citations import IMAI, SCHOCHET, Citation
from clusterate._design import Floats, Groups, Ints, Mask, Trial, TwoArmSample, divide_or_zero
from clusterate._errors import ClusterateError, DesignError, check_flag
from clusterate._estimation import Regression, Solution, Structured, Variance, screen
from clusterate._estimation.estimator import DIFFERENCE, BlockEffects
from clusterate._estimation.regression import by_draw, combine_columns
from clusterate._messages import Message, phrase, use
from clusterate._models.model import ModelWithSlopesByArm
from clusterate._models.schochet import CovariateDf, SchochetEstimator
from clusterate._results import Results

MAX_BIAS = 0.4  # standard deviations


def bias_bound(trial: Trial) -> float:
    """The largest B_t: to first order, a bound on an arm's bias over its standard deviation. Zero for one block.

    It is Hartley and Ross's bound for each block's ratio, summed by Cauchy-Schwarz. docs/methods.md has the formula.
    """
    counts, weight, blocks = trial.occupancy, trial.moments.weight, Groups.of_sorted(trial.block)
    sizes = counts.sum(axis=1)
    if np.count_nonzero(sizes) < 2:
        return 0.0
    concentration = divide_or_zero(blocks.sum(weight**2), blocks.sum(weight) ** 2)
    squared_cv = divide_or_zero(sizes**2 * concentration - sizes, sizes - 1)
    sampling = divide_or_zero(sizes[:, None] - counts, sizes[:, None] * counts)
    return float(np.sqrt((np.maximum(squared_cv, 0) @ sampling).max()))


def why_biased(trial: Trial) -> str:
    return f"{'cluster sizes' if trial.is_clustered else 'weights'} vary within {trial.n_blocks:,} blocks"


@dataclass(frozen=True)
class Ratio(SchochetEstimator):
    heterogeneity_bound: bool = False

    name = "RatioATE"
    in_words = "the ratio estimator"
    citation = SCHOCHET
    has_arm_means = True

    def citation_for(self, sample: TwoArmSample) -> Citation:
        return IMAI if sample.design.is_paired else self.citation

    def describe(self, sample: TwoArmSample) -> str:
        if len(sample.design.blocks) == 1:
            return "difference in weighted means (Schochet et al. 2021)"
        return "weighted mean of the blocks' effects (Schochet et al. 2021)"

    def describe_regression(self, sample: TwoArmSample) -> str:
        return "has an effect for each block"

    def is_usual(self, sample: TwoArmSample) -> bool:
        return len(sample.design.blocks) == 1 and not sample.by_arm

    def prepare(self, sample: TwoArmSample, notes: list[Message]) -> TwoArmSample:
        if sample.design.is_paired and not sample.n_covariates:
            if not np.allclose(sample.weight[::2], sample.weight[1::2], rtol=1e-9, atol=0):
                sizes = "Cluster sizes" if sample.design.noun == "cluster" else "Weights"
                cause = f"{sizes} differ within pairs, so this estimate is biased if effects vary with size."
                notes.append(Message("ratio_bias", cause, use("HajekATE", ", whose bias shrinks as pairs are added")))
            return sample
        thin = np.flatnonzero(sample.design.allocation.min(axis=1) < 2)
        if len(thin):
            noun = sample.design.noun
            needs = f"RatioATE needs two {noun}s in each arm of every block, or pairs alone and no covariates."
            cause = f"{needs} These blocks have fewer: {sample.design.block_names.first_few(thin)}."
            raise DesignError(cause, use("HajekATE"), kind="unsuited_estimator")
        return screen(sample, True, notes)

    def solve(self, sample: TwoArmSample) -> Solution:
        return self.combine(sample, DIFFERENCE)

    def combine(self, sample: TwoArmSample, arm_weights: tuple[float, float]) -> Solution:
        contrast = np.outer(sample.population.block_share, arm_weights).ravel()
        regression = Regression(
            sample, sample.design.block_arms, 1.0, contrast, has_treatment=False, interact=True
        )  # (6)
        if sample.design.is_paired:
            n_pairs, terms = len(sample.design.blocks), regression.group_mean * contrast
            deviations = terms[..., ::2] + terms[..., 1::2] - regression.effect[..., None] / n_pairs
            scores = sample.design.blocks.expand(deviations * np.sqrt(n_pairs / (n_pairs - 1) / 2))
            return Solution(regression, scores, arm_weights=arm_weights)
        # (9): s²(t) / m_t is the arm's sum of (w_j e_j / w_t)², times m_t over the denominator.
        inflation = np.repeat(self._collinearity(regression), 2, axis=-1)
        denominators = self._denominators(regression)
        factor = inflation * sample.design.block_arms.sizes / np.where(denominators > 1e-9, denominators, np.nan)
        per_weight = np.abs(contrast) * np.sqrt(factor) / regression.group_weight
        scores = regression.residuals * (sample.weight * sample.design.block_arms.expand(per_weight))
        return Solution(regression, scores, arm_weights=arm_weights)

    def _denominators(self, regression: Regression) -> Floats:
        """m_t - v* p_t q_b - 1 for each arm of each block."""
        sample, weight = regression.sample, regression.group_weight
        block_part = sample.population.block_share / (weight[..., ::2] + weight[..., 1::2])
        return (
            sample.design.block_arms.sizes
            - 1
            - self.covariate_cost(sample) * weight * np.repeat(block_part, 2, axis=-1)
        )

    def _collinearity(self, regression: Regression) -> Floats:
        """1 / (1 - R²) for each block's treatment term on the covariates."""
        control, treated = regression.group_weight[..., ::2], regression.group_weight[..., 1::2]
        if not self.r2_adjust:
            return np.ones_like(control)
        gaps = _arm_gaps(regression)[: regression.n_regressors]
        distance = (by_draw(gaps) * (regression.bread @ by_draw(gaps))).sum(axis=-2)
        return 1 + control * treated / (control + treated) * distance

    def design_variance(self, solution: Solution) -> Variance:
        sample, scores = solution.regression.sample, solution.scores[0]
        if sample.design.is_paired:
            if self.changed_options():
                raise ClusterateError(phrase("{} does not apply to pairs.", self.changed_options()[0]), "Leave it out.")
            return Variance.of_scores(scores, len(sample.design.blocks) - 1, "G/(G-1), Imai-King-Nall")
        thin = np.unique(np.flatnonzero(np.isnan(sample.design.block_arms.sum(scores))) // 2)
        if len(thin):
            arm = f"an arm in blocks {sample.design.block_names.first_few(thin)}"
            cause = f"The covariates use up the degrees of freedom of {arm}: the denominator of (9) is not positive."
            raise DesignError(cause, use("HajekATE", ", or fewer covariates"), kind="no_degrees_of_freedom")
        df = sample.design.n_clusters - 2 * len(sample.design.blocks) - self.covariate_cost(sample)
        correction = self.correction(sample, "df by arm and block") + (", bound" if self.heterogeneity_bound else "")
        return Variance(float(self._weighted_block_variances(solution).sum()), df, correction, scores)

    def _weighted_block_variances(self, solution: Solution) -> Floats:
        """q_b² times (9)."""
        sample = solution.regression.sample
        by_arm = sample.design.block_arms.sum(solution.scores[0] ** 2).reshape(-1, 2)
        if not self.heterogeneity_bound:
            return by_arm.sum(axis=1)
        spread = np.sqrt(by_arm * sample.design.allocation)
        return by_arm.sum(axis=1) - (spread[:, 1] - spread[:, 0]) ** 2 / sample.population.block_size

    def cautions(self, trial: Trial) -> Iterator[Message]:
        if trial.occupancy.max() > 1 and (bound := bias_bound(trial)) > MAX_BIAS:
            cause = f"RatioATE can be biased by {bound:.1f} standard errors here, as {why_biased(trial)}."
            yield Message("ratio_bias", cause, use("HajekATE", ", whose bias shrinks as blocks are added"))

    def residual_weights(self, solution: Solution) -> Floats:
        regression, sample = solution.regression, solution.regression.sample
        share, sizes = (
            np.outer(sample.population.block_share, solution.arm_weights).ravel(),
            sample.design.block_arms.sizes,
        )
        per_weight = share / regression.group_weight * np.sqrt(sizes / (sizes - 1))
        return regression.weight * sample.design.block_arms.expand(per_weight)

    def mixing(self, allocation: Ints, is_compared: Mask) -> Structured | None:
        """With one cluster in each arm, a comparison spreads each block's score over two slots: this gathers them."""
        if allocation.max() > 1:
            return None
        blocks, ones = Groups(allocation.sum(axis=1)), np.ones((1, allocation.sum()))
        return Structured.from_diagonal(0 * ones[0]).plus(ones, ones / np.sqrt(2 * allocation.shape[1]), within=blocks)

    def n_arm_parameters(self, sample: TwoArmSample) -> int:
        return len(sample.design.blocks) + len(sample.by_arm)

    def available(self, sample: TwoArmSample) -> tuple[str, ...]:
        # On pairs the regression fits every cluster's mean exactly, which leaves the others nothing to work with.
        return ("design",) if sample.design.is_paired else self.cov_types

    def block_effects(self, solution: Solution) -> BlockEffects:
        sample = solution.regression.sample
        variance = self._weighted_block_variances(solution) / sample.population.block_share**2
        return BlockEffects(
            _block_estimates(solution.regression)[0], variance * (np.nan if sample.design.is_paired else 1)
        )


def _arm_gaps(regression: Regression) -> Floats:
    """Treated less control means of the covariates and outcomes, for each block."""
    return regression.group_mean[..., 1::2] - regression.group_mean[..., ::2]


def _block_estimates(regression: Regression) -> Floats:
    gaps, v = _arm_gaps(regression), regression.n_regressors
    return gaps[v:] - combine_columns(regression.coefficients, gaps[:v])  # (6)


class RatioATE(ModelWithSlopesByArm):
    """Each block's difference in weighted means, pooled by the blocks' weights (Schochet et al. 2021).

    It needs two clusters in each arm of every block. On pairs alone, without covariates, it uses Imai, King and
    Nall's variance. The parameters are those of `ate`.
    """

    _default_estimator = Ratio()

    def fit(
        self,
        cov_type: str = "design",
        *,
        covariate_df: CovariateDf = "cluster",
        r2_adjust: bool = True,
        heterogeneity_bound: bool = False,
    ) -> Results:
        """Estimate the effect. The options after `cov_type` belong to "design", which is Schochet's (9).

        Parameters
        ----------
        cov_type : {"design", "design_bm", "CR0", "CR1", "CR2", "CR3"}
        covariate_df : {"cluster", "all"} or float
            v*, the degrees of freedom charged for covariates: by default, the columns constant within clusters.
        r2_adjust : bool
            Divide each block's variance by 1 - R² of its treatment term on the covariates.
        heterogeneity_bound : bool
            Subtract the Cauchy-Schwarz bound on the variation of effects. This can make intervals too short.
        """
        check_flag("heterogeneity_bound", heterogeneity_bound)
        estimator = Ratio(covariate_df, r2_adjust, heterogeneity_bound)
        estimator.check_options_apply(cov_type)
        return self._fit(estimator, cov_type)
