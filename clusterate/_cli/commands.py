"""The commands: what each runs, the flags it takes, and its help."""

from collections.abc import Callable
from dataclasses import dataclass

import clusterate as cl
from clusterate._cli import fit, planning, tables
from clusterate._cli.analysis import FileAnalysis, report
from clusterate._cli.flags import options_of
from clusterate._cli.job import Job

_OF_ANALYSES = options_of(cl.read_data) | {"where", "alpha", "format", "output", "plot", "table", "digits"}


@dataclass(frozen=True)
class Command:
    run: Callable[[Job], None]
    options: frozenset[str]
    details: str
    examples: tuple[str, ...]
    arguments: tuple[str, ...] = ("FILE", "FORMULA")


COMMANDS = {
    "report": Command(
        report,
        options_of(cl.report) | {"also"} | _OF_ANALYSES - {"plot", "table"},
        "It has the flow of participants, the baseline table, the effects, sensitivity analyses and the methods. "
        "The default standard error is design_bm.",
        (
            'trial.csv "score + passed ~ treated + pretest | district / school" --output trial.html',
            'trial.csv "score ~ treated + pretest | district / school" --by sex --output trial.docx',
        ),
    ),
    "fit": Command(
        FileAnalysis(fit.analyse, fit.check),
        fit.OPTIONS | _OF_ANALYSES,
        "Without --estimator this is the recommended analysis for the design, with the standard error design_bm. "
        "A named estimator has its published standard error, design.",
        (
            'trial.csv "score ~ treated + pretest | district / school"',
            'trial.csv "score ~ treated | district / school" --estimator ratio --cov-type CR2 --format json',
            'trial.csv "score ~ treated | district / school" --randomization-test --seed 1 --output effect.html',
        ),
    ),
    "compare": Command(
        FileAnalysis(tables.compare),
        options_of(cl.compare_estimators) | _OF_ANALYSES,
        "This is a sensitivity check: choose the estimator to report before seeing it. "
        "The default standard error is each one's published one, design.",
        (
            'trial.csv "score ~ treated | district / school"',
            'trial.csv "score ~ treated + pretest | district / school" --cov-type CR2 --plot estimators.png',
        ),
    ),
    "impact": Command(
        FileAnalysis(tables.impact, tables.check_impact),
        options_of(cl.impact_table) | {"also"} | _OF_ANALYSES,
        "Each outcome is analysed on its own complete rows. "
        "The default standard error is design_bm, or design for an estimator that lacks it.",
        (
            'trial.csv "score + passed ~ treated + pretest | district / school"',
            'trial.csv "score + passed ~ treated | district / school" --by sex --adjust holm --output impacts.tex',
        ),
    ),
    "balance": Command(
        FileAnalysis(tables.balance),
        options_of(cl.balance) | _OF_ANALYSES,
        "Give the analysis's own formula: its covariates are compared, and a row without the outcome counts as "
        "attrition. Before there is an outcome, write the baseline columns on the left. "
        "The default standard error is design_bm.",
        (
            'trial.csv "score ~ treated + pretest + sex | district / school"',
            'trial.csv "pretest + sex ~ treated | district / school" --seed 1 --output balance.md',
        ),
    ),
    "power": Command(
        planning.power,
        planning.POWER_OPTIONS,
        "It simulates the recommended analysis, and gives the textbook figure beside it.",
        (
            "--effect 0.25 --power 0.8 --mean-size 30 --icc 0.15",
            "--effect 0.25 --power 0.8 --data trial.csv --cluster school --outcome score --treatment treated",
        ),
        (),
    ),
    "assign": Command(
        planning.assign,
        planning.ASSIGN_OPTIONS,
        "The list is CSV, with a row for each cluster, its arm, the seed and the version.",
        (
            "trial.csv --cluster school --block district --seed 48213",
            "trial.csv --cluster school --on pretest --save-assignments set.csv --output list.csv",
        ),
        ("FILE",),
    ),
}
