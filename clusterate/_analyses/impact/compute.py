"""The figures of impact_table()."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from clusterate._analyses.choice import choose_cov_type, choose_model, recommend
from clusterate._analyses.entries import Entry, failed_entries, fit_entries
from clusterate._design import Options, Request, Trial, make_request
from clusterate._errors import ClusterateError, DataError, DesignError, FormulaError, headed, message_of
from clusterate._formula import parse_formula
from clusterate._inference.equality import equal_effects_test
from clusterate._messages import Message, Voice, in_python, merge_alike, merge_notes, phrase
from clusterate._models import HajekATE
from clusterate._results import Analysis, describe, notes_for
from clusterate._rows.source import Source

EVERYONE = "All"
# Our name, statsmodels' name, and the name in words.
ADJUSTMENTS = {"bh": ("fdr_bh", "Benjamini-Hochberg"), "holm": ("holm", "Holm")}


# These leave one outcome without an estimate. Any other error is bad input, and stops the table.
_NOT_ESTIMABLE = ("nothing_left", "empty_arm", "incomplete_block")


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    trial: Trial | None  # None if its rows make no trial
    full: Sequence[Entry]  # the full sample's
    subgroups: Sequence[Entry] = ()
    remarks: Sequence[Message] = ()

    @property
    def entries(self) -> list[Entry]:
        return [*self.full, *self.subgroups]

    @property
    def terms(self) -> list[str]:
        return [entry.labels["term"] for entry in self.full]

    @property
    def analysis(self) -> Analysis | None:
        """One of the full sample's, to describe the method by."""
        return next((entry.analysis for entry in self.full if entry.analysis), None)

    def test(self, term: str) -> tuple[dict[str, float], Message | None]:
        """Of equal effects in the subgroups."""
        entries = [entry for entry in self.subgroups if entry.labels["term"] == term]
        analyses = [entry.analysis for entry in entries if entry.analysis is not None]
        fits, variances = [a.fits[0] for a in analyses], [a.variances[0] for a in analyses]
        try:
            test = equal_effects_test(fits, variances)
        except DesignError as error:
            return dict.fromkeys(("statistic", "df_num", "df_denom", "pvalue"), np.nan), message_of(error)
        return test, Message("partial_test", "Subgroups without an estimate are left out.") if entries[
            len(fits) :
        ] else None


@dataclass(frozen=True, eq=False)
class Impacts:
    outcomes: Sequence[Outcome]
    by: str | None
    adjust: str | None

    @cached_property
    def entries(self) -> list[Entry]:
        return [entry for outcome in self.outcomes for entry in outcome.entries]

    def frame(self, alpha: float, voice: Voice = in_python) -> pd.DataFrame:
        frame = pd.DataFrame([row for outcome in self.outcomes for row in _rows(outcome, alpha, voice)])
        if self.adjust is not None:
            from statsmodels.stats.multitest import multipletests

            adjusted, is_estimated = np.full(len(frame), np.nan), frame["pvalue"].notna().to_numpy()
            method, _ = ADJUSTMENTS[self.adjust]
            adjusted[is_estimated] = multipletests(frame["pvalue"][is_estimated], method=method)[1]
            frame.insert(list(frame.columns).index("ci_upper") + 1, "pvalue_adjusted", adjusted)
        return frame

    def tests(self) -> pd.DataFrame:
        tests = [(o.name, term, *o.test(term)) for o in self.outcomes for term in o.terms]
        return pd.DataFrame([{"outcome": o, "term": t, **test, "note": str(note or "")} for o, t, test, note in tests])

    @property
    def notes(self) -> list[Message]:
        return merge_notes((outcome.name, _notes(outcome)) for outcome in self.outcomes)


def _rows(outcome: Outcome, alpha: float, voice: Voice) -> Iterator[dict[str, Any]]:
    for entry in outcome.entries:
        wald = entry.wald(alpha)
        yield {
            **entry.labels,
            **wald,
            "control_mean": entry.control.mean,
            "effect_size": describe.standardized(wald["estimate"], outcome.entries[0].control),
            "nobs_treated": entry.treated.nobs,
            "nobs_control": entry.control.nobs,
            "n_clusters_treated": entry.treated.n_clusters,
            "n_clusters_control": entry.control.n_clusters,
            "note": entry.why_not(voice),
        }


def _notes(outcome: Outcome) -> Iterator[Message]:
    def name(entry: Entry) -> str:
        label = entry.labels["subgroup"]
        has_others = any(other.analysis for other in outcome.subgroups if other.labels["subgroup"] == label)
        return repr(label) + f" (for {entry.labels['term']})" * has_others

    overall = [*(outcome.trial.notes if outcome.trial else ()), *outcome.remarks]
    for entry in outcome.full:
        overall += notes_for(entry.analysis) if entry.analysis else ()
    yield from overall
    yield from merge_alike(((e.labels["term"], e.reason) for e in outcome.full if e.reason), "No estimate for {}. ")
    if outcome.analysis is None:
        return
    failed = {entry.labels["term"] for entry in outcome.full if entry.reason}
    entries = [entry for entry in outcome.subgroups if entry.labels["term"] not in failed]
    yield from merge_alike(((name(e), e.reason) for e in entries if e.reason), "Subgroup {} has no estimate. ")
    cautions = ((repr(e.labels["subgroup"]), note) for e in entries if e.analysis for note in notes_for(e.analysis))
    yield from merge_alike((caution for caution in cautions if caution[1] not in overall), "Subgroup {}: ")
    for term in outcome.terms if entries else ():
        if term not in failed and (note := outcome.test(term)[1]) is not None:
            yield note.headed("Test of equal effects: ")


def fit_outcomes(
    formula: str, data: Any, options: Options, estimator: str | None, cov_type: str | None, notes: list[Message]
) -> list[Outcome]:
    parsed, source, by = parse_formula(formula), Source(data, notes), options.by
    requests = [make_request(replace(parsed, outcomes=(name,)), options, source.columns) for name in parsed.outcomes]
    if any(by in (*request.treatment.columns, *request.outcome_columns) for request in requests):
        raise FormulaError(phrase("{by} is the treatment or an outcome.", by=by), "Name a baseline column.")
    found: list[Outcome | ClusterateError] = []
    for request in requests:
        try:
            found.append(_fit_outcome(source.reduce(replace(request, spares_arms=True), notes), estimator, cov_type))
        except (DataError, DesignError) as error:
            if message_of(error).kind not in _NOT_ESTIMABLE:
                raise headed(error, _for(request, requests)) from None
            found.append(headed(error, ""))
    fitted = [outcome for outcome in found if isinstance(outcome, Outcome)]
    notes += [note for o in fitted for entry in o.full if entry.analysis for note in entry.analysis.model_notes]
    example = next((outcome.analysis.trial for outcome in fitted if outcome.analysis), None)
    if example is None:
        first = found[0].full[0].error if isinstance(found[0], Outcome) else found[0]
        raise headed(first or DesignError(), _for(requests[0], requests))
    return [
        each if isinstance(each, Outcome) else _failed_outcome(request.outcome_name, example, each)
        for request, each in zip(requests, found, strict=True)
    ]


def _for(request: Request, requests: Sequence[Request]) -> str:
    return f"For the outcome {request.outcome_name!r}: " * (len(requests) > 1)


def _failed_outcome(name: str, example: Trial, error: ClusterateError) -> Outcome:
    """With the rows that another outcome has, so that the table keeps its shape."""
    full = failed_entries(example, {"outcome": name, "subgroup": EVERYONE}, error)
    return Outcome(name, None, full, _by_subgroup(example, name, lambda trial, row: failed_entries(trial, row, error)))


def _fit_outcome(trial: Trial, estimator: str | None, cov_type: str | None) -> Outcome:
    name, method = trial.outcome_name, choose_model(trial, estimator)[0]._default_estimator
    cov_type = choose_cov_type(method, trial, cov_type)
    full, remarks = fit_entries(trial, method, cov_type, {"outcome": name, "subgroup": EVERYONE}), []
    choices = (recommend(trial.of_subgroup(label)) for label in trial.subgroups if estimator is None)
    if method.name != HajekATE.__name__ and any(model is HajekATE for model, _ in choices):
        method = HajekATE._default_estimator
        remarks += _change_of_estimator(trial, full)
    subgroups = _by_subgroup(trial, name, lambda own, labels: fit_entries(own, method, cov_type, labels))
    return Outcome(name, trial, full, subgroups, remarks)


def _change_of_estimator(trial: Trial, full: Sequence[Entry]) -> list[Message]:
    """Worth a note only if it would move the full sample's effect by a visible share of its standard error."""
    others = [entry.difference for entry in fit_entries(trial, HajekATE._default_estimator, "design", {})]
    pairs = zip(full, others, strict=True)
    if not any(e.analysis and abs(other - e.difference) > 0.02 * e.analysis.std_errs[0] for e, other in pairs):
        return []
    cause = (
        "The subgroups are spread too unevenly for RatioATE, so they are fitted by HajekATE and need not average to "
        f"the full sample's effect. By HajekATE that effect is {', '.join(f'{other:.4g}' for other in others)}."
    )
    return [Message("other_estimator", cause, phrase("For one method throughout, use {estimator}.", estimator="hajek"))]


def _by_subgroup(trial: Trial, outcome: str, fit: Callable[[Trial, dict[str, str]], list[Entry]]) -> list[Entry]:
    entries, by = [], str(trial.request.options.by)
    for label, subgroup in trial.subgroups.items():
        labels = {"outcome": outcome, "subgroup": f"{by} = {label}" if label == EVERYONE else label}
        rank = 1 + trial.rank(by, subgroup.value)
        entries += [replace(entry, rank=rank) for entry in fit(trial.of_subgroup(label), labels)]
    return entries
