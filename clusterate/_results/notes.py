"""The cautions that apply to one fit."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from clusterate._design import Trial, divide_or_zero
from clusterate._inference import critical_value
from clusterate._messages import Message, counted, equal_weights, phrase, warning
from clusterate._results.analysis import Analysis
from clusterate._results.events import find_events

_DOMINANT_SHARE = 0.15  # and more than three times an equal share
_FEW_EFFECTIVE = 5  # clusters in an arm
VARIED_SIZES, _LARGE_ARM = 0.75, 100  # docs/validation.md shows the intervals that miss
_FEW_EVENTS = 5  # or non-events, in an arm
_WIDER = 0.15


def notes_for(analysis: Analysis) -> tuple[Message, ...]:
    trial = analysis.trial
    cautions = (
        *analysis.estimator.cautions(trial),
        *_weight_notes(trial, analysis.estimator.has_arm_means),
        *rare_outcome_notes(trial),
        *(ratio_notes(analysis) if analysis.is_ratio else ()),
    )
    return (*trial.notes, *analysis.model_notes, *cautions, *_width_notes(analysis), *_left_out_notes(analysis))


def _weight_notes(trial: Trial, can_adjust_size: bool) -> Iterator[Message]:
    """Su and Ding, section 6.5: the normal approximation fails when a few clusters carry the weight."""
    share = trial.moments.weight / trial.moments.weight.sum()
    heaviest, compare = int(np.argmax(share)), phrase("Compare with {}.", equal_weights(trial.noun))
    if share[heaviest] > max(_DOMINANT_SHARE, 3 / trial.n_clusters):
        name = f"Cluster {trial.cluster_names.text(heaviest)!r}" if trial.is_clustered else "One row"
        leaning = "so the estimate leans on it and intervals can mislead (Su and Ding, section 6.5)"
        yield Message("dominant_cluster", f"{name} holds {share[heaviest]:.0%} of the weight, {leaning}.", compare)
    effective = divide_or_zero(np.bincount(trial.arm, share) ** 2, np.bincount(trial.arm, share**2))  # Kish
    arm_sizes = np.bincount(trial.arm, share > 0)
    thinnest = int(np.argmin(np.where(arm_sizes > 1, effective, np.inf)))  # a thinner arm has no estimate
    if effective[thinnest] < _FEW_EFFECTIVE - 0.05:
        number = f"{effective[thinnest]:.1f} effective {trial.noun}s, given their weights"
        if effective[thinnest] > arm_sizes[thinnest] - 0.05:
            number = counted(int(arm_sizes[thinnest]), trial.noun)
        few = f"Arm {trial.arms.labels[thinnest]} has only {number}"
        yield Message("few_effective", f"{few}, so its variance is poorly estimated and may be too small.")
    is_lopsided = 2 * arm_sizes.min() <= arm_sizes.max() and arm_sizes.min() < _LARGE_ARM
    if (cv := weight_cv(trial)) > VARIED_SIZES and is_lopsided and not trial.request.options.adjust_size:
        varied = (
            f"The {trial.noun}s' weights vary widely (coefficient of variation {cv:.1f}) and the arms are unbalanced."
        )
        danger = "If effects vary with size, every interval here can be too short."
        remedy = phrase("Compare with {adjust_size}.", adjust_size=True) if can_adjust_size else compare
        yield Message("varied_sizes", f"{varied} {danger}", remedy)


def weight_cv(trial: Trial) -> float:
    weight = trial.moments.weight[trial.moments.count > 0]
    return float(weight.std() / weight.mean())


def rare_outcome_notes(trial: Trial) -> Iterator[Message]:
    """An arm that hardly varies adds next to nothing to the variance, however uncertain its mean is."""
    found, outcome, facts = find_events(trial), trial.outcome, []
    for arm, label in enumerate(trial.arms.labels):
        members = (trial.arm == arm) & (outcome.count > 0)
        if np.count_nonzero(members) < 2:
            continue
        if found is not None:
            n_events = round(found.events @ members)
            n_trials = np.inf if found.trials is None else round(found.trials @ members)
            if min(n_events, n_trials - n_events) < _FEW_EVENTS:
                in_rows = f"is {found.top} in", f"{n_events:,} of the {n_trials:,} rows of arm {label}"
                of_trials = f" of {n_trials:,}" * (found.trials is not None)
                as_counts = "counts", f"{counted(n_events, 'event')}{of_trials} in arm {label}"
                facts.append(as_counts if found.top is None else in_rows)
                continue
        means = outcome.mean[0, members]
        n_other = np.count_nonzero(means)
        if np.ptp(means) ** 2 <= 1e-20 * outcome.overall()[1][0]:
            facts.append((f"does not vary{' between clusters' * trial.is_clustered} in", f"arm {label}"))
        elif n_other < _FEW_EVENTS and 2 * n_other <= len(means):  # in units that hide the events
            facts.append(("is zero in", f"all but {n_other} of the {counted(len(means), trial.noun)} of arm {label}"))
    if facts:
        danger = "so the standard error can be far too small and the p-value falsely significant"
        clauses = (
            f"{verb} {' and '.join(rest for _, rest in alike)}" for verb, alike in groupby(facts, lambda f: f[0])
        )
        yield Message(
            "rare_outcome", f"The outcome {', and '.join(clauses)}, {danger}.", "Rely on a randomization test."
        )


def ratio_notes(analysis: Analysis) -> Iterator[Message]:
    outcome = analysis.trial.outcome
    if outcome.two_values() == (1, 2):
        yield warning("no_true_zero", "The outcome is coded 1 and 2, so this is no risk ratio.", "Code it as 0 and 1.")
    elif outcome.mean[0, outcome.count > 0].min() < -1e-9 * np.abs(outcome.mean).max():
        cause = "The outcome takes negative values, so a ratio of its means says little."
        yield warning("no_true_zero", cause, "Report the difference instead.")


def _left_out_notes(analysis: Analysis) -> Iterator[Message]:
    for position, term in enumerate(analysis.terms):
        for cov_type in analysis.compared_cov_types:
            if isinstance(reason := analysis.attempt(position, cov_type), Message):
                where = f" for {term}" * (len(analysis.trial.arms.terms) > 1)
                yield Message("left_out", phrase("The comparison has no {} error{}. {}", cov_type, where, reason.cause))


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
