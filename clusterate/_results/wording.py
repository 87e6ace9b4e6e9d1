"""A fit's method in words, and its figures as cells: what the summary and the tables share."""

from collections.abc import Mapping
from typing import Any

from clusterate._estimation import VARIANCES
from clusterate._reporting import numbers
from clusterate._results import describe
from clusterate._results.analysis import Analysis

_MAX_COVARIATES_LISTED = 12
F_HEADER = ("F", "df 1", "df 2", "p")


def facts_of(analysis: Analysis) -> dict[str, str]:
    return {
        "Outcome": describe.outcome_in_words(analysis.trial),
        "Contrast": describe.contrast_in_words(analysis.trial, analysis.is_ratio),
        "Estimand": estimand_of(analysis),
        "Design": describe.design_in_words(analysis.trial),
        "Estimator": estimator_in_words(analysis),
        "Chosen": "by the caller" if analysis.reason is None else f"because {analysis.reason}",
        "Covariates": covariates_in_words(analysis),
        "Std. error": variance_in_words(analysis.cov_type, variant_of(analysis, analysis.cov_type)),
    }


def estimand_of(analysis: Analysis) -> str:
    words = analysis.estimator.estimand(analysis.fits[0].sample, describe.estimand_in_words(analysis.trial))
    if analysis.is_ratio:
        return f"{words}; as the {analysis.scale.replace('_', ' ')} of the arms' adjusted means"
    if analysis.receipt is None:
        return words
    return f"{words}; among compliers, for whom assignment decides {analysis.trial.request.options.received}"


def estimator_in_words(analysis: Analysis) -> str:
    return f"{analysis.estimator.name}: {analysis.estimator.describe(analysis.fits[0].sample)}"


def variance_in_words(cov_type: str, variant: str = "") -> str:
    return f"{cov_type}: {VARIANCES[cov_type].family}, {variant or VARIANCES[cov_type].variant}"


def variant_of(analysis: Analysis, cov_type: str) -> str:
    """The papers have neither ratios nor, for these estimators, slopes by arm."""
    is_extended = analysis.is_ratio or (analysis.estimator.has_arm_means and analysis.fits[0].sample.by_arm)
    return "uncorrected" if cov_type == "design" and is_extended else VARIANCES[cov_type].variant


def covariates_in_words(analysis: Analysis) -> str:
    names = list(dict.fromkeys(column.name for fit in analysis.fits for column in fit.sample.covariates))
    words = ", ".join(describe.labelled(analysis.trial, name) for name in names[:_MAX_COVARIATES_LISTED]) or "none"
    if len(names) > _MAX_COVARIATES_LISTED:
        words += f" and {len(names) - _MAX_COVARIATES_LISTED:,} more columns"
    by_arm = {column.name for fit in analysis.fits for column in fit.sample.covariates if column.by_arm}
    if by_arm and analysis.estimator.has_arm_means:
        words += "; slopes by arm" if len(by_arm) == len(names) else "; the slope on size is by arm"
    return f"{words}; fitted to cluster means" if analysis.trial.request.options.aggregate else words


def inference_cells(row: Mapping[Any, Any], scale: numbers.Scale) -> list[str]:
    """Degrees of freedom, p-value and interval."""
    interval = scale.interval(row["ci_lower"], row["ci_upper"])
    return [numbers.degrees(row["df"]), numbers.probability(row["pvalue"]), interval]


def f_test_cells(test: Mapping[str, Any]) -> list[str]:
    dfs = numbers.count(test["df_num"]), numbers.degrees(test["df_denom"])
    return [numbers.fixed(test["statistic"]), *dfs, numbers.probability(test["pvalue"])]
