"""The complier average causal effect."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from clusterate._analyses.choice import choose_cov_type, choose_model
from clusterate._design import Estimand, IncompleteBlocks, Missing, Options, Trial
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import ClusterateError, DataError, DesignError, warning_once
from clusterate._estimation import Fit, Variance
from clusterate._formula import Expression, Token, require_column
from clusterate._messages import Message, phrase, warning
from clusterate._models import Model
from clusterate._results import Analysis, Results
from clusterate._results.results import FittedModel
from clusterate._rows.source import read_trial

_WEAK_F = 10.0  # the usual rule of thumb for one instrument


class ComplierResults(Results):
    """Results whose effects are for compliers. Their tests take `null` times receipt out of the outcome."""

    __slots__ = ("_receipt",)

    def __init__(self, model: "ComplierModel", analysis: Analysis, receipt: Results) -> None:
        super().__init__(model, analysis)
        self._receipt = receipt

    @property
    def receipt(self) -> Results:
        """The effect of assignment on receipt, from the same rows and model."""
        return self._receipt


class ComplierModel(FittedModel):
    """Wraps a model of outcome and receipt, whose own fit() would call the complier effect an average effect."""

    def __init__(self, model: Model, reason: str | None) -> None:
        self._model = model
        self._reason = reason

    @property
    def _trial(self) -> Trial:
        return self._model._trial

    def _read_assignments(self, source: Any, notes: list[Message]) -> AssignmentSet:
        return self._model._read_assignments(source, notes)

    def fit(self, cov_type: str = "design") -> ComplierResults:
        """Estimate the complier effect under any variance that the estimator has."""
        with warning_once() as notes:
            return self._fit(cov_type, notes)

    def _fit(self, cov_type: str, notes: list[Message]) -> ComplierResults:
        analysis = self._model._prepared.analyse(cov_type, reason=self._reason)
        receipt = _receipt_results(self._model, analysis)
        cautions = list(_receipt_notes(receipt._analysis))
        notes += cautions
        model_notes = (*receipt._analysis.model_notes, *cautions)
        return ComplierResults(self, replace(analysis, model_notes=model_notes, receipt=receipt._analysis), receipt)


def cace(
    formula: str,
    data: Any,
    *,
    received: str,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    aggregate: bool = False,
    control: object = None,
    missing: Missing = "drop",
    incomplete_blocks: IncompleteBlocks = "raise",
    order_by: str | Sequence[str] | None = None,
    estimator: str | None = None,
    cov_type: str | None = None,
) -> ComplierResults:
    """Estimate the effect among compliers: the effect on the outcome over the effect on receipt.

    It assumes that assignment acts only through the row's own receipt, with no spillover inside a cluster, and that
    nobody does the opposite of their assignment. The parameters are those of `ate`, and:

    Parameters
    ----------
    received : str
        The column that is 1 for those who received the treatment. For a dose, the effect is per unit.
    order_by : str or list of str, optional
        For estimator="matched_pairs", as in `MatchedPairsATE`.
    estimator : {"ratio", "fixed_effects", "hajek", "horvitz_thompson", "matched_pairs", "model_assisted"}, optional
        By default, the one that `ate` would choose.
    cov_type : str, optional
        By default "design_bm", or "design" for a model that lacks it.
    """
    options = Options.of(locals())
    if received is None:
        require_column(received, (), "received")
    with warning_once() as notes:
        return fit_compliers(read_trial(formula, data, options, notes), estimator, cov_type, notes)


def fit_compliers(trial: Trial, estimator: str | None, cov_type: str | None, notes: list[Message]) -> ComplierResults:
    """The complier effect in a trial that has receipt. None chooses the default estimator or variance."""
    _check_receipt(trial, str(trial.request.options.received))
    model_class, reason = choose_model(trial, estimator)
    model = model_class._of_trial(trial, notes)
    return ComplierModel(model, reason)._fit(choose_cov_type(model_class._default_estimator, trial, cov_type), notes)


def _check_receipt(trial: Trial, received: str) -> None:
    if trial.outcome_name == received:
        raise ClusterateError(f"received={received!r} is the outcome.", "Name the column that says who was treated.")
    if not trial.moments.only("receipt").varies():
        cause = f"{received!r} is the same in every row, so there are no compliers."
        raise DesignError(cause, "Check that column.", kind="no_compliers")


def _receipt_notes(receipt: Analysis) -> Iterator[Message]:
    """Cautions where assignment moves receipt weakly, or lowers it."""
    received = receipt.trial.outcome_name
    for term, effect, std_err in zip(receipt.terms, receipt.estimates, receipt.std_errs, strict=True):
        statistic = (effect / std_err) ** 2
        if statistic < _WEAK_F:
            weak = f"The effect of {term} on {received} is weak (F = {statistic:.1f}, below {_WEAK_F:.0f})"
            cause = f"{weak}, so the complier effect is unstable and its interval can mislead."
            yield warning("weak_receipt", cause, phrase("Use the interval of {randomization_test}."), about=term)
        elif effect < 0:
            cause = f"Assignment to {term} lowers {received!r}, and the complier effect is that of raising it by one."
            yield Message("lowered_receipt", cause, "Check that it is 1 for those who received the treatment.", term)


def _receipt_results(model: Model, compliers: Analysis) -> Results:
    """The effect of assignment on receipt, from the rows, covariates and estimator of the complier effect."""
    trial = _with_receipt_as_outcome(compliers.trial)
    samples = tuple(fit.sample.with_responses(fit.sample.unit("receipt")) for fit in compliers.fits)
    prepared = replace(model._prepared, trial=trial, samples=samples)
    variances = tuple(_variance_unless_exact(fit, compliers.cov_type) for fit in prepared.fits)
    notes = compliers.model_notes
    if any(np.isnan(variance.value) for variance in variances):
        cause = f"Assignment fixes the level of receipt in every {trial.noun}, so its effect has no standard error."
        notes += (Message("exact_receipt", cause),)
    analysis = replace(compliers, trial=trial, fits=prepared.fits, variances=variances, model_notes=notes)
    return Results(model._of_prepared(prepared), analysis)


def _with_receipt_as_outcome(trial: Trial) -> Trial:
    """The trial as if the formula had receipt on its left, on the same rows."""
    name = str(trial.request.options.received)
    request = replace(
        trial.request,
        formula=replace(trial.request.formula, outcomes=(Token(name, "name"),)),
        options=replace(trial.request.options, received=None),
        outcome=Expression.of_column(name),
    )
    moments = trial.moments.only("covariate", "receipt").as_outcomes("receipt")
    return replace(trial, request=request, moments=moments)


def _variance_unless_exact(fit: Fit, cov_type: str) -> Variance:
    """The variance, or NaN where full compliance leaves receipt no residual variation, which is no fault."""
    try:
        return fit.variance(cov_type)
    except DataError:
        return Variance(np.nan, np.nan, "none", np.empty(0))
