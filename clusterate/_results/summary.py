"""What the summary of one fit says."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from clusterate._estimation.variances import VARIANCES
from clusterate._reduction.trial import Trial
from clusterate._reporting import numbers
from clusterate._reporting.document import Document, Facts, Figure, Nested, Table
from clusterate._results import describe
from clusterate._results.analysis import Analysis
from clusterate._results.notes import notes_for

_MAX_COVARIATES_LISTED = 12


def summarize(analysis: Analysis, alpha: float) -> Document:
    scale = numbers.Scale(analysis.std_errs)
    arms = [describe.arm_statistics(analysis.trial, arm) for arm in range(len(analysis.trial.arms.labels))]
    receipt, outcome = analysis.receipt, describe.outcome_name(analysis.trial)
    parts: list[Facts | Table] = [Facts(list(_facts(analysis))), _arms_table(analysis, arms, scale)]
    if receipt is not None:
        parts.append(
            _effects_table(receipt, alpha, f"Effect of assignment on {describe.outcome_in_words(receipt.trial)}")
        )
    parts += [
        _effects_table(analysis, alpha, "" if receipt is None else f"Effect on {outcome} among compliers"),
        Facts(list(_context(analysis, arms[0]))),
        *_comparison(analysis, alpha, scale),
    ]
    kind = "Average treatment effect" if receipt is None else "Complier average causal effect"
    return Document(f"{kind} on {outcome}", parts, notes_for(analysis))


def _facts(analysis: Analysis) -> Iterator[tuple[str, str]]:
    trial = analysis.trial
    yield "Outcome", describe.outcome_in_words(trial)
    yield "Contrast", describe.contrast_in_words(trial)
    yield "Estimand", estimand_of(analysis)
    yield "Design", describe.design_in_words(trial)
    yield "Estimator", estimator_in_words(analysis)
    yield "Chosen", "by the caller" if analysis.reason is None else f"because {analysis.reason}"
    yield "Covariates", covariates_in_words(analysis)
    yield "Std. error", variance_in_words(analysis.cov_type)


def estimand_of(analysis: Analysis) -> str:
    words = analysis.estimator.estimand(analysis.fits[0].sample, describe.estimand_in_words(analysis.trial))
    if analysis.receipt is None:
        return words
    return f"{words}; among compliers, for whom assignment decides {analysis.trial.request.options.received}"


def estimator_in_words(analysis: Analysis) -> str:
    return f"{analysis.estimator.name}: {analysis.estimator.describe(analysis.fits[0].sample)}"


def variance_in_words(cov_type: str) -> str:
    return f"{cov_type}: {VARIANCES[cov_type].family}, {VARIANCES[cov_type].variant}"


def covariates_in_words(analysis: Analysis) -> str:
    names = list(dict.fromkeys(name for fit in analysis.fits for name in fit.sample.covariates))
    words = ", ".join(describe.labelled(analysis.trial, name) for name in names[:_MAX_COVARIATES_LISTED]) or "none"
    if len(names) > _MAX_COVARIATES_LISTED:
        words += f" and {len(names) - _MAX_COVARIATES_LISTED:,} more columns"
    return f"{words}; fitted to cluster means" if analysis.trial.request.options.aggregate else words


def _arms_table(analysis: Analysis, arms: list[describe.ArmStatistics], scale: numbers.Scale) -> Table:
    trial = analysis.trial
    columns: dict[str, list[str]] = {
        "Arm": [describe.arm_label(trial, arm) for arm in range(len(arms))],
        "Clusters": [numbers.count(arm.n_clusters) for arm in arms],
        "Rows": [numbers.count(arm.nobs) for arm in arms],
        "Cluster size": [Figure(numbers.span(arm.smallest, arm.largest)) for arm in arms],
        "Share of weight": [_weight_shares(trial, arm) for arm in range(len(arms))],
        "Rows dropped": [numbers.count(dropped) for dropped in trial.dropped],
        "Raw mean": [scale(arm.mean) for arm in arms],
        "SD": [scale(arm.sd) for arm in arms],
    }
    if not trial.is_clustered:
        del columns["Clusters"], columns["Cluster size"], columns["Share of weight"]
    else:
        # With one row a cluster, only the weights tell how unequal the clusters are.
        del columns["Cluster size" if trial.nobs == trial.n_clusters else "Share of weight"]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), "l" + "r" * (len(columns) - 1))


def _weight_shares(trial: Trial, arm: int) -> Figure:
    percent = 100 * trial.moments.weight[trial.arm == arm] / trial.moments.weight.sum()
    ends = (np.format_float_positional(end, 2, fractional=False, trim="-") for end in (percent.min(), percent.max()))
    return Figure(" to ".join(f"{end}%" for end in dict.fromkeys(ends)))


def _effects_table(analysis: Analysis, alpha: float, caption: str) -> Table:
    scale, wald = numbers.Scale(analysis.std_errs), analysis.wald(alpha)
    rows = [
        [
            term,
            scale(wald["estimate"][row]),
            scale(wald["std_err"][row]),
            numbers.fixed(wald["statistic"][row]),
            *inference_cells(wald, row, scale),
        ]
        for row, term in enumerate(analysis.terms)
    ]
    statistic = "z" if np.isinf(analysis.dfs).all() else "t"
    header = ["", "Effect", "Std. err.", statistic, "df", "p", numbers.interval_heading(alpha)]
    return Table(header, rows, "lrrrrrr", caption)


def inference_cells(columns: Mapping[str, Any], row: int, scale: numbers.Scale) -> list[str]:
    """Degrees of freedom, p-value and interval."""
    interval = scale.interval(columns["ci_lower"][row], columns["ci_upper"][row])
    return [numbers.degrees(columns["df"][row]), numbers.probability(columns["pvalue"][row]), interval]


def _context(analysis: Analysis, control: describe.ArmStatistics) -> Iterator[tuple[str, str]]:
    trial = analysis.trial
    sizes = [describe.standardized(effect, control) for effect in analysis.estimates]
    one_row_each = trial.is_clustered and trial.nobs == trial.n_clusters
    if np.isnan(sizes[0]):
        yield "Effect size", "not defined: the outcome does not vary in the control arm"
    else:
        unit = "control-group standard deviations" + (" between clusters" if one_row_each else "")
        for term, size in zip(analysis.terms, sizes, strict=True):
            yield "Effect size", f"{numbers.fixed(size, 3)} {unit}" + f" for {term}" * (len(sizes) > 1)
    if one_row_each:
        yield "ICC", "not estimable from one row a cluster"
    elif trial.is_clustered:
        yield "ICC", f"{numbers.fixed(describe.intraclass_correlation(trial), 3)} (outcome within arms, unadjusted)"


def _comparison(analysis: Analysis, alpha: float, scale: numbers.Scale) -> Iterator[Facts | Table]:
    columns, has_several = analysis.comparison(alpha), len(analysis.terms) > 1
    if set(columns["cov_type"]) == {analysis.cov_type}:
        yield Facts([("CR errors", f"{analysis.estimator.name} has no cluster-robust errors on this design")])
        return
    rows: list[Sequence[str]] = []
    for row, (term, cov_type) in enumerate(zip(columns["term"], columns["cov_type"], strict=True)):
        if has_several and term not in columns["term"][:row]:
            rows.append([describe.term_label(analysis.trial, term)])
        label = cov_type + " *" * (cov_type == analysis.cov_type)
        rows.append(
            [
                Nested(label) if has_several else label,
                scale(columns["std_err"][row]),
                numbers.fixed(columns["se_ratio"][row]),
                *inference_cells(columns, row, scale),
                VARIANCES[cov_type].variant,
            ]
        )
    header = ["", "Std. err.", "Ratio", "df", "p", numbers.interval_heading(alpha), ""]
    caption = "Design-based and cluster-robust (CR) errors (* used above; ratio to design)"
    yield Table(header, rows, "lrrrrrl", caption, ends_in_gloss=True)
