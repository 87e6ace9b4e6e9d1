"""What a command found, before it is put in a format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from clusterate._design import Trial
from clusterate._reporting import Document
from clusterate._results import describe
from clusterate._results.icc import intraclass_correlation

Row = dict[str, Any]


@dataclass(frozen=True)
class Findings:
    result: Any  # the library's own, for its plot() and compare_crse()
    document: Document
    effects: list[Row]
    design: Row
    further_tables: Mapping[str, Any] = field(default_factory=dict)  # by their key in JSON
    csv_remarks: Sequence[str] = ()  # findings that have no place in the rows of `effects`
    csv_columns: Sequence[Row] = ()  # added to those rows


def rows_of(frame: pd.DataFrame) -> list[Row]:
    return [{str(name): value for name, value in row.items()} for row in frame.to_dict("records")]


def describe_design(trial: Trial, estimator: str | None, cov_type: str, scale: str = "difference") -> Row:
    request = trial.request
    return {
        "description": describe.design_in_words(trial),
        "outcome": request.outcome.name if request.outcome else None,
        "treatment": trial.arms.column,
        "block": list(request.formula.block),
        "cluster": list(request.formula.cluster),
        "estimand": request.options.estimand,
        "weights": request.options.weights,
        "cluster_size": request.options.cluster_size,
        "estimator": estimator,
        "cov_type": cov_type,
        "scale": scale,
        "nobs": trial.nobs,
        "n_clusters": trial.n_clusters,
        "n_blocks": trial.n_blocks,
        "icc": float(intraclass_correlation(trial)) if request.outcome else None,
        "arms": [_describe_arm(trial, arm) for arm in range(len(trial.arms.labels))],
    }


def _describe_arm(trial: Trial, arm: int) -> Row:
    sizes = trial.moments.count[trial.arm == arm]
    statistics = describe.arm_statistics(trial, arm) if trial.request.outcome else None
    return {
        "label": trial.arms.labels[arm],
        "value_label": trial.arms.meanings[arm],
        "term": trial.arms.terms[arm - 1] if arm else None,
        "nobs": int(sizes.sum()),
        "n_clusters": int((sizes > 0).sum()),
        "n_dropped": int(trial.dropped[arm]),
        "mean": None if statistics is None else statistics.mean,
        "sd": None if statistics is None else statistics.sd,
    }
