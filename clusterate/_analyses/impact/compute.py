"""The figures and notes of impact_table(), from its fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from clusterate._analyses.entries import EffectRow
from clusterate._design import Trial
from clusterate._errors import ClusterateError, DesignError, message_of
from clusterate._estimation import EffectScale
from clusterate._inference import wald_row
from clusterate._inference.wald import equal_effects_test, subgroup_scores, with_adjusted_pvalues
from clusterate._messages import Message, Voice, in_python, merge_alike, merge_notes
from clusterate._results import Analysis, describe, notes_for
from clusterate._results.icc import intraclass_correlation

EVERYONE = "All"
_FEW_DF = 3


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    trial: Trial | None  # None if its rows make no trial
    full: Sequence[EffectRow]  # the full sample's
    subgroups: Sequence[EffectRow] = ()
    remarks: Sequence[Message] = ()

    @property
    def entries(self) -> list[EffectRow]:
        return [*self.full, *self.subgroups]

    @property
    def terms(self) -> list[str]:
        return [entry.labels["term"] for entry in self.full]

    @property
    def analysis(self) -> Analysis | None:
        """One of the full sample's, to describe the method by."""
        return next((entry.analysis for entry in self.full if entry.analysis), None)

    def members(self, term: str, by: str) -> list[EffectRow]:
        return [entry for entry in self.subgroups if (entry.labels["term"], entry.by) == (term, by)]

    def test(self, term: str, by: str) -> tuple[dict[str, float], Message | None]:
        """Of equal effects in the subgroups."""
        entries = self.members(term, by)
        analyses = [entry.analysis for entry in entries if entry.analysis is not None]
        try:
            test = equal_effects_test([a.fits[0] for a in analyses], [a.variances[0] for a in analyses])
        except DesignError as error:
            return dict.fromkeys(("statistic", "df_num", "df_denom", "pvalue"), np.nan), message_of(error)
        facts = ["Subgroups without an estimate are left out."] * (len(analyses) < len(entries))
        if test["df_denom"] < _FEW_DF:
            facts.append("Its thinnest subgroup leaves it almost no power: merge that with another.")
        return test, Message("partial_test", " ".join(facts)) if facts else None

    def differences(self, term: str, by: str, alpha: float) -> Iterator[dict[str, Any]]:
        """Each subgroup less each earlier one, on the smaller of their degrees of freedom, as in the test."""
        for first, second in combinations(sorted(self.members(term, by), key=lambda entry: entry.rank), 2):
            row, note = wald_row(np.nan, np.nan, np.nan, alpha), "A subgroup has no estimate."
            if first.analysis is not None and second.analysis is not None:
                fits = first.analysis.fits + second.analysis.fits
                variances = first.analysis.variances + second.analysis.variances
                std_err, note = float(np.linalg.norm(np.diff(subgroup_scores(fits, variances), axis=0))), ""
                if not std_err**2 > 1e-10 * variances[1].value:
                    std_err, note = np.nan, "The difference has no residual variation."
                df = min(variance.df for variance in variances)
                row = wald_row(fits[1].effect - fits[0].effect, std_err, df, alpha, first.analysis.is_ratio)
            labels = {"subgroup": second.labels["subgroup"], "reference": first.labels["subgroup"], "term": term}
            yield {"outcome": self.name, "by": by, **labels, **row, "note": note}


@dataclass(frozen=True, eq=False)
class Impacts:
    outcomes: Sequence[Outcome]
    by: Sequence[str]
    adjust: str | None
    scale: EffectScale

    @cached_property
    def entries(self) -> list[EffectRow]:
        return [entry for outcome in self.outcomes for entry in outcome.entries]

    @cached_property
    def fullest(self) -> Analysis:
        return max((o.analysis for o in self.outcomes if o.analysis), key=lambda analysis: analysis.trial.n_clusters)

    @cached_property
    def terms(self) -> dict[str, str]:
        """In the order shown, each with its label."""
        trials = [outcome.trial for outcome in self.outcomes if outcome.trial]
        return {term: describe.term_label(trial, term) for trial in trials for term in describe.shown_terms(trial)}

    def frame(self, alpha: float, voice: Voice = in_python) -> pd.DataFrame:
        rows = [row for outcome in self.outcomes for row in _rows(outcome, alpha, voice)]
        return with_adjusted_pvalues(pd.DataFrame(rows), self.adjust)

    def tests(self) -> pd.DataFrame:
        rows = []
        for outcome, by, term in self._comparisons():
            test, note = outcome.test(term, by)
            rows.append({"outcome": outcome.name, "term": term, **test, "note": str(note or ""), "by": by})
        return pd.DataFrame(rows)

    def differences(self, alpha: float) -> pd.DataFrame:
        return pd.DataFrame([row for o, by, term in self._comparisons() for row in o.differences(term, by, alpha)])

    def _comparisons(self) -> Iterator[tuple[Outcome, str, str]]:
        if not self.by:
            raise ClusterateError("The table has no subgroups.", "Make it with by=, as in by='sex'.")
        return ((outcome, by, term) for outcome in self.outcomes for by in self.by for term in outcome.terms)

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
            "effect_size": describe.standardized(
                entry.difference if entry.analysis else np.nan, outcome.entries[0].control
            ),
            "nobs_treated": entry.treated.nobs,
            "nobs_control": entry.control.nobs,
            "n_clusters_treated": entry.treated.n_clusters,
            "n_clusters_control": entry.control.n_clusters,
            "note": entry.why_not(voice),
            "icc": float(intraclass_correlation(entry.analysis.trial)) if entry.analysis else np.nan,
            "by": entry.by,
        }


def _notes(outcome: Outcome) -> Iterator[Message]:
    def name(entry: EffectRow) -> str:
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
    entries = sorted((e for e in outcome.subgroups if e.labels["term"] not in failed), key=lambda e: e.rank)
    reasons = ((name(entry), entry.reason) for entry in entries if entry.reason)
    yield from merge_alike(reasons, "Subgroup {} has no estimate. ", "Subgroups {} have no estimate. ")
    own = ((e, note) for e in entries if e.analysis for note in notes_for(e.analysis) if note not in overall)
    cautions = (  # a subgroup has no randomization test to turn to
        (repr(entry.labels["subgroup"]), replace(note, remedy="") if note.kind == "rare_outcome" else note)
        for entry, note in own
    )
    yield from merge_alike(cautions, "Subgroup {}: ", "Subgroups {}: ")
    for term, by in dict.fromkeys((entry.labels["term"], entry.by) for entry in entries):
        if (note := outcome.test(term, by)[1]) is not None:
            yield note.headed("Test of equal effects: ")
