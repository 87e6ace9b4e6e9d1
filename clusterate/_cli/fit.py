"""clusterate fit: one model, and its randomization test."""

from dataclasses import replace

import pandas as pd

from clusterate import Results, ate
from clusterate._cli.errors import UsageError
from clusterate._cli.findings import Findings, Row, describe_design, rows_of
from clusterate._cli.flags import FLAGS, Given, estimators_with, keywords_for, options_of, spelled
from clusterate._inference import with_seed
from clusterate._messages import Voice
from clusterate._models import MODELS
from clusterate._reporting import Document, Table, numbers
from clusterate._results.summary import summarize

_MODEL_OPTIONS = options_of(*MODELS.values(), *(model.fit for model in MODELS.values()))
_TEST_OPTIONS = options_of(Results.randomization_test)
OPTIONS = _MODEL_OPTIONS | _TEST_OPTIONS | {"estimator", "randomization_test"}


def check(given: Given) -> None:
    model = MODELS.get(given.get("estimator", ""))
    accepted = options_of(ate) if model is None else options_of(model, model.fit)
    of_design_variance = frozenset() if model is None else options_of(model.fit) - {"cov_type"}
    for option in (option for option in FLAGS if option in given):
        if option in _MODEL_OPTIONS - accepted:
            owners = " or ".join(estimators_with(option))
            raise UsageError(f"{spelled(option)} applies only with --estimator {owners}.")
        if option in of_design_variance and given.get("cov_type", "design") != "design":
            raise UsageError(f"{spelled(option)} applies only with --cov-type design, the published variance.")
        if option in _TEST_OPTIONS and "randomization_test" not in given:
            raise UsageError(f"{spelled(option)} applies only with --randomization-test.")


def analyse(formula: str, data: pd.DataFrame, given: Given, alpha: float, voice: Voice) -> Findings:
    if "estimator" in given:
        model_class = MODELS[given["estimator"]]
        model = model_class(formula, data, **keywords_for(model_class, given))
        result = model.fit(**keywords_for(model_class.fit, given))
    else:
        result = ate(formula, data, **keywords_for(ate, given))
    given = {**given, "rng": with_seed(given.get("rng"))[0]}  # one seed repeats every arm's test
    tests = [_test(result, term, given, alpha) for term in result.params.index if "randomization_test" in given]
    document = summarize(result._analysis, alpha, voice)
    return Findings(
        result,
        _with_tests(document, tests, numbers.Scale(result.bse), alpha) if tests else document,
        rows_of(result.tidy(alpha)),
        describe_design(result._analysis.trial, type(result.model).__name__, result.cov_type),
        {"randomization_tests": tests},
        csv_columns=[{f"randomization_{key}": value for key, value in test.items() if key != "term"} for test in tests],
    )


def _test(result: Results, term: str, given: Given, alpha: float) -> Row:
    test = result.randomization_test(arm=term, **keywords_for(Results.randomization_test, given))
    row = {"term": term, **{name: getattr(test, name) for name in ("null", "alternative", "statistic", "pvalue")}}
    row["ci_lower"], row["ci_upper"] = test.conf_int(alpha)
    row |= {"exact": test.exact, "n_assignments": len(test.null_distribution), "n_undefined": test.n_undefined}
    return row | {"seed": test.seed}


def _with_tests(document: Document, tests: list[Row], scale: numbers.Scale, alpha: float) -> Document:
    rows = [
        [
            test["term"],
            numbers.fixed(test["statistic"]),
            numbers.probability(test["pvalue"]),
            scale.interval(test["ci_lower"], test["ci_upper"]),
            numbers.assignments(test["n_assignments"], test["exact"]),
        ]
        for test in tests
    ]
    sides = "two-sided" if tests[0]["alternative"] == "two-sided" else f"one-sided, {tests[0]['alternative']}"
    seeds = {f"; seed {test['seed']}" for test in tests if not test["exact"]}
    caption = f"Randomization test of a constant effect of {tests[0]['null']:.10g} ({sides}{''.join(seeds)})"
    table = Table(["", "Statistic", "p", numbers.interval_heading(alpha), "Assignments"], rows, "lrrrr", caption)
    notes = [
        f"The randomization test of {test['term']} has no statistic for {test['n_undefined']:,} of its assignments. "
        "They count as extreme, which can only raise the p-value."
        for test in tests
        if test["n_undefined"]
    ]
    return replace(document, parts=[*document.parts, table], notes=[*document.notes, *notes])
