"""Simulated cluster means, analysed by the estimators and the variance of ate().

The correction's scale and degrees of freedom depend on the design alone. So each simulated design (sizes, covariates
and assignment) is analysed once, with many outcomes side by side.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from clusterate._analyses.choice import recommend
from clusterate._design import Column, Floats, Moments, Options, Trial, make_sample
from clusterate._design.draws import progress
from clusterate._errors import DesignError
from clusterate._estimation.variances.design_bm import corrected_scores
from clusterate._planning.power.plan import Plan
from clusterate._planning.power.risks import RiskTable
from clusterate._rows.source import read_trial

N_DESIGNS, N_OUTCOMES = 250, 40


class Chance(NamedTuple):
    power: float
    mc_error: float


@dataclass(frozen=True, eq=False)
class Draws:
    """(designs, outcomes) errors of the estimates, and how far from zero an estimate must be to be significant."""

    errors: Floats
    margins: Floats
    estimators: tuple[str, ...]

    def chance(self, plan: Plan, effect: float) -> Chance:
        estimates = effect + self.errors
        extremity = np.abs(estimates) if plan.alternative == "two-sided" else plan.direction * estimates
        by_design = (extremity > self.margins).mean(axis=1)
        return Chance(float(by_design.mean()), float(by_design.std(ddof=1) / np.sqrt(len(by_design))))


class Simulation:
    """Each arm of each design has its own random numbers, so that a larger trial extends a smaller one."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan, self.seed = plan, seed
        self._draws: dict[tuple[float, int], Draws] = {}

    def chance(self, effect: float, m: int) -> Chance:
        return self.draws(effect, m).chance(self.plan, effect)

    def draws(self, effect: float, m: int) -> Draws:
        # A constant effect on a continuous outcome changes neither the errors nor the margins.
        key = (0.0 if self.plan.control_rate is None else effect, m)
        if key not in self._draws:
            self._draws[key] = self._simulate(*key)
        return self._draws[key]

    def _simulate(self, effect: float, m: int) -> Draws:
        plan, template = self.plan, _template(self.plan, m)
        sizes = np.array([self._sizes(template, design) for design in range(N_DESIGNS)])
        risks = () if plan.control_rate is None else (plan.control_rate, plan.control_rate + effect)
        tables = [RiskTable(risk, plan.icc, sizes.max()) for risk in risks]
        columns = (*template.covariates, *[Column("outcome", "y")] * N_OUTCOMES)
        errors, margins = np.zeros((N_DESIGNS, N_OUTCOMES)), np.full((N_DESIGNS, N_OUTCOMES), np.inf)
        estimators, spread = [], np.sqrt(plan.arm_variances(effect).max())
        with progress(N_DESIGNS * N_OUTCOMES, "trial", f"Simulating {m:,} clusters") as bar:
            for design, size in enumerate(sizes):
                values = self._cluster_means(template, design, size, effect, tables)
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
                critical = -special.stdtrit(df, plan.tail)
                margins[design] = np.where(std_errs > 1e-12 * spread, critical * std_errs, np.inf)
        return Draws(errors, margins, tuple(estimators))

    def _normals(self, template: Trial, design: int, purpose: int, width: int) -> Floats:
        """(clusters, width)"""
        values = np.empty((len(template.arm), width))
        for arm in (0, 1):
            generator, is_own = np.random.default_rng([self.seed, design, purpose, arm]), template.arm == arm
            values[is_own] = generator.standard_normal((int(is_own.sum()), width))
        return values

    def _sizes(self, template: Trial, design: int) -> Floats:
        plan, scores = self.plan, self._normals(template, design, 0, 2)
        if plan.known is not None:
            return plan.known.sizes[np.lexsort((scores[:, 0], template.block))]
        variance = np.log1p(plan.size_cv**2)
        exact = plan.mean_size * np.exp(np.sqrt(variance) * scores[:, 0] - variance / 2)
        return np.maximum(np.floor(exact + special.ndtr(scores[:, 1])), 1)

    def _cluster_means(
        self, template: Trial, design: int, size: Floats, effect: float, tables: list[RiskTable]
    ) -> Floats:
        """(columns, clusters): the covariates, then the outcomes less what they and the effect explain."""
        plan, g = self.plan, self.plan.n_cluster_covariates
        values = self._normals(template, design, 1, g + N_OUTCOMES)
        noise, variances = values[:, g:], plan.arm_variances(effect)
        for arm, table in enumerate(tables):
            is_own = template.arm == arm
            noise[is_own] = table.draw(size[is_own], special.ndtr(noise[is_own]))
        noise *= np.sqrt(plan.unexplained(size) * variances[template.arm])[:, None]
        if plan.block_sd:
            levels = np.random.default_rng([self.seed, design, 2]).standard_normal((template.n_blocks, N_OUTCOMES))
            noise += plan.block_sd * levels[template.block]
        return values.T


def _template(plan: Plan, m: int) -> Trial:
    """A trial of this design with a row for each cluster, whose values the simulation replaces."""
    counts, names = plan.allocation(m), [f"z{g}" for g in range(plan.n_cluster_covariates)]
    rows = pd.DataFrame(np.tile(np.arange(m, dtype=float), (len(names) + 2, 1)).T, columns=["y", "cluster", *names])
    rows["block"], rows["treat"] = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 2)
    return read_trial(f"y ~ {' + '.join(['treat', *names])} | block / cluster", rows, Options(), [])
