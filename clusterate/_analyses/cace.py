"""The complier average causal effect."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusterate._analyses.choice import choose_cov_type, choose_model
from clusterate._errors import DataError, warn
from clusterate._estimation.estimator import Variance
from clusterate._estimation.fit import Fit, fit_effect
from clusterate._formula import require_column
from clusterate._models.model import Model, read_trial
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options
from clusterate._results.analysis import Analysis
from clusterate._results.results import Results

_WEAK_F = 10.0  # the usual rule of thumb for one instrument


class ComplierResults(Results):
    """Results whose effects are for compliers. Their tests take `null` times receipt out of the outcome."""

    __slots__ = ("_receipt",)

    def __init__(self, model: Model, analysis: Analysis, receipt: Results) -> None:
        super().__init__(model, analysis)
        self._receipt = receipt

    @property
    def receipt(self) -> Results:
        """The effect of assignment on receipt, from the same rows and model."""
        return self._receipt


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
    estimator: str | None = None,
    cov_type: str | None = None,
) -> ComplierResults:
    """Estimate the effect among compliers: the effect on the outcome over the effect on receipt.

    It assumes that assignment acts only through the row's own receipt, with no spillover inside a cluster, and that
    nobody does the opposite of their assignment. The parameters are those of every model (see `Model`), and:

    Parameters
    ----------
    received : str
        The column that is 1 for those who received the treatment. For a dose, the effect is per unit.
    estimator : {"ratio", "fixed_effects", "hajek", "horvitz_thompson", "matched_pairs", "model_assisted"}, optional
        By default, the one that `ate` would choose.
    cov_type : str, optional
        By default "design_bm", or "design" for a model that lacks it.
    """
    if received is None:
        require_column(received, (), "received=")
    options = Options(
        weights, estimand, cluster_size, aggregate, control, missing, incomplete_blocks, received=received
    )
    trial = read_trial(formula, data, options)
    model_class, reason = choose_model(trial, estimator)
    model = model_class._of_trial(trial)
    analysis = model._analyse(model._estimator, choose_cov_type(model_class, cov_type), reason)
    receipt = _receipt_analysis(analysis)
    notes = [*analysis.model_notes, *receipt.model_notes[len(analysis.model_notes) :]]
    for term, statistic in zip(receipt.terms, (receipt.estimates / receipt.std_errs) ** 2, strict=True):
        if statistic < _WEAK_F:
            notes.append(
                f"The effect of {term} on {received} is weak (F = {statistic:.1f}, below {_WEAK_F:.0f}), so the "
                "complier effect is unstable and its interval can mislead. Use randomization_test().conf_int()."
            )
            warn(notes[-1])
    receipt_model = model._with_samples(receipt.trial, tuple(fit.sample for fit in receipt.fits))
    analysis = replace(analysis, model_notes=tuple(notes), receipt=receipt)
    return ComplierResults(model, analysis, Results(receipt_model, receipt))


def _receipt_analysis(analysis: Analysis) -> Analysis:
    trial, v = analysis.trial, len(analysis.trial.covariates)
    request = replace(trial.request, outcomes=trial.request.outcomes[1:])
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
