"""What the plots of one fit show."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from clusterate._design import Floats, Trial
from clusterate._errors import DesignError
from clusterate._estimation import Fit
from clusterate._inference import critical_value
from clusterate._messages import counted
from clusterate._plots import Axes, Forest, Interval, plot_distributions, plot_forest, plot_intervals, plot_scatter
from clusterate._reporting.numbers import interval_heading
from clusterate._results import describe
from clusterate._results.analysis import Analysis


def interval_of(
    row: Mapping[Any, Any], label: str, stands_out: bool, headings: tuple[str, ...] = (), unit: float = 1.0
) -> Interval:
    """From a row of tidy(), in multiples of `unit`."""
    estimate, lower, upper = (float(row[name]) / unit for name in ("estimate", "ci_lower", "ci_upper"))
    return Interval(label, estimate, lower, upper, stands_out, headings)


def arm_heading(trial: Trial, term: str) -> tuple[str, ...]:
    """None is needed when there is only one effect."""
    return (describe.term_label(trial, term),) if len(trial.arms.terms) > 1 else ()


def effect_axis(analysis: Analysis, alpha: float | None = None) -> str:
    kind = f"{describe.scale_in_words(analysis.trial, analysis.scale).capitalize()} for"
    words = f"{kind if analysis.is_ratio else 'Effect on'} {describe.outcome_label(analysis.trial)}"
    words += "" if analysis.receipt is None else " among compliers"
    return words if alpha is None else f"{words}, with {interval_heading(alpha)}"


def plot_variances(ax: Axes | None, analysis: Analysis, alpha: float) -> Axes:
    intervals = []
    for row in analysis.as_shown().comparison(alpha):
        is_used = row["cov_type"] == analysis.cov_type
        heading = arm_heading(analysis.trial, row["term"])
        intervals.append(interval_of(row, row["cov_type"] + " (reported)" * is_used, is_used, heading))
    title = "Intervals by standard-error method"
    return plot_intervals(ax, intervals, title, effect_axis(analysis, alpha), analysis.is_ratio)


def plot_blocks(ax: Axes | None, analysis: Analysis, alpha: float, arm: object) -> Axes:
    trial = analysis.trial
    if not trial.is_blocked:
        raise DesignError("The trial has no blocks to plot.", "Use plot() or plot_clusters().")
    position = analysis.position(arm)
    fit = analysis.block_fit(position)
    estimate, margin, remark = _block_effects(analysis, fit, alpha)
    wald = analysis.rows(alpha)[position]
    title = "Effects by block"
    if len(analysis.terms) > 1:
        title += f": {describe.term_label(trial, analysis.terms[position])}"
    names, weight, key = fit.sample.design.block_names, fit.sample.population.block_share, trial.request.formula.block
    shown = np.flatnonzero(~np.isnan(estimate))
    if trial.declared_orders.get(key[0]):
        shown = np.array(sorted(shown, key=lambda block: trial.rank(key[0], names.keys[0].text(int(block)))))
    if len(shown) < len(estimate):
        remark += f"\nNot shown: {counted(len(estimate) - len(shown), 'block')} without both arms"
    blocks = Forest(names.take(shown).text, estimate[shown], margin[shown], weight[shown])
    pooled = interval_of(wald, "Pooled", True)
    return plot_forest(ax, blocks, pooled, title, effect_axis(analysis, alpha) + remark)


def _block_effects(analysis: Analysis, fit: Fit, alpha: float) -> tuple[Floats, Floats, str]:
    """Estimates, margins of error, and a line on what they lack."""
    with suppress(DesignError):
        effects = fit.estimator.block_effects(fit.solution)
        df = np.maximum(fit.sample.design.blocks.sizes - 2, 1)
        margin = critical_value(df, alpha) * np.sqrt(effects.variance)
        remark = "\nBlocks with too few clusters have no interval" if np.isnan(margin).any() else ""
        return effects.estimate, margin, remark
    block_arms, outcome = fit.sample.design.block_arms, analysis.trial.outcome.take(fit.sample.design.position)
    with np.errstate(invalid="ignore"):
        means = block_arms.mean(outcome.mean[0], outcome.weight)
    differences = means[1::2] - means[::2]
    return differences, np.full(len(differences), np.nan), "\nBlocks show raw differences in means, without intervals"


def plot_clusters(ax: Axes | None, analysis: Analysis) -> Axes:
    trial, options = analysis.trial, analysis.trial.request.options
    moments, outcome = trial.moments, describe.outcome_label(trial)
    size, size_label = moments.count.astype(np.float64), "Rows in the cluster"
    if trial.nobs == trial.n_clusters and (column := options.cluster_size or options.weights):
        source = column if options.estimand == "individual" else f"estimand={options.estimand!r}"
        size, size_label = (
            moments.weight * trial.n_clusters / moments.weight.sum(),
            f"Weight ({source}), relative to the mean",
        )
    order, has_rows = describe.shown_arms(trial), moments.count > 0
    means = [
        (f"{trial.arms.column} = {describe.arm_label(trial, arm)}", describe.arm_statistics(trial, arm).mean)
        for arm in order
    ]
    arm, names = (
        np.argsort(order)[trial.arm],
        ("Cluster means by arm (dashed: raw means)", size_label, f"Mean of {outcome}"),
    )
    if not trial.is_clustered:
        return plot_distributions(
            ax, trial.outcome.mean[0, has_rows], moments.weight[has_rows], arm[has_rows], means, outcome
        )
    return plot_scatter(ax, size[has_rows], trial.outcome.mean[0, has_rows], arm[has_rows], means, names)
