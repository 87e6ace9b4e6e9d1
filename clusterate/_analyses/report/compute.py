"""The analyses of report(): the record that every count and sentence is read from.

The design is worked out once. All the outcomes are measured together, in one pass for each grouping, and the other
analyses are fitted from those moments. The complier effects take one more pass, the baseline table two, and the rows
that lack a covariate, if there are any, one.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from clusterate._analyses.balance.compute import Baseline, baseline_request, compare_arms
from clusterate._analyses.cace import fit_compliers
from clusterate._analyses.impact.compute import Impacts, Outcome
from clusterate._analyses.impact.fitting import TableOptions, fit_impacts
from clusterate._analyses.report import contrasts, plain_words, sensitivity
from clusterate._analyses.report.contrasts import Contrast
from clusterate._analyses.report.flow import Participants
from clusterate._analyses.report.sensitivity import Samples, Sensitivity
from clusterate._design import Grouping, Measurement, Options, Request, make_grouping, make_request
from clusterate._design.assignment_set import AssignmentSet
from clusterate._design.build import build_trial
from clusterate._errors import DataError, DesignError, message_of
from clusterate._formula import Formula, Token, bind, quote, require_column
from clusterate._inference.hypotheses import read_hypotheses
from clusterate._messages import Message
from clusterate._results import Analysis, EffectRow, describe
from clusterate._rows.source import DataTable, TrialData, Unmeasured, checked
from clusterate._rows.table import MemoryTable

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class ReportOptions:
    """What a report is asked for beyond its table of effects."""

    baseline_columns: Sequence[str]
    contrasts: Any  # as `Results.t_test` takes them, or None
    assignments: AssignmentSet | None
    alpha: float
    seed: int


@dataclass(frozen=True, eq=False)
class OutcomeAnalyses:
    """All that was run on one outcome."""

    effects: Outcome
    participants: Participants | None  # None if its rows make no trial
    unadjusted: Mapping[str, EffectRow]  # by term; empty if the effects are not adjusted
    contrasts: Sequence[Contrast]
    sensitivity: Mapping[str, Sensitivity]  # by term, for the effects that have an estimate
    compliers: Analysis | Message | None  # None if they were not asked for


@dataclass(frozen=True, eq=False)
class ReportAnalyses:
    """Everything that a report shows. A `Message` stands where a part could not be computed, and says why."""

    impacts: Impacts
    outcomes: Sequence[OutcomeAnalyses]
    subgroup_failure: Message | None
    baseline: Baseline | Message
    alpha: float
    is_constrained: bool

    @property
    def sensitivities(self) -> list[Sensitivity]:
        """The other analyses of every effect: by outcome, and then in the order that the arms are shown."""
        return [
            outcome.sensitivity[term]
            for outcome in self.outcomes
            for term in self.impacts.terms
            if term in outcome.sensitivity
        ]


def analyse(
    formulas: Sequence[Formula],
    table: DataTable,
    options: Options,
    table_options: TableOptions,
    report_options: ReportOptions,
    notes: list[Message],
) -> ReportAnalyses:
    """Every analysis of a report. `formulas` has one for each outcome."""
    for name in report_options.baseline_columns:
        require_column(name, table.positions, "baseline")
    requests = [make_request(formula, replace(options, received=None), table.positions) for formula in formulas]
    groupings = [make_grouping(by, requests, table.positions) for by in table_options.by]
    labels = _labels_of_calculations(requests, groupings, table)
    trial_data = TrialData(table, requests[0], notes, has_subgroups=bool(groupings), labels=labels)
    hypotheses = None
    if report_options.contrasts is not None:
        are_logs = table_options.scale != "difference"
        hypotheses = read_hypotheses(report_options.contrasts, trial_data.design.arms.terms, are_logs, notes)

    subgroup_failure = None
    try:
        measured = trial_data.measure_by(requests, groupings, notes)
    except (DataError, DesignError) as error:  # the next call raises too, unless the subgroups were at fault
        subgroup_failure = message_of(error)
    if subgroup_failure is not None:
        table_options = replace(table_options, by=())
        measured = trial_data.measure_by(requests, [], notes)
    impacts = fit_impacts(requests, measured, table_options, notes)
    baseline = _baseline(formulas, impacts, trial_data, report_options.baseline_columns, notes)
    compliers = _compliers(formulas, trial_data, options, table_options, notes)
    samples = _samples(trial_data, requests, [by_grouping[0] for by_grouping in measured])

    alpha = report_options.alpha
    n_tests = len(impacts.full_analyses)
    outcomes = []
    for outcome, own_samples in zip(impacts.outcomes, samples, strict=True):
        participants = None
        if outcome.trial is not None:
            participants = Participants.of(outcome.trial, own_samples.without_covariates)
        unadjusted = []
        if outcome.analysis is not None:
            unadjusted = sensitivity.unadjusted(outcome.analysis)
        own_contrasts = []
        if hypotheses is not None:
            own_contrasts = list(contrasts.of_outcome(outcome, hypotheses, alpha))
        others = sensitivity.of_outcome(
            outcome, own_samples, alpha, n_tests, report_options.seed, report_options.assignments
        )
        outcomes.append(
            OutcomeAnalyses(
                effects=outcome,
                participants=participants,
                unadjusted={row.term: row for row in unadjusted},
                contrasts=own_contrasts,
                sensitivity={other.analysis.terms[0]: other for other in others},
                compliers=compliers.get(outcome.name),
            )
        )
    return ReportAnalyses(impacts, outcomes, subgroup_failure, baseline, alpha, report_options.assignments is not None)


def _labels_of_calculations(
    requests: Sequence[Request], groupings: Sequence[Grouping], table: DataTable
) -> dict[str, str]:
    """Plain words for the calculations among the outcomes, treatment, covariates and groupings."""
    expressions = []
    for request in requests:
        expressions += [*request.responses.values(), request.treatment, *request.factors]
    labels = {}
    if isinstance(table, MemoryTable):
        labels = table.attrs.get("variable_labels", {})
    return plain_words.labels_of_calculations(expressions, groupings, labels)


def _attempt(analysis: Callable[[], _Result]) -> _Result | Message:
    """What the analysis gives, or why the data or the design does not allow it."""
    try:
        return analysis()
    except (DataError, DesignError) as error:
        return message_of(error)


def _baseline(
    formulas: Sequence[Formula], impacts: Impacts, trial_data: TrialData, named: Sequence[str], notes: list[Message]
) -> Baseline | Message:
    """The arms compared on all the covariates, the columns that were named, and the columns of the groupings."""
    table = trial_data.table
    written = [token for formula in formulas for term in formula.covariates for token in term]
    written += [Token(name, "name") for name in (*named, *impacts.by) if name in table.positions]
    traits = dict.fromkeys(trait for token in written for trait in _traits_behind(token, table))
    if not traits:
        return Message("no_baseline", "No baseline characteristics were named.")

    trial = impacts.fullest.trial
    options = trial.request.options
    of_everyone = Options(
        weights=options.weights,
        estimand=options.estimand,
        cluster_size=options.cluster_size,
        control=options.control,
        incomplete_blocks="keep",
        units=describe.units_of(trial),
    )
    formula = replace(trial.request.formula, covariates=tuple((trait,) for trait in traits))
    request = baseline_request(formula, of_everyone, table)
    own_notes: list[Message] = []

    def compare() -> Baseline:
        (measured,) = trial_data.measure([request])
        return compare_arms(trial_data, request, measured, "design_bm", own_notes, separates_levels=True)

    baseline = _attempt(compare)
    # That warning is of columns that an effect is adjusted for, and the effects have raised their own.
    notes += [note for note in own_notes if note.kind != "made_by_assignment"]
    return baseline


def _traits_behind(token: Token, table: DataTable) -> Iterator[Token]:
    """What the baseline table describes of a factor: itself, or its columns if it codes them, as a spline does."""
    factor = bind(token, table.positions)
    if factor.code is not None and plain_words.is_plain_number(factor):
        yield token
        return
    for name in factor.columns:
        if name in factor.categorical or _has_labelled_codes(name, table):
            yield Token(f"C({quote(name)})", "python")
        else:
            yield Token(name, "name")


def _has_labelled_codes(name: str, table: DataTable) -> bool:
    """Whether every value of a column has a label, which makes it a category however the analysis uses it."""
    if not isinstance(table, MemoryTable):
        return False
    labels = table.attrs.get("value_labels", {}).get(name)
    return bool(labels and table.series(name).dropna().isin(list(labels)).all())


def _compliers(
    formulas: Sequence[Formula],
    trial_data: TrialData,
    options: Options,
    table_options: TableOptions,
    notes: list[Message],
) -> dict[str, Analysis | Message]:
    """The complier effect on each outcome, on the rows that have receipt too. Empty if no receipt was named."""
    if options.received is None:
        return {}

    def fit(measured: Measurement | Unmeasured) -> Analysis:
        trial = build_trial(checked(measured, notes), notes)
        return fit_compliers(trial, table_options.estimator, table_options.cov_type, notes)._analysis

    requests = [make_request(formula, options, trial_data.table.positions) for formula in formulas]
    pairs = zip(requests, trial_data.measure(requests), strict=True)
    return {request.outcome_name: _attempt(partial(fit, measured)) for request, measured in pairs}


def _samples(
    trial_data: TrialData, requests: Sequence[Request], measured: Sequence[Measurement | Unmeasured]
) -> list[Samples]:
    """Each outcome's measurements. They are taken again only where `cluster_size` or a covariate cost rows."""
    without_size = measured
    if requests[0].options.cluster_size is not None and trial_data.has_weightless_rows:
        sizeless = [request.with_options(cluster_size=None) for request in requests]
        try:
            without_size = TrialData(trial_data.table, sizeless[0], []).measure(sizeless)
        except (DataError, DesignError) as error:
            without_size = [Unmeasured(error, ())] * len(requests)

    bare_requests = {}
    for request, own in zip(requests, measured, strict=True):
        if isinstance(own, Measurement) and set(own.tally.missing) - set(request.outcome_columns):
            bare_requests[request.outcome_name] = replace(request, covariates=())
    bare = {}
    if bare_requests:
        bare = dict(zip(bare_requests, trial_data.measure(list(bare_requests.values())), strict=True))

    samples = []
    for request, own, own_without_size in zip(requests, measured, without_size, strict=True):
        if _has_the_same_rows(own, own_without_size):
            own_without_size = own
        without_covariates = bare.get(request.outcome_name)
        if _has_the_same_rows(own, without_covariates):
            without_covariates = None
        samples.append(Samples(own, own_without_size, without_covariates))
    return samples


def _has_the_same_rows(measured: Measurement | Unmeasured, wider: Measurement | Unmeasured | None) -> bool:
    """Whether a measurement that asks less of a row has found no more of them."""
    if not (isinstance(measured, Measurement) and isinstance(wider, Measurement)):
        return False
    return bool(measured.n_complete.sum() == wider.n_complete.sum())
