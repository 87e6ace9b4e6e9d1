"""Which model suits a design."""

from clusterate._design import Trial
from clusterate._errors import ClusterateError, check_choice
from clusterate._messages import phrase
from clusterate._models import MODELS, HajekATE, MatchedPairsATE, Model, RatioATE

_LARGE_BLOCK = 10  # clusters; Wang and Hansen, section 5.1


def choose_model(trial: Trial, estimator: str | None = None) -> tuple[type[Model], str | None]:
    """The model that was named, or else the recommended one and why it is."""
    named = None if estimator is None else _named_model(estimator)
    if trial.request.options.order_by and named is not MatchedPairsATE:
        cause = phrase("{order_by} is for {estimator} alone.", estimator="matched_pairs")
        raise ClusterateError(cause, "Leave it out, or name that estimator.")
    return recommend(trial) if named is None else (named, None)


def _named_model(estimator: str) -> type[Model]:
    for model in MODELS.values():
        if estimator in (model.__name__, model):
            return model
    check_choice("estimator", estimator, MODELS)
    return MODELS[estimator]


def recommend(trial: Trial) -> tuple[type[Model], str]:
    allocation, units = trial.allocation, "clusters" if trial.is_clustered else "rows"
    every, some = ("every block", "a block") if trial.is_blocked else ("the trial", "the trial")
    if allocation.sum(axis=1).min() < _LARGE_BLOCK:
        return HajekATE, f"{some} has fewer than {_LARGE_BLOCK} {units}"
    if allocation.min() < 2:
        return HajekATE, f"{some} has fewer than two {units} in an arm"
    return RatioATE, f"{every} has at least {_LARGE_BLOCK} {units}, and two in each arm"


def choose_cov_type(model: Model, cov_type: str | None) -> str:
    """By default, the corrected design-based variance where the model has one on this design."""
    if cov_type is not None:
        return cov_type
    is_available = all("design_bm" in model._estimator.available(sample) for sample in model._samples)
    return "design_bm" if is_available else "design"
