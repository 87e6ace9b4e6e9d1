"""The recommended analysis."""

from typing import Any

from clusterate._models import HajekATE, RatioATE
from clusterate._models.model import Model, read_trial
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options
from clusterate._reduction.trial import Trial
from clusterate._results.results import Results

_LARGE_BLOCK = 10  # clusters; Wang and Hansen, section 5.1


def ate(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    aggregate: bool = False,
    control: object = None,
    missing: Missing = "drop",
    incomplete_blocks: IncompleteBlocks = "raise",
    cov_type: str = "design_bm",
) -> Results:
    """Fit the recommended analysis for this design.

    The estimator depends on the design alone: `RatioATE` if every block has at least 10 clusters and two in each arm,
    and otherwise `HajekATE`. Both target the same effect. The parameters are those of every model (see `Model`), and:

    Parameters
    ----------
    cov_type : {"design_bm", "design", "CR0", "CR1", "CR2"}
        By default, the design-based variance with this package's small-sample correction.
    """
    options = Options(weights, estimand, cluster_size, aggregate, control, missing, incomplete_blocks)
    return fit_recommended(read_trial(formula, data, options), cov_type)


def fit_recommended(trial: Trial, cov_type: str) -> Results:
    model_class, reason = recommend(trial)
    model = model_class._of_trial(trial)
    return model._fit(model._estimator, cov_type, reason)


def recommend(trial: Trial) -> tuple[type[Model], str]:
    """The model for this design, and why."""
    allocation, units = trial.allocation, "clusters" if trial.is_clustered else "rows"
    every, some = ("every block", "a block") if trial.is_blocked else ("the trial", "the trial")
    if allocation.sum(axis=1).min() < _LARGE_BLOCK:
        return HajekATE, f"{some} has fewer than {_LARGE_BLOCK} {units}"
    if allocation.min() < 2:
        return HajekATE, f"{some} has fewer than two {units} in an arm"
    return RatioATE, f"{every} has at least {_LARGE_BLOCK} {units}, and two in each arm"
