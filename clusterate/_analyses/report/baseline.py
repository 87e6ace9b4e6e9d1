"""Which columns a report's baseline table describes, and under which weights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from clusterate._analyses.balance.compute import Baseline, baseline_request, compare_arms
from clusterate._analyses.impact.compute import Impacts
from clusterate._analyses.report import plain_words
from clusterate._design import Grouping, Options, Trial, Units
from clusterate._errors import DataError, DesignError, message_of
from clusterate._formula import Formula, Token, bind, quote
from clusterate._messages import Message
from clusterate._results import describe
from clusterate._results.events import has_whole_sizes
from clusterate._results.row_kinds import is_table_of_frequencies
from clusterate._rows.source import DataTable, TrialData
from clusterate._rows.table import MemoryTable


def describe_arms(
    formulas: Sequence[Formula],
    impacts: Impacts,
    trial_data: TrialData,
    named: Sequence[str],
    groupings: Sequence[Grouping],
    notes: list[Message],
) -> Baseline | Message:
    """The arms compared on all the covariates, the columns that were named, and the columns of the groupings."""
    table = trial_data.table
    written = [token for formula in formulas for term in formula.covariates for token in term]
    written += [Token(name, "name") for name in (*named, *impacts.by) if name in table.positions]
    factors = [factor for grouping in groupings if grouping.by in impacts.by for factor in grouping.factors]
    behind_groupings = [Token(name, "name") for factor in factors for name in factor.columns]
    trial = impacts.fullest.trial
    baseline = _compare_on([*written, *behind_groupings], trial, trial_data, notes)
    if isinstance(baseline, Message) and set(behind_groupings) - set(written):
        return _compare_on(written, trial, trial_data, notes)  # a grouping may be cut from a date or an id
    return baseline


def _compare_on(
    written: Sequence[Token], trial: Trial, trial_data: TrialData, notes: list[Message]
) -> Baseline | Message:
    """The arms compared on these factors, under the weights of an outcome's trial."""
    table = trial_data.table
    traits = dict.fromkeys(trait for token in written for trait in _traits_behind(token, table))
    if not traits:
        return Message("no_baseline", "No baseline characteristics were named.")

    options = trial.request.options
    of_everyone = Options(
        weights=None if _weights_are_follow_up(trial) else options.weights,
        estimand=options.estimand,
        cluster_size=options.cluster_size,
        control=options.control,
        incomplete_blocks="keep",
        units=options.units,
        has_frequencies=is_table_of_frequencies(trial),
    )
    formula = replace(trial.request.formula, covariates=tuple((trait,) for trait in traits))
    request = baseline_request(formula, of_everyone, table)
    own_notes: list[Message] = []
    baseline: Baseline | Message
    try:
        if of_everyone.weights != options.weights:
            trial_data = trial_data.reweighted(request)
        (measured,) = trial_data.measure([request])
        baseline = compare_arms(trial_data, request, measured, "design_bm", own_notes, has_cluster_part=True)
    except (DataError, DesignError) as error:
        baseline = message_of(error)
    # That warning is of columns that an effect is adjusted for, and the effects have raised their own.
    notes += [note for note in own_notes if note.kind != "made_by_assignment"]
    return baseline


def _weights_are_follow_up(trial: Trial) -> bool:
    """Whether the weights are a rate's time at risk, which comes after the baseline, and not a number of individuals.

    They are if they are not whole, or if the user has said what each row is.
    """
    if not trial.request.is_rate or is_table_of_frequencies(trial):
        return False
    are_named = trial.request.options.units.rows != Units().rows and not describe.rows_are_clusters(trial)
    return are_named or not has_whole_sizes(trial)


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
