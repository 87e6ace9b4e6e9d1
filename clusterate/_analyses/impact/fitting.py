"""Fit each outcome of impact_table(), and each of its subgroups."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from clusterate._analyses.choice import choose_cov_type, choose_model, recommend
from clusterate._analyses.entries import EffectRow, fit_entries
from clusterate._analyses.impact.compute import EVERYONE, Impacts, Outcome
from clusterate._design import Options, Trial, make_request
from clusterate._errors import ClusterateError, DataError, DesignError, FormulaError, check_choice, headed, message_of
from clusterate._estimation import EffectScale
from clusterate._formula import Formula, parse_formula
from clusterate._inference.wald import ADJUSTMENTS
from clusterate._limits import MAX_SUBGROUPS
from clusterate._messages import Message, first_few, phrase
from clusterate._models.hajek import HajekATE
from clusterate._results.notes import ratio_notes
from clusterate._rows.source import Source

# These leave one outcome without an estimate. Any other error is bad input, and stops the table.
_NOT_ESTIMABLE = ("nothing_left", "empty_arm", "incomplete_block")


class Choices(NamedTuple):
    """What the caller chose, or None for the default."""

    estimator: str | None
    cov_type: str | None
    scale: EffectScale
    by: Sequence[str]
    adjust: str | None

    @classmethod
    def of(
        cls, estimator: str | None, cov_type: str | None, scale: EffectScale, by: Any, adjust: str | None
    ) -> "Choices":
        if adjust is not None:
            check_choice("adjust", adjust, ADJUSTMENTS)
        check_choice("scale", scale, get_args(EffectScale))
        listed = () if by is None else by if isinstance(by, list | tuple) else [by]
        return cls(
            estimator, cov_type, scale, [each for i, each in enumerate(listed) if each not in listed[:i]], adjust
        )


def find_impacts(formulas: Any, data: Any, options: Options, choices: Choices, notes: list[Message]) -> Impacts:
    parsed, source = one_for_each_outcome(formulas), Source(data, notes, formulas, options, choices.by)
    groupings = [replace(options, by=by) for by in choices.by] or [options]
    requests = [[make_request(formula, each, source.columns) for each in groupings] for formula in parsed]
    names = [own[0].outcome_name for own in requests]
    headings = [f"For the outcome {name!r}: " * (len(names) > 1) for name in names]
    found: list[Outcome | ClusterateError] = []
    for own, heading in zip(requests, headings, strict=True):
        try:
            found.append(_fit_outcome([source.reduce(replace(r, spares_arms=True), notes) for r in own], choices))
        except (DataError, DesignError) as error:
            if message_of(error).kind not in _NOT_ESTIMABLE:
                raise headed(error, heading) from None
            found.append(headed(error, ""))
    fitted = [outcome for outcome in found if isinstance(outcome, Outcome)]
    notes += [note for o in fitted for entry in o.full if entry.analysis for note in entry.analysis.model_notes]
    notes += [note for o in fitted if o.analysis and o.analysis.is_ratio for note in ratio_notes(o.analysis)]
    example = next((outcome for outcome in fitted if outcome.analysis), None)
    if example is None:
        first = found[0].full[0].error if isinstance(found[0], Outcome) else found[0]
        raise headed(first or DesignError(), headings[0])
    outcomes = [
        o if isinstance(o, Outcome) else _failed(name, example, o) for name, o in zip(names, found, strict=True)
    ]
    return Impacts(outcomes, choices.by, choices.adjust, choices.scale)


def one_for_each_outcome(formulas: Any) -> list[Formula]:
    parsed = [parse_formula(each) for each in (formulas if isinstance(formulas, list | tuple) else [formulas])]
    if len({(each.treatment, each.block, each.cluster) for each in parsed}) != 1:
        raise FormulaError("A table needs formulas that share one treatment and one design.", "Make a table for each.")
    split = [replace(each, outcomes=(outcome,)) for each in parsed for outcome in each.outcomes]
    if repeats := [token.text for token, count in Counter(each.outcomes[0] for each in split).items() if count > 1]:
        cause = f"{first_few(repeats)} is the outcome of more than one formula."
        raise FormulaError(cause, "List each outcome once; compare() sets fits of one outcome side by side.")
    return split


def _failed(name: str, example: Outcome, error: ClusterateError) -> Outcome:
    """With the rows that another outcome has, so that the table keeps its shape."""
    full, subgroups = (
        [
            EffectRow({**entry.labels, "outcome": name}, error=error, by=entry.by, title=entry.title, rank=entry.rank)
            for entry in entries
        ]
        for entries in (example.full, example.subgroups)
    )
    return Outcome(name, None, full, subgroups)


def _fit_outcome(trials: Sequence[Trial], choices: Choices) -> Outcome:
    """The trials are the same but for their groupings."""
    trial, name = trials[0], trials[0].outcome_name
    method = choose_model(trial, choices.estimator)[0]._default_estimator
    cov_type = choose_cov_type(method, trial, choices.cov_type)
    full = fit_entries(trial, method, cov_type, {"outcome": name, "subgroup": EVERYONE}, choices.scale)
    subgroups, remarks = [], [note for each in trials[1:] for note in each.notes]
    for by, grouped in zip(choices.by, trials, strict=False):
        suited = (recommend(grouped.of_subgroup(label))[0] for label in grouped.subgroups if choices.estimator is None)
        own = HajekATE._default_estimator if HajekATE in suited else method
        remarks += _change_of_estimator(trial, full, choices.scale) if own != method else []
        for label, subgroup in grouped.subgroups.items():
            is_bare = label == EVERYONE or (len(trials) > 1 and len(grouped.request.grouping) == 1)
            labels = {"outcome": name, "subgroup": f"{by} = {label}" if is_bare else label}
            entries = fit_entries(grouped.of_subgroup(label), own, cov_type, labels, choices.scale)
            rank = 1 + choices.by.index(by) * MAX_SUBGROUPS + subgroup.rank
            subgroups += [replace(entry, by=by, rank=rank, title=subgroup.title) for entry in entries]
    return Outcome(name, trial, full, subgroups, remarks)


def _change_of_estimator(trial: Trial, full: Sequence[EffectRow], scale: EffectScale) -> list[Message]:
    """Worth a note only if it would move the full sample's effect by a visible share of its standard error."""
    others = [
        entry.wald(0.05)["estimate"] for entry in fit_entries(trial, HajekATE._default_estimator, "CR0", {}, scale)
    ]
    pairs = zip((entry.wald(0.05) for entry in full), others, strict=True)
    if not any(abs(other - row["estimate"]) > 0.02 * row["std_err"] for row, other in pairs):
        return []
    cause = (
        "The subgroups are spread too unevenly for RatioATE, so they are fitted by HajekATE and need not average to "
        f"the full sample's effect. By HajekATE that effect is {', '.join(f'{other:.4g}' for other in others)}."
    )
    return [Message("other_estimator", cause, phrase("For one method throughout, use {estimator}.", estimator="hajek"))]
