"""The figures of compare()."""

from dataclasses import dataclass
from typing import Any, Self

from clusterate._results import Analysis, describe, wording


@dataclass(frozen=True, eq=False)
class ComparedResult:
    """One result. `effects` has, for each term, its row of tidy() under each of `cov_types`."""

    name: str
    analysis: Analysis
    cov_types: tuple[str, str]
    effects: dict[str, list[dict[str, Any]]]

    @classmethod
    def of(cls, name: str, analysis: Analysis, crse: str, alpha: float) -> Self:
        own, effects = analysis.cov_type, {}
        cov_types = (own, crse) if own.startswith("design") else ("design", own)
        outcome = "" if analysis.trial.request.outcome is None else analysis.trial.request.outcome.name
        labels = {"model": name, "estimator": analysis.estimator.name, "outcome": outcome}
        for position, term in enumerate(analysis.terms):
            effects[term] = [
                {**labels, "cov_type": cov_type, "term": term, **analysis.row(position, cov_type, alpha)}
                for cov_type in cov_types
            ]
        return cls(name, analysis, cov_types, effects)

    @property
    def outcome(self) -> str:
        return self.analysis.trial.outcome_name

    @property
    def shown_terms(self) -> list[str]:
        return describe.shown_terms(self.analysis.trial)

    @property
    def method(self) -> str:
        return f"{self.analysis.estimator.name}: {wording.estimand_of(self.analysis)}."

    @property
    def covariates(self) -> str:
        return wording.covariates_in_words(self.analysis)
