"""How often each row of the report's sensitivity analyses rejects a placebo assignment in published trials.

A placebo shuffles the arms among the clusters of each block, so it has no effect on any real outcome. Only OSNAP comes
with the package. Put the other files of TRIALS in the folder that the variable TRIAL_DATA names; docs/validation.md
says where each is published.
"""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from recording import Row, generator, run

import clusterate as cl
from clusterate._messages import Message

ALPHA = 0.05
NOT_IN_REPORT = "Model-assisted estimator, published errors (not in the report)"
DRAWS = 199  # of each randomization test, whose size does not depend on their number


class Trial(NamedTuple):
    name: str
    file: str | None
    outcome: str
    arms: list[str]  # the columns whose combinations are the arms
    covariates: list[str]
    block: str | None
    cluster: str | None
    options: dict[str, Any]

    @property
    def formula(self) -> str:
        design = self.cluster or "1"
        if self.block is not None:
            design = f"{self.block} / {design}"
        return f"{self.outcome} ~ {' + '.join(['placebo', *self.covariates])} | {design}"


TRIALS = [
    Trial("OSNAP", None, "water", ["treat"], [], "pair", "site", {"weights": "children"}),
    Trial("SHARE", "share.csv.gz", "kscore", ["arm"], ["sex", "C(sc)"], None, "school", {}),
    Trial("SHARE without covariates", "share.csv.gz", "kscore", ["arm"], [], None, "school", {}),
    Trial("TVSFP", "tvsfp.csv.gz", "thksord", ["cc", "tv"], ["thkspre"], None, "school", {}),
    Trial("Awards", "awards_2001.csv", "Bagrut_status", ["treated"], ["lagscore", "sex"], "pair", "school_id", {}),
    Trial("Awards without covariates", "awards_2001.csv", "awarded", ["treated"], [], "pair", "school_id", {}),
    Trial("PPACT", "ppact.csv", "PEGS", ["INTERVENTION"], ["PEGS_bl", "AGE", "FEMALE"], None, "CLUST", {}),
    Trial(
        "Kenya",
        "kenya_tracking.csv.gz",
        "totalscore",
        ["tracking"],
        ["girl", "agetest", "percentile"],
        None,
        "schoolid",
        {},
    ),
    Trial("Balsakhi", "balsakhi.csv.gz", "post_totnorm", ["bal"], ["pre_totnorm"], None, "divid", {}),
    Trial("Progresa", "progresa_1998.csv.gz", "enroll_child", ["D_assig"], ["pov_HH"], None, "villid", {}),
    Trial("Beat the Blues", "beat_the_blues.csv.gz", "bdi_8m", ["treatment"], ["bdi_pre", "drug"], None, None, {}),
    Trial("Chong", "chong.csv.gz", "gradesq34", ["treatment"], ["male"], "class_level", None, {}),
]


def load(trial: Trial) -> pd.DataFrame:
    if trial.file is None:
        return cl.datasets.load_osnap()
    return pd.read_csv(Path(os.environ["TRIAL_DATA"]) / trial.file)


def placebos(trial: Trial, data: pd.DataFrame, n_placebos: int) -> Iterator[pd.DataFrame]:
    """The data with its arms shuffled among the clusters of each block, again and again."""
    rng = generator("placebo", trial.name)
    cluster = np.arange(len(data)) if trial.cluster is None else data.groupby(trial.cluster).ngroup().to_numpy()
    _, first_rows = np.unique(cluster, return_index=True)
    arm = data.groupby(trial.arms).ngroup().to_numpy()[first_rows]
    block = np.zeros(len(arm)) if trial.block is None else data[trial.block].to_numpy()[first_rows]
    in_blocks = np.argsort(block, kind="stable")
    for _ in range(n_placebos):
        shuffled = np.empty_like(arm)
        shuffled[np.lexsort([rng.random(len(arm)), block])] = arm[in_blocks]
        yield data.assign(placebo=shuffled[cluster])


def pvalues(trial: Trial, data: pd.DataFrame) -> Iterator[tuple[tuple[str, bool], float]]:
    """Each row's label and whether it is marked as the usual practice, with its p-value for each arm in turn."""
    with warnings.catch_warnings(action="ignore"), mock.patch("clusterate._results.side_analyses._MOST_DRAWS", DRAWS):
        report = cl.report(trial.formula, data, **trial.options)
    for analysis, variants, test in report._analyses.sensitivities:
        yield ("Main analysis", False), analysis.rows(ALPHA)[0]["pvalue"]
        for variant in variants:
            if not isinstance(variant.figures, Message):
                yield (variant.label, variant.is_usual_practice), variant.figures["pvalue"]
            if variant.analysis is not None and variant.analysis.estimator.name == "ModelAssistedATE":
                yield (NOT_IN_REPORT, True), variant.analysis.row(0, "design", ALPHA)["pvalue"]
        if not isinstance(test, Message):
            yield ("Randomization test", False), test.pvalue


def study(n_placebos: int) -> Iterator[Row]:
    for trial in TRIALS:
        by_row = defaultdict(list)
        for data in placebos(trial, load(trial), n_placebos):
            for row, pvalue in pvalues(trial, data):
                by_row[row].append(pvalue)
        for (label, is_usual_practice), found in by_row.items():
            rejected = 100 * float(np.mean(np.array(found) <= ALPHA))
            yield {
                "trial": trial.name,
                "row": label,
                "usual_practice": is_usual_practice,
                "tests": len(found),
                "rejected": rejected,
            }


if __name__ == "__main__":
    run(study, "placebo", __doc__, trials=1000)
