"""The figures of impact_table()."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from clusterate._analyses.choice import choose_cov_type, choose_model
from clusterate._analyses.entries import Entry, fit_entries
from clusterate._design import Options, Trial, make_request
from clusterate._errors import DataError, DesignError, FormulaError, headed, message_of
from clusterate._formula import parse_formula
from clusterate._inference.equality import equal_effects_test
from clusterate._messages import Message, Voice, in_python, merge_notes, phrase
from clusterate._models import HajekATE, Model
from clusterate._results import Analysis, describe, notes_for
from clusterate._results.describe import arm_statistics
from clusterate._rows.source import Source

EVERYONE = "All"
# Our name, statsmodels' name, and the name in words.
ADJUSTMENTS = {"bh": ("fdr_bh", "Benjamini-Hochberg"), "holm": ("holm", "Holm")}


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    overall: Analysis
    entries: tuple[Entry, ...]  # the full sample's, then each subgroup's

    @property
    def subgroup_entries(self) -> tuple[Entry, ...]:
        return self.entries[len(self.overall.terms) :]

    def test(self, term: str) -> tuple[dict[str, float], Message | None]:
        """Of equal effects in the subgroups."""
        entries = [entry for entry in self.subgroup_entries if entry.labels["term"] == term]
        analyses = [entry.analysis for entry in entries if entry.analysis is not None]
        fits, variances = [a.fits[0] for a in analyses], [a.variances[0] for a in analyses]
        try:
            test = equal_effects_test(fits, variances, self.overall.trial.n_clusters)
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
        tests = [(o.name, term, *o.test(term)) for o in self.outcomes for term in o.overall.terms]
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
    overall = notes_for(outcome.overall)
    yield from overall
    for entry in outcome.subgroup_entries:
        subgroup = f"Subgroup {entry.labels['subgroup']!r}"
        yield from entry.no_estimate(f"{subgroup} has no estimate for {entry.labels['term']}. ")
        if entry.analysis is not None:
            yield from (note.headed(f"{subgroup}: ") for note in notes_for(entry.analysis) if note not in overall)
    for term in outcome.overall.terms if outcome.subgroup_entries else ():
        if (note := outcome.test(term)[1]) is not None:
            yield note.headed("Test of equal effects: ")


def fit_outcomes(
    formula: str, data: Any, options: Options, estimator: str | None, cov_type: str | None, notes: list[Message]
) -> list[Outcome]:
    parsed, source, by = parse_formula(formula), Source(data, notes), options.by
    requests = [make_request(replace(parsed, outcomes=(name,)), options, source.columns) for name in parsed.outcomes]
    if any(by in (*request.treatment.columns, *request.outcome_columns) for request in requests):
        raise FormulaError(phrase("{by} is the treatment or an outcome.", by=by), "Name a baseline column.")
    outcomes: list[Outcome] = []
    for outcome, request in zip(parsed.outcomes, requests, strict=True):
        try:
            outcomes.append(_fit_outcome(source.reduce(request, notes), estimator, cov_type, notes))
        except (DataError, DesignError) as error:
            raise headed(error, f"For the outcome {outcome.text!r}: " * (len(requests) > 1)) from None
    return outcomes


def _fit_outcome(trial: Trial, estimator: str | None, cov_type: str | None, notes: list[Message]) -> Outcome:
    model_class, reason = choose_model(trial, estimator)
    model = model_class._of_trial(trial, notes)
    overall = model._analyse(model._estimator, choose_cov_type(model, cov_type), reason)
    labels, control = {"outcome": model.endog_names, "subgroup": EVERYONE}, arm_statistics(trial, 0)
    entries = [
        Entry({**labels, "term": term}, control, arm_statistics(trial, position + 1), overall.only(position))
        for position, term in enumerate(overall.terms)
    ]
    if estimator is None and not all(moments.count.all() for moments in trial.subgroups.values()):
        if model_class is not HajekATE:
            overall = replace(overall, model_notes=(*overall.model_notes, _change_of_estimator(trial)))
        model_class = HajekATE
    entries += _subgroup_entries(trial, model_class, overall.cov_type, model.endog_names)
    return Outcome(model.endog_names, overall, tuple(entries))


def _change_of_estimator(trial: Trial) -> Message:
    entries = fit_entries(trial, HajekATE._default_estimator, "design", {})
    estimates = ", ".join(f"{entry.wald(0.05)['estimate']:.4g}" for entry in entries)
    return Message(
        "other_estimator",
        "Some clusters lack a subgroup, so the subgroups are fitted by HajekATE and need not average to the full "
        f"sample's effect. By HajekATE that effect is {estimates}.",
        phrase("For one method throughout, use {estimator}.", estimator="hajek"),
    )


def _subgroup_entries(trial: Trial, model_class: type[Model], cov_type: str, outcome: str) -> Iterator[Entry]:
    for label, moments in trial.subgroups.items():
        labels = {
            "outcome": outcome,
            "subgroup": f"{trial.request.options.by} = {label}" if label == EVERYONE else label,
        }
        yield from fit_entries(replace(trial, moments=moments), model_class._default_estimator, cov_type, labels)
