"""clusterate compare, impact and balance: the commands that report a table of estimates."""

from dataclasses import replace

import pandas as pd

import clusterate as cl
from clusterate._cli.errors import UsageError
from clusterate._cli.findings import Findings, describe_design, rows_of
from clusterate._cli.flags import Given, keywords_for, spelled
from clusterate._messages import Voice
from clusterate._rows.table import MemoryTable


def compare(formula: str, data: MemoryTable, given: Given, alpha: float, voice: Voice) -> Findings:
    table = cl.compare_estimators(formula, data, **keywords_for(cl.compare_estimators, given))
    first = next(iter(table._found.analyses.values()))
    excluded = [{"estimator": name, "note": reason.worded(voice)} for name, reason in table._found.excluded.items()]
    remarks = [f"Left out {row['estimator']}: {row['note']}" for row in excluded]
    design, effects = describe_design(first.trial, None, first.cov_type), rows_of(table.tidy(alpha))
    return Findings(table, table._describe(alpha, voice), effects, design, {"excluded": excluded}, remarks)


def check_impact(given: Given) -> None:
    for option in ("interact", "adjust_size"):
        if option in given and given.get("estimator", "ratio") not in ("ratio", "hajek"):
            raise UsageError(f"{spelled(option, given[option])} applies here only with --estimator ratio or hajek.")


def impact(formula: str, data: MemoryTable, given: Given, alpha: float, voice: Voice) -> Findings:
    table = cl.impact_table([formula, *given.get("also", [])], data, **keywords_for(cl.impact_table, given))
    fits = {outcome.name: outcome.analysis for outcome in table._found.outcomes if outcome.analysis}
    designs = [
        describe_design(a.trial, a.estimator.name, a.cov_type, a.scale) | {"outcome": name} for name, a in fits.items()
    ]
    tests = rows_of(table.subgroup_tests()) if "by" in given else []
    line = "Test of equal effects of {term!r} on {outcome!r} by {by!r}: p = {pvalue:.3g}."
    remarks = [line.format(**test) for test in tests if pd.notna(test["pvalue"])]
    differences = rows_of(table.subgroup_differences(alpha)) if "by" in given else []
    further = {"subgroup_tests": tests, "subgroup_differences": differences, "outcome_designs": designs}
    effects = rows_of(table._found.frame(alpha, voice))
    return Findings(table, table._describe(alpha, voice), effects, designs[0], further, remarks)


def balance(formula: str, data: MemoryTable, given: Given, alpha: float, voice: Voice) -> Findings:
    table = cl.balance(formula, data, **keywords_for(cl.balance, given))
    tests = list(table._found.tests)
    found, attrition, document = table._found, rows_of(table.attrition()), table._describe(alpha, voice)
    seeds = {test["seed"] for test in tests} - {None}
    document = replace(document, notes=[*document.notes, *(f"The joint test used --seed {seed}." for seed in seeds)])
    line = "In arm {arm!r}, {outcome!r} is missing in {n_missing:,} of {nobs:,} rows."
    remarks = [f"Joint test for {test['term']!r}: p = {test['pvalue']:.3g}." for test in tests]
    remarks += [line.format(**row) for row in attrition if row["n_missing"]]
    design = describe_design(found.trial, found.estimator.name, found.cov_type)
    further = {"joint_tests": tests, "attrition": attrition}
    return Findings(table, document, rows_of(found.frame(alpha, voice)), design, further, remarks)
