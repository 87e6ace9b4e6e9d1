"""clusterate fit: one model, its contrasts, and its tests by resampling."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from clusterate import Results, ate, cace
from clusterate._analyses.cace import ComplierResults
from clusterate._cli import resampling
from clusterate._cli.errors import UsageError
from clusterate._cli.findings import Findings, describe_design, rows_of
from clusterate._cli.flags import FLAGS, Given, estimators_with, keywords_for, options_of, spelled
from clusterate._inference import with_seed
from clusterate._messages import Voice
from clusterate._models import MODELS
from clusterate._reporting import numbers
from clusterate._results.checks import usual_rows
from clusterate._results.icc import intraclass_correlation
from clusterate._results.summary import summarize
from clusterate._rows.table import MemoryTable

_MODEL_OPTIONS = options_of(*MODELS.values(), *(model.fit for model in MODELS.values()))
_TESTS: dict[str, Callable[..., object]] = {
    "randomization_test": Results.randomization_test,
    "wild_bootstrap": Results.wild_bootstrap_test,
}
_OWN = {"received", "estimator", "scale", "contrast", "pairwise", "adjust", "joint_test", *_TESTS}
OPTIONS = _MODEL_OPTIONS | options_of(*_TESTS.values()) | _OWN


def check(given: Given) -> None:
    model = MODELS.get(given.get("estimator", ""))
    accepted = options_of(ate) if model is None else options_of(model, model.fit)
    if "received" in given and (
        others := sorted((set(given) & _MODEL_OPTIONS - options_of(cace)) | (set(given) & {"scale", "wild_bootstrap"}))
    ):
        raise UsageError(f"{spelled(others[0], given[others[0]])} does not apply with --received.")
    of_design_variance = frozenset() if model is None else options_of(model.fit) - {"cov_type"}
    for option in (option for option in FLAGS if option in given):
        flag, tests = spelled(option, given[option]), [name for name in _TESTS if option in options_of(_TESTS[name])]
        if option in _MODEL_OPTIONS - accepted:
            raise UsageError(f"{flag} applies only with --estimator {' or '.join(estimators_with(option))}.")
        if option in of_design_variance and given.get("cov_type", "design") != "design":
            raise UsageError(f"{flag} applies only with --cov-type design, the published variance.")
        if tests and not any(name in given for name in tests):
            raise UsageError(f"{flag} applies only with {' or '.join(map(spelled, tests))}.")
        if option in _TESTS and given.get("scale", "difference") != "difference":
            raise UsageError(f"{flag} tests a difference. Leave out --scale.")
    if "adjust" in given and "pairwise" not in given:
        raise UsageError("--adjust applies here only with --pairwise.")


def analyse(formula: str, data: MemoryTable, given: Given, alpha: float, voice: Voice) -> Findings:
    result = _fit(formula, data, given)
    analysis, scale = result._analysis, numbers.Scale(result.bse)
    given = {**given, "rng": with_seed(given.get("rng"))[0]}  # one seed repeats every arm's tests
    contrasts = {
        "contrasts": result.t_test(given["contrast"]) if "contrast" in given else None,
        "pairwise": result.pairwise(given.get("adjust")) if "pairwise" in given else None,
    }
    joint = result.wald_test(given.get("contrast")) if "joint_test" in given else None
    tests = resampling.randomization_rows(result, given, alpha) if "randomization_test" in given else []
    draws = resampling.bootstrap_rows(result, given, alpha) if "wild_bootstrap" in given else []

    document = summarize(analysis, alpha, voice)
    tables = [each._table(alpha, name.capitalize()) for name, each in contrasts.items() if each]
    tables += [joint._table("Joint test")] if joint else []
    tables += resampling.tables(tests, draws, scale, alpha)
    notes = [*document.notes, *resampling.notes(tests)]
    icc = intraclass_correlation(analysis.trial, alpha)
    further = {
        "randomization_tests": tests,
        "wild_bootstrap_tests": draws,
        **{name: rows_of(each.tidy(alpha)) if each else [] for name, each in contrasts.items()},
        "joint_tests": rows_of(joint.tidy()) if joint else [],
        "adjusted_means": rows_of(result.adjusted_means())
        if analysis.estimator.has_arm_means and not analysis.receipt
        else [],
        "receipt": rows_of(result.receipt.tidy(alpha)) if isinstance(result, ComplierResults) else [],
        "usual_regression": usual_rows(analysis, alpha),
        "icc": {"estimate": float(icc), "ci_lower": icc.ci_lower, "ci_upper": icc.ci_upper},
    }
    return Findings(
        result,
        replace(document, parts=[*document.parts, *tables], notes=notes),
        rows_of(result.tidy(alpha)),
        describe_design(analysis.trial, analysis.estimator.name, result.cov_type, analysis.scale),
        further,
        _remarks(further),
        [{"scale": analysis.scale}] * len(analysis.terms)
        if analysis.is_ratio
        else resampling.csv_columns(tests, draws),
    )


def _fit(formula: str, data: MemoryTable, given: Given) -> Results:
    if "received" in given:
        published: dict[str, Any] = {"cov_type": "design"} if "estimator" in given else {}
        return cace(formula, data, **published | keywords_for(cace, given))
    if "estimator" in given:
        model_class = MODELS[given["estimator"]]
        model = model_class(formula, data, **keywords_for(model_class, given))
        result = model.fit(**keywords_for(model_class.fit, given))
    else:
        result = ate(formula, data, **keywords_for(ate, given))
    return result if given.get("scale", "difference") == "difference" else result.relative(given["scale"])


def _remarks(further: Mapping[str, Any]) -> list[str]:
    remarks = []
    for row in (*further["contrasts"], *further["pairwise"]):
        adjusted = ", adjusted p = {pvalue_adjusted:.3g}" * ("pvalue_adjusted" in row)
        line = (
            "Contrast {term!r}: {estimate:.6g} [{ci_lower:.6g}, {ci_upper:.6g}]; against {null:.6g}, p = {pvalue:.3g}"
        )
        remarks.append(f"{line}{adjusted}.".format(**row))
    return remarks + ["Joint test of {hypothesis}: p = {pvalue:.3g}.".format(**row) for row in further["joint_tests"]]
