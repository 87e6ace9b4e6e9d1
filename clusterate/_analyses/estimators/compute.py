"""The fits of compare_estimators()."""

from dataclasses import dataclass

from clusterate._analyses.choice import recommend
from clusterate._design import Trial
from clusterate._errors import ClusterateError, DesignError, message_of
from clusterate._messages import Message, merge_notes, phrase
from clusterate._models import MODELS, MatchedPairsATE
from clusterate._results import Analysis, Results, notes_for


@dataclass(frozen=True, eq=False)
class Candidates:
    results: dict[str, Results]
    excluded: dict[str, Message]
    recommended: str
    reason: str

    @property
    def analyses(self) -> dict[str, Analysis]:
        return {name: result._analysis for name, result in self.results.items()}

    @property
    def notes(self) -> list[Message]:
        return merge_notes((name, notes_for(analysis)) for name, analysis in self.analyses.items())

    def as_by_ate(self, position: int) -> Analysis | None:
        """The recommended fit, unless its design_bm variance is among the fits already or cannot be had."""
        own = self.analyses.get(self.recommended)
        return own if own and own.cov_type != "design_bm" and own.variance(position, "design_bm") else None


def fit_all(trial: Trial, cov_type: str, notes: list[Message]) -> Candidates:
    fitted, errors = {}, {}
    for model in MODELS.values():
        try:
            fitted[model.__name__] = model._of_trial(trial, notes).fit(cov_type)
        except ClusterateError as error:
            errors[model.__name__] = error
    recommended, reason = recommend(trial)
    if not fitted:
        raise errors[recommended.__name__]
    excluded = {name: message_of(error) for name, error in errors.items()}
    if trial.request.options.order_by and (why := excluded.get(MatchedPairsATE.__name__)):
        raise DesignError(phrase("{order_by} is for MatchedPairsATE alone, so leave it out. {}", why))
    return Candidates(fitted, excluded, recommended.__name__, reason)
