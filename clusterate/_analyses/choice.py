"""Which model suits a design."""

from clusterate._design import Trial, make_sample
from clusterate._errors import ClusterateError, check_choice
from clusterate._estimation import Estimator
from clusterate._messages import Setting, phrase
from clusterate._models import MODELS, HajekATE, MatchedPairsATE, Model, RatioATE
from clusterate._models.ratio import MAX_BIAS, bias_bound, why_biased

_LARGE_BLOCK = 10  # clusters; Wang and Hansen, section 5.1


def choose_model(trial: Trial, estimator: str | None = None) -> tuple[type[Model], str | None]:
    """The model that was named, or else the recommended one and why it is."""
    named = None if estimator is None else _named_model(estimator)
    if trial.request.options.order_by and named is not MatchedPairsATE:
        cause = phrase("{order_by} is for {estimator} alone.", estimator="matched_pairs")
        raise ClusterateError(cause, "Leave it out, or name that estimator.")
    asked = [Setting(name, True) for name in ("interact", "adjust_size") if getattr(trial.request.options, name)]
    if asked and named is not None and not named._default_estimator.has_arm_means:
        cause = phrase("{} is for the estimators 'ratio' and 'hajek'.", asked[0])
        raise ClusterateError(cause, phrase("Leave it out, or use {estimator}.", estimator="hajek"))
    return recommend(trial) if named is None else (named, None)


def _named_model(estimator: str) -> type[Model]:
    for model in MODELS.values():
        if estimator in (model.__name__, model):
            return model
    check_choice("estimator", estimator, MODELS)
    return MODELS[estimator]


def recommend(trial: Trial) -> tuple[type[Model], str]:
    if (reason := _why_blocks_are_small(trial)) is not None:
        return HajekATE, reason
    if (bound := bias_bound(trial)) > MAX_BIAS:
        bias = f"{bound:.2f} standard errors (over {MAX_BIAS})"
        return HajekATE, f"{why_biased(trial)}, which could bias RatioATE by {bias}"
    if trial.n_blocks == 1:
        return RatioATE, f"the trial has at least {_LARGE_BLOCK} {trial.noun}s, and two in each arm"
    large = f"every block has at least {_LARGE_BLOCK} {trial.noun}s and two in each arm"
    bias = f", and its bias is at most {bound:.2f} standard errors (limit {MAX_BIAS})"
    return RatioATE, large + bias * (bound > 0.005)


def _why_blocks_are_small(trial: Trial) -> str | None:
    allocation, some = trial.allocation, "a block" if trial.is_blocked else "the trial"
    if trial.n_clusters < len(trial.block):
        return f"{trial.noun}s with nothing to analyse stay in the design"
    if allocation.sum(axis=1).min() < _LARGE_BLOCK:
        return f"{some} has fewer than {_LARGE_BLOCK} {trial.noun}s"
    return f"{some} has fewer than two {trial.noun}s in an arm" if allocation.min() < 2 else None


def block_estimator(trial: Trial, chosen: type[Model]) -> Estimator | None:
    """Large blocks have effects of their own, even where their average is better left to another method."""
    return RatioATE._default_estimator if chosen is not RatioATE and _why_blocks_are_small(trial) is None else None


def choose_cov_type(estimator: Estimator, trial: Trial, cov_type: str | None) -> str:
    """By default, the corrected design-based variance where the method has one on this design."""
    if cov_type is not None:
        return cov_type
    return "design_bm" if offers(estimator, trial, "design_bm") else "design"


def offers(estimator: Estimator, trial: Trial, cov_type: str) -> bool:
    """For every arm of this design."""
    return all(cov_type in estimator.available(make_sample(trial, arm)) for arm in range(1, len(trial.arms.labels)))
