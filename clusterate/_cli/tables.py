"""clusterate compare, impact and balance: the commands that report a table of estimates."""

from dataclasses import replace

import pandas as pd

import clusterate as cl
from clusterate._cli.findings import Findings, describe_design, rows_of
from clusterate._cli.fit import with_seed
from clusterate._cli.flags import Given, keywords_for


def compare(formula: str, data: pd.DataFrame, given: Given, alpha: float) -> Findings:
    table = cl.compare_estimators(formula, data, **keywords_for(cl.compare_estimators, given))
    first = next(iter(table.results.values()))
    return Findings(
        table,
        table.summary(alpha)._content(),
        rows_of(table.tidy(alpha)),
        rows_of(table.compare_crse(alpha)),
        describe_design(first._analysis.trial, None, first.cov_type),
        {"excluded": [{"estimator": name, "note": reason} for name, reason in table.excluded.items()]},
        csv_remarks=[f"Left out {name}: {reason}" for name, reason in table.excluded.items()],
    )


def impact(formula: str, data: pd.DataFrame, given: Given, alpha: float) -> Findings:
    table = cl.impact_table(formula, data, **keywords_for(cl.impact_table, given))
    designs = [
        describe_design(outcome.overall.trial, outcome.overall.estimator.name, outcome.overall.cov_type)
        | {"outcome": outcome.name}
        for outcome in table._outcomes
    ]
    tests = rows_of(table.subgroup_tests()) if "by" in given else []
    return Findings(
        table,
        table.summary(alpha)._content(),
        rows_of(table.tidy(alpha)),
        rows_of(table.compare_crse(alpha)),
        designs[0],
        {"subgroup_tests": tests, "outcome_designs": designs},
        csv_remarks=[
            f"Test of equal effects of {test['term']!r} on {test['outcome']!r}: p = {test['pvalue']:.3g}."
            for test in tests
            if pd.notna(test["pvalue"])
        ],
    )


def balance(formula: str, data: pd.DataFrame, given: Given, alpha: float) -> Findings:
    given = with_seed(given)
    table = cl.balance(formula, data, **keywords_for(cl.balance, given))
    tests = [test | {"seed": None if test["exact"] else given["rng"]} for test in rows_of(table.joint_test())]
    attrition, document = rows_of(table.attrition()), table.summary(alpha)._content()
    if not all(test["exact"] for test in tests):
        document = replace(document, notes=[*document.notes, f"The joint test used --seed {given['rng']}."])
    remarks = [f"Joint test for {test['term']!r}: p = {test['pvalue']:.3g}." for test in tests]
    remarks += [
        f"In arm {row['arm']!r}, {row['outcome']!r} is missing in {row['n_missing']:,} of {row['nobs']:,} rows."
        for row in attrition
        if row["n_missing"]
    ]
    return Findings(
        table,
        document,
        rows_of(table.tidy(alpha)),
        rows_of(table.compare_crse(alpha)),
        describe_design(table._trial, table._estimator.name, table._cov_type),
        {"joint_tests": tests, "attrition": attrition},
        csv_remarks=remarks,
    )
