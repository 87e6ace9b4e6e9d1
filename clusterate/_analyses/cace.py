"""The complier average causal effect."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clusterate._analyses.choice import choose_cov_type, choose_model
from clusterate._errors import ClusterateError, DataError, DesignError, warn
from clusterate._estimation.estimator import Variance
from clusterate._estimation.fit import Fit, fit_effect
from clusterate._formula import require_column
from clusterate._formula.tokens import Token
from clusterate._models.matched_pairs import matching_columns
from clusterate._models.model import Model, read_trial
from clusterate._reduction.moments import varies
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options
from clusterate._reduction.trial import Trial
from clusterate._results.analysis import Analysis
from clusterate._results.results import Results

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


@dataclass(frozen=True)
class ComplierModel:
    """Wraps a model of outcome and receipt, whose own fit() would call the complier effect an average effect."""

    _model: Model
    _reason: str | None

    @property
    def formula(self) -> str:
        """The formula, with its terms written out."""
        return self._model.formula

    @property
    def endog_names(self) -> str:
        """The outcome's name, under statsmodels' term."""
        return self._model.endog_names

    @property
    def exog_names(self) -> list[str]:
        """The names of the treatment effects, under statsmodels' term."""
        return self._model.exog_names

    def fit(self, cov_type: str = "design") -> ComplierResults:
        """Estimate the complier effect under any variance that the estimator has."""
        model = self._model
        analysis = model._analyse(model._estimator, cov_type, self._reason)
        receipt = _receipt_analysis(analysis)
        receipt_model = model._with_samples(receipt.trial, tuple(fit.sample for fit in receipt.fits))
        notes = (*receipt.model_notes, *_receipt_notes(receipt))
        return ComplierResults(
            self, replace(analysis, model_notes=notes, receipt=receipt), Results(receipt_model, receipt)
        )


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
    if received is None:
        require_column(received, (), "received=")
    options = Options(
        weights,
        estimand,
        cluster_size,
        aggregate,
        control,
        missing,
        incomplete_blocks,
        matching_columns(order_by),
        received=received,
    )
    trial = read_trial(formula, data, options)
    _check_receipt(trial, received)
    model_class, reason = choose_model(trial, estimator)
    model = model_class._of_trial(trial)
    return ComplierModel(model, reason).fit(choose_cov_type(model, cov_type))


def _check_receipt(trial: Trial, received: str) -> None:
    outcome = trial.request.outcomes[0]
    if outcome.code is None and outcome.columns == (received,):
        raise ClusterateError(f"received={received!r} is the outcome. Name the column that says who was treated.")
    mean, variance = (moment[-1] for moment in trial.moments.overall())
    if not varies(mean, variance):
        raise DesignError(f"{received!r} is the same in every row, so there are no compliers. Check that column.")


def _receipt_notes(receipt: Analysis) -> Iterator[str]:
    received = receipt.trial.request.outcomes[0].name
    for term, effect, std_err in zip(receipt.terms, receipt.estimates, receipt.std_errs, strict=True):
        if (statistic := (effect / std_err) ** 2) < _WEAK_F:
            note = (
                f"The effect of {term} on {received} is weak (F = {statistic:.1f}, below {_WEAK_F:.0f}), so the "
                "complier effect is unstable and its interval can mislead. Use randomization_test().conf_int()."
            )
            warn(note)
            yield note
        elif effect < 0:
            yield (
                f"Assignment to {term} lowers {received!r}, and the complier effect is that of raising it by one. "
                "Check that it is 1 for those who received the treatment."
            )


def _receipt_analysis(analysis: Analysis) -> Analysis:
    trial, v = analysis.trial, len(analysis.trial.covariates)
    received = trial.request.outcomes[1]
    formula = replace(trial.request.formula, outcomes=(Token(received.name, "name"),))
    request = replace(trial.request, formula=formula, outcomes=(received,))
    fits = tuple(fit_effect(fit.estimator, fit.sample.with_outcomes(np.array([[0.0, 1.0]]))) for fit in analysis.fits)
    variances = tuple(_variance_unless_exact(fit, analysis.cov_type) for fit in fits)
    notes = analysis.model_notes
    if any(np.isnan(variance.value) for variance in variances):
        notes += ("Assignment fixes the level of receipt in every cluster, so its effect has no standard error.",)
    trial = replace(trial, request=request, moments=trial.moments.select([*range(v), v + 1]))
    return replace(analysis, trial=trial, fits=fits, variances=variances, model_notes=notes)


def _variance_unless_exact(fit: Fit, cov_type: str) -> Variance:
    """Full compliance leaves receipt no residual variation, which is no fault of the data."""
    try:
        return fit.variance(cov_type)
    except DataError:
        return Variance(np.nan, np.nan, "none", np.empty(0))
