"""The analyses of report(). Each part that cannot be estimated keeps its reason in its place.

The design is worked out once. All the outcomes are measured together, in one pass for each grouping, and every
sensitivity analysis is fitted from those moments. The complier effects take one more pass, and the baseline table two.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from clusterate._analyses.balance.compute import Baseline, baseline_request, compare_arms
from clusterate._analyses.cace import fit_compliers
from clusterate._analyses.choice import choose_cov_type, offers
from clusterate._analyses.entries import fit_entries
from clusterate._analyses.impact.compute import Impacts, Outcome
from clusterate._analyses.impact.fitting import TableOptions, fit_impacts
from clusterate._design import Measurement, Options, Request, make_grouping, make_request
from clusterate._design.assignment_set import AssignmentSet
from clusterate._design.build import build_trial
from clusterate._errors import DataError, DesignError, message_of
from clusterate._formula import Formula, Token, quote, require_column
from clusterate._inference import RandomizationTest
from clusterate._messages import Message, phrase
from clusterate._models import MODELS
from clusterate._models.fixed_effects import FixedEffectsATE
from clusterate._results import Analysis, EffectRow, side_analyses
from clusterate._rows.source import DataTable, TrialData, Unmeasured, checked
from clusterate._rows.table import MemoryTable

_Result = TypeVar("_Result")
_PATIENCE = 4  # a report may spend so many times as long on randomization tests as a summary
_OTHER_ERRORS = {"design": ", uncorrected errors", "design_bm": ", corrected design-based errors"}
_UNITS_OF_ESTIMAND = {"individual": "Individuals", "cluster": "Clusters", "block": "Blocks"}


class Sensitivity(NamedTuple):
    """Other ways to estimate one effect, by their labels."""

    analysis: Analysis
    estimators: dict[str, EffectRow]
    estimands: dict[str, EffectRow]  # and the other options that change the fit, such as slopes on size
    test: RandomizationTest | Message


@dataclass(frozen=True, eq=False)
class ReportAnalyses:
    """Everything that a report shows. A `Message` stands where a part could not be computed, and says why."""

    impacts: Impacts
    subgroup_failure: Message | None
    baseline: Baseline | Message
    compliers: dict[str, Analysis | Message]  # by outcome
    sensitivity: list[Sensitivity]
    seed: int
    is_constrained: bool


def analyse(
    formulas: Sequence[Formula],
    table: DataTable,
    options: Options,
    table_options: TableOptions,
    baseline_columns: Sequence[str],
    seed: int,
    assignments: AssignmentSet | None,
    notes: list[Message],
) -> ReportAnalyses:
    """Every analysis of a report. `formulas` has one for each outcome."""
    for name in baseline_columns:
        require_column(name, table.positions, "baseline")
    requests = [make_request(formula, replace(options, received=None), table.positions) for formula in formulas]
    groupings = [make_grouping(by, requests, table.positions) for by in table_options.by]
    trial_data = TrialData(table, requests[0], notes, has_subgroups=bool(groupings))

    subgroup_failure = None
    try:
        measured = trial_data.measure_by(requests, groupings, notes)
    except (DataError, DesignError) as error:  # the next call raises too, unless the subgroups were at fault
        subgroup_failure = message_of(error)
    if subgroup_failure is not None:
        table_options = replace(table_options, by=())
        measured = trial_data.measure_by(requests, [], notes)
    impacts = fit_impacts(requests, measured, table_options, notes)

    baseline = _baseline(formulas, impacts, trial_data, options, baseline_columns, notes)
    compliers = {}
    if options.received is not None:
        compliers = _compliers(formulas, trial_data, options, table_options, notes)
    full_samples = _for_other_estimands(trial_data, requests, [by_grouping[0] for by_grouping in measured])
    sensitivity = list(_sensitivity(impacts, full_samples, table_options, seed, assignments))
    return ReportAnalyses(impacts, subgroup_failure, baseline, compliers, sensitivity, seed, assignments is not None)


def _attempt(analysis: Callable[[], _Result]) -> _Result | Message:
    """What the analysis gives, or why the data or the design does not allow it."""
    try:
        return analysis()
    except (DataError, DesignError) as error:
        return message_of(error)


def _baseline(
    formulas: Sequence[Formula],
    impacts: Impacts,
    trial_data: TrialData,
    options: Options,
    named: Sequence[str],
    notes: list[Message],
) -> Baseline | Message:
    """The arms compared on all the covariates, the columns that were named, and the columns of the groupings."""
    table = trial_data.table
    written = [term for formula in formulas for term in formula.covariates]
    written += [(Token(name, "name"),) for name in (*named, *impacts.by) if name in table.positions]
    terms = tuple(dict.fromkeys(_as_category_if_labelled(term, table) for term in written))
    if not terms:
        remedy = phrase("Name the baseline columns with {baseline}.")
        return Message("no_baseline", "The formula has no covariates.", remedy)

    fitted = next(formula for formula, outcome in zip(formulas, impacts.outcomes, strict=True) if outcome.analysis)
    of_everyone = Options(
        weights=options.weights,
        estimand=options.estimand,
        cluster_size=options.cluster_size,
        control=options.control,
        incomplete_blocks="keep",
    )
    request = baseline_request(replace(fitted, covariates=terms), of_everyone, table)

    def compare() -> Baseline:
        (measured,) = trial_data.measure([request])
        return compare_arms(trial_data, request, measured, "design_bm", notes)

    return _attempt(compare)


def _as_category_if_labelled(term: tuple[Token, ...], table: DataTable) -> tuple[Token, ...]:
    """The term, as a category if it is a column of codes that all have labels, however the analysis uses it."""
    name = term[0].text
    if len(term) == 1 and term[0].kind == "name" and isinstance(table, MemoryTable):
        labels = table.attrs.get("value_labels", {}).get(name)
        if labels and table.series(name).dropna().isin(list(labels)).all():
            return (Token(f"C({quote(name)})", "python"),)
    return term


def _compliers(
    formulas: Sequence[Formula],
    trial_data: TrialData,
    options: Options,
    table_options: TableOptions,
    notes: list[Message],
) -> dict[str, Analysis | Message]:
    """The complier effect on each outcome, on the rows that have receipt too."""

    def fit(measured: Measurement | Unmeasured) -> Analysis:
        trial = build_trial(checked(measured, notes), notes)
        return fit_compliers(trial, table_options.estimator, table_options.cov_type, notes)._analysis

    requests = [make_request(formula, options, trial_data.table.positions) for formula in formulas]
    pairs = zip(requests, trial_data.measure(requests), strict=True)
    return {request.outcome_name: _attempt(partial(fit, measured)) for request, measured in pairs}


class _FullSample(NamedTuple):
    """One outcome's moments, from which its other estimands are fitted."""

    as_analysed: Measurement | Unmeasured
    without_size: Measurement | Unmeasured  # for the estimands that take the place of `cluster_size`


def _for_other_estimands(
    trial_data: TrialData, requests: Sequence[Request], measured: Sequence[Measurement | Unmeasured]
) -> list[_FullSample]:
    """Each outcome's measurements. They are taken again only if rows were left out for their `cluster_size`."""
    without_size = measured
    if requests[0].options.cluster_size is not None and trial_data.has_weightless_rows:
        requests = [request.with_options(cluster_size=None) for request in requests]
        try:
            without_size = TrialData(trial_data.table, requests[0], []).measure(requests)
        except (DataError, DesignError) as error:
            without_size = [Unmeasured(error, ())] * len(requests)
    return [_FullSample(*pair) for pair in zip(measured, without_size, strict=True)]


def _sensitivity(
    impacts: Impacts,
    full_samples: Sequence[_FullSample],
    table_options: TableOptions,
    seed: int,
    assignments: AssignmentSet | None,
) -> Iterator[Sensitivity]:
    """The other analyses of each effect in the full sample."""
    n_tests = sum(row.analysis is not None for outcome in impacts.outcomes for row in outcome.full)
    for outcome, full_sample in zip(impacts.outcomes, full_samples, strict=True):
        if outcome.analysis is None:
            continue
        by_estimator = dict(_other_estimators(outcome.analysis))
        by_estimand = {
            label: _refit(outcome, full_sample, changes, table_options)
            for label, changes in _other_options(outcome.analysis)
        }
        for position, row in enumerate(outcome.full):
            if row.analysis is not None:
                estimators = {label: rows[position] for label, rows in by_estimator.items() if rows[position].analysis}
                estimands = {label: rows[position] for label, rows in by_estimand.items()}
                test = _randomization_test(row.analysis, n_tests, seed, assignments)
                yield Sensitivity(row.analysis, estimators, estimands, test)


def _other_estimators(analysis: Analysis) -> Iterator[tuple[str, list[EffectRow]]]:
    """Each other registered estimator's label and effects, with the same errors where it has them."""
    for model in MODELS.values():
        estimator = model._default_estimator
        is_main = estimator.name == analysis.estimator.name
        if is_main or (model is FixedEffectsATE and analysis.trial.n_blocks == 1):
            continue
        trial = analysis.trial
        if not estimator.has_arm_means:
            trial = trial.with_options(interact=False, adjust_size=False)
        label = estimator.title
        cov_type = analysis.cov_type
        if not offers(estimator, trial, cov_type):
            cov_type = choose_cov_type(estimator, trial, None)
            label += _OTHER_ERRORS[cov_type]
        yield label, fit_entries(trial, estimator, cov_type, {})


def _other_options(analysis: Analysis) -> Iterator[tuple[str, dict[str, Any]]]:
    """The label and the changed options of each other weighting, and of the other choice about slopes on size."""
    trial = analysis.trial
    options = trial.request.options
    has_sizes = trial.is_clustered and bool(np.ptp(trial.size[trial.moments.count > 0]))
    applies = {"individual": trial.is_clustered, "cluster": has_sizes, "block": trial.n_blocks > 1}
    for estimand, units in _UNITS_OF_ESTIMAND.items():
        if applies[estimand] and (estimand != options.estimand or options.cluster_size):
            label = f"{units} weighted equally"
            if estimand == "individual" and options.weights:
                label = f"Individuals weighted by {options.weights}"
            yield label, {"estimand": estimand, "cluster_size": None}
    if has_sizes and analysis.estimator.has_arm_means:
        label = "Without slopes on cluster size" if options.adjust_size else "With slopes on cluster size"
        yield label, {"adjust_size": not options.adjust_size}


def _refit(
    outcome: Outcome, full_sample: _FullSample, changes: dict[str, Any], table_options: TableOptions
) -> Sequence[EffectRow]:
    """An outcome's effects in the full sample under changed options, or rows that say why there are none."""
    measured = full_sample.without_size if "cluster_size" in changes else full_sample.as_analysed
    try:
        measurement = replace(checked(measured, []).with_options(**changes), subgroups=None)
        impacts = fit_impacts([measurement.request], [[measurement]], replace(table_options, by=(), adjust=None), [])
    except (DataError, DesignError) as error:
        return [EffectRow(row.labels, error=DesignError(message_of(error))) for row in outcome.full]
    return impacts.outcomes[0].full


def _randomization_test(
    analysis: Analysis, n_tests: int, seed: int, assignments: AssignmentSet | None
) -> RandomizationTest | Message:
    """The test of no effect, with as many draws as a report of `n_tests` effects can afford."""
    n_draws = side_analyses.affordable_draws(analysis.trial, math.ceil(n_tests / _PATIENCE))
    if not n_draws:
        return Message("too_large", "The trial is too large for it to be run with the report.")
    return _attempt(partial(analysis.randomization_test, 0, 0.0, n_draws, "two-sided", seed, assignments))
