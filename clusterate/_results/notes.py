"""The cautions that apply to one fit."""

from collections.abc import Iterator

import numpy as np

from clusterate._design import Trial, divide_or_zero
from clusterate._inference import critical_value
from clusterate._messages import Message, phrase
from clusterate._results.analysis import Analysis

_DOMINANT_SHARE = 0.15  # and more than three times an equal share
_FEW_EFFECTIVE = 5  # clusters in an arm
_VARIED_SIZES, _LARGE_ARM = 0.75, 100  # docs/validation.md shows the intervals that miss
_FEW_EVENTS = 5  # or non-events, in an arm
_WIDER = 0.15
_BY_CLUSTER = phrase("Compare with {estimand}.", estimand="cluster")


def notes_for(analysis: Analysis) -> tuple[Message, ...]:
    cautions = (*weight_notes(analysis.trial), *_rare_outcome_notes(analysis.trial), *_width_notes(analysis))
    return (*analysis.trial.notes, *analysis.model_notes, *cautions)


def weight_notes(trial: Trial) -> Iterator[Message]:
    """Su and Ding, section 6.5: the normal approximation fails when a few clusters carry the weight."""
    share = trial.moments.weight / trial.moments.weight.sum()
    unit, heaviest = "cluster" if trial.is_clustered else "row", int(np.argmax(share))
    if share[heaviest] > max(_DOMINANT_SHARE, 3 / np.count_nonzero(share)):
        name = f"Cluster {trial.cluster_names.text(heaviest)!r}" if trial.is_clustered else "One row"
        leaning = "so the estimate leans on it and intervals can mislead (Su and Ding, section 6.5)"
        yield Message("dominant_cluster", f"{name} holds {share[heaviest]:.0%} of the weight, {leaning}.", _BY_CLUSTER)
    effective = divide_or_zero(np.bincount(trial.arm, share) ** 2, np.bincount(trial.arm, share**2))  # Kish
    thinnest = int(np.argmin(effective))
    if effective[thinnest] < _FEW_EFFECTIVE - 0.05:
        few = f"Arm {trial.arms.labels[thinnest]} has only {effective[thinnest]:.1f} effective {unit}s, given their"
        yield Message("few_effective", f"{few} weights, so its variance is poorly estimated and may be too small.")
    size_cv, arm_sizes = share[share > 0].std() / share[share > 0].mean(), np.bincount(trial.arm, share > 0)
    is_lopsided = 2 * arm_sizes.min() <= arm_sizes.max() and arm_sizes.min() < _LARGE_ARM
    if trial.is_clustered and size_cv > _VARIED_SIZES and is_lopsided:
        varied = f"Cluster weights vary widely (coefficient of variation {size_cv:.1f}) and the arms are unbalanced."
        danger = "If effects vary with size, every interval here can be too short."
        yield Message("varied_sizes", f"{varied} {danger}", _BY_CLUSTER)


def _rare_outcome_notes(trial: Trial) -> Iterator[Message]:
    """An arm that hardly varies adds next to nothing to the variance, however uncertain its mean is."""
    outcome = trial.outcome
    mean, variance = (float(moment[0]) for moment in outcome.overall())
    is_binary = bool(np.isclose(variance, mean * (1 - mean), rtol=1e-9, atol=0))
    events = outcome.unweighted_mean[0] * outcome.count
    for arm, label in enumerate(trial.arms.labels):
        members = trial.arm == arm
        n_rows, n_events = int(outcome.count @ members), round(events @ members) if is_binary else 0
        if is_binary and n_rows and min(n_events, n_rows - n_events) < _FEW_EVENTS:
            fact = f"The outcome is 1 in {n_events:,} of the {n_rows:,} rows of arm {label}"
        elif n_rows and outcome.overall(members)[1][0] <= 1e-20 * variance:
            fact = f"The outcome does not vary in arm {label}"
        else:
            continue
        cause = f"{fact}, so the standard error can be far too small and the p-value falsely significant."
        yield Message("rare_outcome", cause, "Rely on a randomization test.", about=label)


def _width_notes(analysis: Analysis) -> Iterator[Message]:
    if analysis.cov_type != "design" or "design_bm" not in analysis.estimator.cov_types:
        return
    excess = 0.0
    for position, published in enumerate(analysis.variances):
        corrected = analysis.variance(position, "design_bm")
        if corrected is not None:
            wide, narrow = (critical_value(v.df, 0.05) * np.sqrt(v.value) for v in (corrected, published))
            excess = max(excess, float(wide / narrow) - 1)
    if excess > _WIDER:
        wider = f"With the small-sample correction the 95% interval would be {excess:.0%} wider"
        remedy = phrase("Prefer {cov_type}.", cov_type="design_bm")
        yield Message("uncorrected", f"{wider}, so this one is probably too short.", remedy)
