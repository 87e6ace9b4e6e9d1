"""What the summary of one fit says."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from clusterate._design import Trial
from clusterate._estimation import VARIANCES
from clusterate._messages import Voice, in_python, worded
from clusterate._reporting import Document, Facts, Figure, Nested, Table, numbers
from clusterate._results import describe
from clusterate._results.analysis import Analysis
from clusterate._results.notes import notes_for

_MAX_COVARIATES_LISTED = 12


def summarize(analysis: Analysis, alpha: float, voice: Voice = in_python) -> Document:
    notes, analysis, scale = worded(notes_for(analysis), voice), analysis.as_shown(), numbers.Scale(analysis.std_errs)
    receipt, outcome = analysis.receipt, analysis.trial.outcome_name
    parts: list[Facts | Table] = [Facts(list(facts_of(analysis).items())), _arms_table(analysis.trial, scale)]
    if receipt is not None:
        parts.append(
            _effects_table(receipt, alpha, f"Effect of assignment on {describe.outcome_in_words(receipt.trial)}")
        )
    parts += [
        _effects_table(analysis, alpha, "" if receipt is None else f"Effect on {outcome} among compliers"),
        Facts(list(_context(analysis, describe.arm_statistics(analysis.trial, 0)))),
        *_comparison(analysis, alpha, scale),
    ]
    kind = "Average treatment effect" if receipt is None else "Complier average causal effect"
    return Document(f"{kind} on {outcome}", parts, notes)


def facts_of(analysis: Analysis) -> dict[str, str]:
    return {
        "Outcome": describe.outcome_in_words(analysis.trial),
        "Contrast": describe.contrast_in_words(analysis.trial),
        "Estimand": estimand_of(analysis),
        "Design": describe.design_in_words(analysis.trial),
        "Estimator": estimator_in_words(analysis),
        "Chosen": "by the caller" if analysis.reason is None else f"because {analysis.reason}",
        "Covariates": covariates_in_words(analysis),
        "Std. error": variance_in_words(analysis.cov_type),
    }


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
    names = list(dict.fromkeys(column.name for fit in analysis.fits for column in fit.sample.covariates))
    words = ", ".join(describe.labelled(analysis.trial, name) for name in names[:_MAX_COVARIATES_LISTED]) or "none"
    if len(names) > _MAX_COVARIATES_LISTED:
        words += f" and {len(names) - _MAX_COVARIATES_LISTED:,} more columns"
    return f"{words}; fitted to cluster means" if analysis.trial.request.options.aggregate else words


def _arms_table(trial: Trial, scale: numbers.Scale) -> Table:
    order = describe.shown_arms(trial)
    arms = [describe.arm_statistics(trial, arm) for arm in order]
    columns: dict[str, list[str]] = {
        "Arm": [describe.arm_label(trial, arm) for arm in order],
        "Clusters": [numbers.count(arm.n_clusters) for arm in arms],
        "Rows": [numbers.count(arm.nobs) for arm in arms],
        "Cluster size": [Figure(numbers.span(arm.smallest, arm.largest)) for arm in arms],
        "Share of weight": [_weight_shares(trial, arm) for arm in order],
        "Rows dropped": [numbers.count(dropped) for dropped in trial.dropped[order]],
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
    percent = 100 * trial.moments.weight[(trial.arm == arm) & (trial.moments.count > 0)] / trial.moments.weight.sum()
    ends = (np.format_float_positional(end, 2, fractional=False, trim="-") for end in (percent.min(), percent.max()))
    return Figure(" to ".join(f"{end}%" for end in dict.fromkeys(ends)))


def _effects_table(analysis: Analysis, alpha: float, caption: str) -> Table:
    scale = numbers.Scale(analysis.std_errs)
    rows = [
        [term, scale(r["estimate"]), scale(r["std_err"]), numbers.fixed(r["statistic"]), *inference_cells(r, scale)]
        for term, r in zip(analysis.terms, analysis.rows(alpha), strict=True)
    ]
    statistic = "z" if np.isinf(analysis.dfs).all() else "t"
    header = ["", "Effect", "Std. err.", statistic, "df", "p", numbers.interval_heading(alpha)]
    return Table(header, rows, "lrrrrrr", caption)


def inference_cells(row: Mapping[str, Any], scale: numbers.Scale) -> list[str]:
    """Degrees of freedom, p-value and interval."""
    interval = scale.interval(row["ci_lower"], row["ci_upper"])
    return [numbers.degrees(row["df"]), numbers.probability(row["pvalue"]), interval]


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
    found, has_several = analysis.comparison(alpha), len(analysis.terms) > 1
    if {row["cov_type"] for row in found} == {analysis.cov_type}:
        yield Facts([("CR errors", f"{analysis.estimator.name} has no cluster-robust errors on this design")])
        return
    rows: list[Sequence[str]] = []
    for term, own in groupby(found, lambda row: row["term"]):
        rows += [[describe.term_label(analysis.trial, term)]] * has_several
        for row in own:
            label = row["cov_type"] + " *" * (row["cov_type"] == analysis.cov_type)
            figures = [scale(row["std_err"]), numbers.fixed(row["se_ratio"]), *inference_cells(row, scale)]
            rows.append([Nested(label) if has_several else label, *figures, VARIANCES[row["cov_type"]].variant])
    header = ["", "Std. err.", "Ratio", "df", "p", numbers.interval_heading(alpha), ""]
    robust = "cluster-robust" if analysis.trial.is_clustered else "robust"
    caption = f"Design-based and {robust} (CR) errors (* used above; ratio to design)"
    yield Table(header, rows, "lrrrrrl", caption, ends_in_gloss=True)
