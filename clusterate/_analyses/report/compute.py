"""The analyses of report(). Each part that cannot be estimated keeps its reason in its place."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from clusterate._analyses.balance.compute import Baseline, compare_arms
from clusterate._analyses.cace import fit_compliers
from clusterate._analyses.choice import choose_cov_type, offers
from clusterate._analyses.entries import EffectRow, fit_entries
from clusterate._analyses.impact.compute import Impacts
from clusterate._analyses.impact.fitting import Choices, find_impacts, one_for_each_outcome
from clusterate._design import Options, make_request
from clusterate._errors import DataError, DesignError, message_of
from clusterate._formula import Formula, Token, quote, require_column
from clusterate._inference import RandomizationTest
from clusterate._messages import Message, phrase
from clusterate._models import MODELS
from clusterate._models.fixed_effects import FixedEffectsATE
from clusterate._results import Analysis, checks
from clusterate._rows.source import Source
from clusterate._rows.table import MemoryTable

_Found = TypeVar("_Found")
_PATIENCE = 4  # a report may spend so many times as long on randomization tests as a summary
_OTHER_ERRORS = {"design": ", uncorrected errors", "design_bm": ", corrected design-based errors"}
_WEIGHTINGS = {"individual": "Individuals", "cluster": "Clusters", "block": "Blocks"}


class Sensitivity(NamedTuple):
    """Other ways to estimate one effect."""

    analysis: Analysis
    estimators: dict[str, EffectRow]
    estimands: dict[str, EffectRow]
    test: RandomizationTest | Message


@dataclass(frozen=True, eq=False)
class ReportAnalyses:
    impacts: Impacts
    subgroup_failure: Message | None
    baseline: Baseline | Message
    compliers: dict[str, Analysis | Message]  # by outcome
    sensitivity: list[Sensitivity]
    seed: int
    is_constrained: bool


def _attempt(analyse: Callable[[], _Found]) -> _Found | Message:
    try:
        return analyse()
    except (DataError, DesignError) as error:
        return message_of(error)


def analyse(
    formulas: Any,
    source: Source,
    options: Options,
    choices: Choices,
    baseline: Sequence[str],
    seed: int,
    assignments: Any,
    notes: list[Message],
) -> ReportAnalyses:
    parsed, plain = one_for_each_outcome(formulas), replace(options, received=None)
    for name in baseline:
        require_column(name, source.columns, "baseline")
    try:
        impacts, failure = find_impacts(formulas, source, plain, choices, notes), None
    except (DataError, DesignError) as error:  # the next call raises too, unless the subgroups were at fault
        failure = message_of(error)
    if failure is not None:
        impacts = find_impacts(formulas, source, plain, choices._replace(by=()), notes)

    def compliers(formula: Formula) -> Analysis:
        trial = source.reduce(make_request(formula, options, source.columns), notes)
        return fit_compliers(trial, choices.estimator, choices.cov_type, notes)._analysis

    by_outcome = zip(impacts.outcomes, parsed if options.received is not None else (), strict=False)
    return ReportAnalyses(
        impacts,
        failure,
        _baseline(parsed, impacts, source, plain, baseline, notes),
        {outcome.name: _attempt(partial(compliers, formula)) for outcome, formula in by_outcome},
        list(_sensitivity(parsed, impacts, source, choices, seed, assignments)),
        seed,
        assignments is not None,
    )


def _baseline(
    parsed: Sequence[Formula],
    impacts: Impacts,
    source: Source,
    options: Options,
    named: Sequence[str],
    notes: list[Message],
) -> Baseline | Message:
    further = [(Token(name, "name"),) for name in (*named, *impacts.by) if name in source.columns]
    written = [*(term for formula in parsed for term in formula.covariates), *further]
    terms = tuple(dict.fromkeys(_as_described(term, source) for term in written))
    if not terms:
        return Message(
            "no_baseline", "The formula has no covariates.", phrase("Name the baseline columns with {baseline}.")
        )
    measured = next(formula for formula, outcome in zip(parsed, impacts.outcomes, strict=True) if outcome.analysis)
    # Everyone who was randomized counts at baseline.
    options = replace(
        options,
        missing="impute",
        incomplete_blocks="keep",
        aggregate=False,
        interact=False,
        adjust_size=False,
        order_by=(),
    )
    formula = str(replace(measured, covariates=terms))
    return _attempt(partial(compare_arms, formula, source, options, "design_bm", 1, 0, notes))


def _as_described(term: tuple[Token, ...], source: Source) -> tuple[Token, ...]:
    """Codes that all have labels are categories, however the analysis uses them."""
    table, name = source.table, term[0].text
    if len(term) == 1 and term[0].kind == "name" and isinstance(table, MemoryTable):
        labels = table.attrs.get("value_labels", {}).get(name)
        if labels and table.series(name).dropna().isin(list(labels)).all():
            return (Token(f"C({quote(name)})", "python"),)
    return term


def _sensitivity(
    parsed: Sequence[Formula], impacts: Impacts, source: Source, choices: Choices, seed: int, assignments: Any
) -> Iterator[Sensitivity]:
    n_tests = sum(entry.analysis is not None for outcome in impacts.outcomes for entry in outcome.full)
    for formula, outcome in zip(parsed, impacts.outcomes, strict=True):
        if outcome.analysis is None:
            continue
        estimators = dict(_other_estimators(outcome.analysis))
        estimands = {}
        for label, changed in _other_options(outcome.analysis):
            found = _attempt(
                partial(find_impacts, str(formula), source, changed, choices._replace(by=(), adjust=None), [])
            )
            failed = (
                [EffectRow(entry.labels, error=DesignError(found)) for entry in outcome.full]
                if isinstance(found, Message)
                else []
            )
            estimands[label] = failed if isinstance(found, Message) else list(found.outcomes[0].full)
        for position, analysis in enumerate(entry.analysis for entry in outcome.full):
            if analysis is not None:
                others = {
                    label: entries[position] for label, entries in estimators.items() if entries[position].analysis
                }
                changes = {label: entries[position] for label, entries in estimands.items()}
                yield Sensitivity(analysis, others, changes, _randomization_test(analysis, n_tests, seed, assignments))


def _other_estimators(analysis: Analysis) -> Iterator[tuple[str, list[EffectRow]]]:
    for estimator in (model._default_estimator for model in MODELS.values()):
        is_same = estimator.name == analysis.estimator.name
        if not is_same and (analysis.trial.n_blocks > 1 or estimator.name != FixedEffectsATE.__name__):
            trial = (
                analysis.trial
                if estimator.has_arm_means
                else analysis.trial.with_options(interact=False, adjust_size=False)
            )
            is_offered = offers(estimator, trial, analysis.cov_type)
            cov_type = analysis.cov_type if is_offered else choose_cov_type(estimator, trial, None)
            yield (
                estimator.title + _OTHER_ERRORS.get(cov_type, "") * (not is_offered),
                fit_entries(trial, estimator, cov_type, {}),
            )


def _other_options(analysis: Analysis) -> Iterator[tuple[str, Options]]:
    trial, options = analysis.trial, replace(analysis.trial.request.options, by=None)
    has_sizes = trial.is_clustered and bool(np.ptp(trial.size[trial.moments.count > 0]))
    applies = {"individual": trial.is_clustered, "cluster": has_sizes, "block": trial.n_blocks > 1}
    for estimand, units in _WEIGHTINGS.items():
        if applies[estimand] and (estimand != options.estimand or options.cluster_size):
            changed: Any = {"estimand": estimand, "cluster_size": None}
            yield (
                f"{units} weighted equally"
                if estimand != "individual" or not options.weights
                else f"Individuals weighted by {options.weights}",
                replace(options, **changed),
            )
    if has_sizes and analysis.estimator.has_arm_means:
        yield (
            f"{'Without' if options.adjust_size else 'With'} slopes on cluster size",
            replace(options, adjust_size=not options.adjust_size),
        )


def _randomization_test(analysis: Analysis, n_tests: int, seed: int, assignments: Any) -> RandomizationTest | Message:
    if not (n_draws := checks.affordable_draws(analysis.trial, -(-n_tests // _PATIENCE))):
        return Message("too_large", "The trial is too large for it to be run with the report.")
    return _attempt(partial(analysis.randomization_test, 0, 0.0, n_draws, "two-sided", seed, assignments))
