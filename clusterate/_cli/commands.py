"""The commands that analyse a file: what each runs, the flags it takes, and its help."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

import clusterate as cl
from clusterate._cli import fit, tables
from clusterate._cli.findings import Findings
from clusterate._cli.flags import Given, options_of
from clusterate._messages import Voice


@dataclass(frozen=True)
class Command:
    analyse: Callable[[str, pd.DataFrame, Given, float, Voice], Findings]
    own_options: frozenset[str]
    summary: str
    details: str
    examples: tuple[str, ...]
    check: Callable[[Given], None] | None = None  # refuses flags that conflict, before the file is read

    @property
    def options(self) -> frozenset[str]:
        return self.own_options | options_of(cl.read_data) | {"alpha", "format", "output", "plot"}


COMMANDS = {
    "fit": Command(
        fit.analyse,
        fit.OPTIONS,
        "estimate a treatment effect",
        "Without --estimator this is the recommended analysis for the design, with the standard error design_bm. "
        "A named estimator has its published standard error, design.",
        (
            'trial.csv "score ~ treated + pretest | district / school"',
            'trial.csv "score ~ treated | district / school" --estimator ratio --cov-type CR2 --format json',
            'trial.csv "score ~ treated | district / school" --randomization-test --seed 1 --output effect.html',
        ),
        fit.check,
    ),
    "compare": Command(
        tables.compare,
        options_of(cl.compare_estimators),
        "fit every estimator that suits the design",
        "This is a sensitivity check: choose the estimator to report before seeing it. "
        "The default standard error is each one's published one, design.",
        (
            'trial.csv "score ~ treated | district / school"',
            'trial.csv "score ~ treated + pretest | district / school" --cov-type CR2 --plot estimators.png',
        ),
    ),
    "impact": Command(
        tables.impact,
        options_of(cl.impact_table) | {"also"},
        "tabulate effects on several outcomes, and by subgroup",
        "Each outcome is analysed on its own complete rows. "
        "The default standard error is design_bm, or design for an estimator that lacks it.",
        (
            'trial.csv "score + passed ~ treated + pretest | district / school"',
            'trial.csv "score + passed ~ treated | district / school" --by sex --adjust holm --output impacts.tex',
        ),
        tables.check_impact,
    ),
    "balance": Command(
        tables.balance,
        options_of(cl.balance),
        "compare the arms at baseline, and count attrition",
        "Give the analysis's own formula: its covariates are compared, and a row without the outcome counts as "
        "attrition. Before there is an outcome, write the baseline columns on the left. "
        "The default standard error is design_bm.",
        (
            'trial.csv "score ~ treated + pretest + sex | district / school"',
            'trial.csv "pretest + sex ~ treated | district / school" --seed 1 --output balance.md',
        ),
    ),
}
