"""Simulated cluster means, analysed by the estimators and the variance of ate().

The correction's scale and degrees of freedom depend on the design alone. So each simulated design (sizes, covariates
and assignment) is analysed once, with many outcomes side by side.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from clusterate._analyses.choice import recommend
from clusterate._design import Column, Floats, Moments, Options, Trial, make_sample
from clusterate._design.draws import progress
from clusterate._errors import DesignError
from clusterate._estimation import corrected_scores
from clusterate._planning.power.outcomes import Outcome, make_outcome
from clusterate._planning.power.plan import TrialPlan
from clusterate._rows.source import read_trial

N_DESIGNS = 250
N_OUTCOMES = 40  # for each design

# Each use of random numbers has its own stream. These numbers are part of its seed.
_SIZE_STREAM = 0
_VALUE_STREAM = 1
_BLOCK_STREAM = 2


@dataclass(frozen=True, eq=False)
class SimulatedTrials:
    """The analyses of all the simulated trials of one number of clusters."""

    errors: Floats  # (designs, outcomes) estimates less the true effect
    margins: Floats  # (designs, outcomes) how far from zero an estimate must be to be significant
    estimators: tuple[str, ...]  # the name of the one that each design used


class PowerSimulation:
    """The simulated power of a plan, at any effect and number of clusters.

    Each arm of each design has its own random numbers, so that a larger trial extends a smaller one.
    """

    def __init__(self, plan: TrialPlan, seed: int) -> None:
        self.plan = plan
        self.seed = seed
        self._trials: dict[tuple[float, int], SimulatedTrials] = {}

    def power(self, effect: float, n_clusters: int) -> float:
        return float(self._power_by_design(effect, n_clusters).mean())

    def mc_error(self, effect: float, n_clusters: int) -> float:
        """The standard error of `power`. Only the designs are independent, so it comes from their spread."""
        powers = self._power_by_design(effect, n_clusters)
        return float(powers.std(ddof=1) / np.sqrt(len(powers)))

    def _power_by_design(self, effect: float, n_clusters: int) -> Floats:
        """For each design, the share of its outcomes whose estimate is significant."""
        trials = self.trials(effect, n_clusters)
        estimates = effect + trials.errors
        if self.plan.alternative == "two-sided":
            is_significant = np.abs(estimates) > trials.margins
        else:
            is_significant = self.plan.direction * estimates > trials.margins
        return is_significant.mean(axis=1)

    def trials(self, effect: float, n_clusters: int) -> SimulatedTrials:
        """The trials with this effect and number of clusters, which are simulated only once."""
        if self.plan.control_rate is None:
            effect = 0.0  # a constant effect on a continuous outcome changes neither the errors nor the margins
        if (effect, n_clusters) not in self._trials:
            self._trials[effect, n_clusters] = self._simulate(effect, n_clusters)
        return self._trials[effect, n_clusters]

    def _simulate(self, effect: float, n_clusters: int) -> SimulatedTrials:
        """New trials, each analysed by the estimator that ate() would choose for it."""
        plan = self.plan
        template = _template(plan, n_clusters)
        sizes = np.array([self._sizes(template, design) for design in range(N_DESIGNS)])
        outcome = make_outcome(plan, effect, sizes.max())
        columns = (*template.covariates, *[Column("outcome", "y")] * N_OUTCOMES)
        negligible_std_err = 1e-12 * np.sqrt(plan.arm_variances(effect).max())

        errors = np.zeros((N_DESIGNS, N_OUTCOMES))
        margins = np.full((N_DESIGNS, N_OUTCOMES), np.inf)
        estimators = []
        with progress(N_DESIGNS * N_OUTCOMES, "trial", f"Simulating {n_clusters:,} clusters") as bar:
            for design, size in enumerate(sizes):
                values = self._cluster_means(template, design, size, outcome)
                trial = replace(template, moments=Moments.of_single_rows(columns, size, values), size=size)
                estimator = recommend(trial)[0]._default_estimator
                estimators.append(estimator.name)
                bar.update(N_OUTCOMES)
                solution = estimator.solve(estimator.prepare(make_sample(trial, 1), []))
                try:
                    scores, df = corrected_scores(estimator, solution)
                except DesignError:  # ate() would refuse this trial, so it detects nothing
                    continue
                std_errs = np.linalg.norm(scores, axis=1)
                errors[design] = solution.regression.effect
                critical_value = -special.stdtrit(df, plan.tail_alpha)
                margins[design] = np.where(std_errs > negligible_std_err, critical_value * std_errs, np.inf)
        return SimulatedTrials(errors, margins, tuple(estimators))

    def _normals(self, template: Trial, design: int, stream: int, width: int) -> Floats:
        """(clusters, width) standard normal numbers, from a generator for each arm."""
        normals = np.empty((len(template.arm), width))
        for arm in (0, 1):
            generator = np.random.default_rng([self.seed, design, stream, arm])
            is_in_arm = template.arm == arm
            normals[is_in_arm] = generator.standard_normal((int(is_in_arm.sum()), width))
        return normals

    def _sizes(self, template: Trial, design: int) -> Floats:
        """Each cluster's size: the known ones shuffled within blocks, or lognormal ones rounded at random."""
        plan = self.plan
        normals = self._normals(template, design, _SIZE_STREAM, 2)
        if plan.known_clusters is not None:
            shuffled = np.lexsort((normals[:, 0], template.block))
            return plan.known_clusters.sizes[shuffled]
        log_variance = np.log1p(plan.size_cv**2)
        unrounded = plan.mean_size * np.exp(np.sqrt(log_variance) * normals[:, 0] - log_variance / 2)
        uniforms = special.ndtr(normals[:, 1])
        return np.maximum(np.floor(unrounded + uniforms), 1)

    def _cluster_means(self, template: Trial, design: int, size: Floats, outcome: Outcome) -> Floats:
        """(columns, clusters) means: the covariates, then the outcomes less what they and the effect explain."""
        n_covariates = self.plan.n_cluster_covariates
        values = self._normals(template, design, _VALUE_STREAM, n_covariates + N_OUTCOMES)
        block_normals = np.zeros((template.n_blocks, N_OUTCOMES))
        if self.plan.block_sd:
            np.random.default_rng([self.seed, design, _BLOCK_STREAM]).standard_normal(out=block_normals)
        for arm in (0, 1):
            clusters = np.flatnonzero(template.arm == arm)
            normals = values[clusters, n_covariates:]
            of_blocks = block_normals[template.block[clusters]]
            values[clusters, n_covariates:] = outcome.cluster_means(arm, size[clusters], normals, of_blocks)
        return values.T


def _template(plan: TrialPlan, n_clusters: int) -> Trial:
    """A trial of this design with a row for each cluster, whose values the simulation replaces."""
    covariates = [f"z{number}" for number in range(plan.n_cluster_covariates)]
    serial_numbers = np.arange(n_clusters, dtype=float)
    rows = pd.DataFrame(dict.fromkeys(["y", "cluster", *covariates], serial_numbers))

    counts = plan.allocation(n_clusters).ravel()  # the first block's control and treated, then the next block's
    position_in_counts = np.repeat(np.arange(len(counts)), counts)
    rows["block"] = position_in_counts // 2
    rows["treat"] = position_in_counts % 2
    terms = " + ".join(["treat", *covariates])
    return read_trial(f"y ~ {terms} | block / cluster", rows, Options(), [])
