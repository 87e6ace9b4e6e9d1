"""Descriptive statistics of a trial, and its design in words."""

from dataclasses import dataclass

import numpy as np

from clusterate._design import Trial, as_number, label_text
from clusterate._messages import counted
from clusterate._reporting.numbers import span

_MAX_MEANINGS_LISTED = 10


@dataclass(frozen=True)
class ArmStatistics:
    """The mean and standard deviation are over rows, under the estimand's weights, and unadjusted."""

    n_clusters: int
    nobs: int
    smallest: int
    largest: int
    mean: float
    sd: float
    n_ones: int | None = None  # the rows that are 1, if the outcome is 0/1


EMPTY_ARM = ArmStatistics(0, 0, 0, 0, np.nan, np.nan)


def arm_statistics(trial: Trial, arm: int) -> ArmStatistics:
    moments = trial.moments
    members = (trial.arm == arm) & (moments.count > 0)
    sizes = moments.count[members]
    if not len(sizes):
        return EMPTY_ARM
    n = int(sizes.sum())
    mean, variance = trial.outcome.overall(members)
    n_ones = round(sizes @ trial.outcome.unweighted_mean[0, members]) if trial.is_zero_one else None
    sd = np.sqrt(variance[0] * n / (n - 1)) if n > 1 else np.nan
    return ArmStatistics(len(sizes), n, int(sizes.min()), int(sizes.max()), float(mean[0]), float(sd), n_ones)


def spread(arm: ArmStatistics) -> float:
    """The standard deviation, or NaN if it is only rounding error."""
    return arm.sd if arm.sd > 1e-12 * abs(arm.mean) else np.nan


def standardized(effect: float, control: ArmStatistics) -> float:
    """In control-group standard deviations; NaN if the control group does not vary."""
    return effect / spread(control)


def labelled(trial: Trial, column: str) -> str:
    label = trial.variable_labels.get(column)
    return f"{column} ({label})" if label and label != column else column


def outcome_in_words(trial: Trial) -> str:
    name = trial.outcome_name
    meanings = [f"{label_text(value)} = {meaning}" for value, meaning in trial.value_labels.get(name, {}).items()]
    if len(meanings) > _MAX_MEANINGS_LISTED:
        meanings[_MAX_MEANINGS_LISTED - 1 : -1] = ["..."]
    return labelled(trial, name) + (f", coded {', '.join(meanings)}" if meanings else "")


def outcome_label(trial: Trial) -> str:
    """The data file's label for the outcome, or else its name."""
    return label_of(trial, trial.outcome_name)


def arm_label(trial: Trial, arm: int) -> str:
    label, meaning = trial.arms.labels[arm], trial.arms.meanings[arm]
    words = [] if meaning is None or meaning == label else [meaning]
    if arm == 0 and "control" not in f"{label} {meaning}".casefold():
        words.append("control")
    return f"{label} ({'; '.join(words)})" if words else label


def arm_name(trial: Trial, arm: int) -> str:
    """For a reader who has not seen the data. `arm` counts all the design's arms."""
    arms = trial.arms.whole
    if (meaning := arms.meanings[arm]) or (as_number(arms.labels[arm]) is None and arms.terms != (arms.column,)):
        return meaning or arms.labels[arm]
    if arms.terms == (arms.column,) or (not arm and as_number(arms.labels[0]) == 0):
        return "Treated" if arm else "Control"
    return f"Arm {arms.labels[arm]}" + " (control)" * (not arm)


def label_of(trial: Trial, column: str) -> str:
    return trial.variable_labels.get(column) or column


def row_label(trial: Trial, column: str, arm: ArmStatistics) -> str:
    """A count of ones says what a one is: "Sex: Female"."""
    meanings = {as_number(value): str(meaning) for value, meaning in trial.value_labels.get(column, {}).items()}
    label, one = label_of(trial, column), meanings.get(1.0) if arm.n_ones is not None else None
    return label if one is None or one.casefold() in ("yes", label.casefold()) else f"{label}: {one}"


def shown_arms(trial: Trial) -> list[int]:
    """The control, then the design's other arms in their declared order."""
    labels = trial.arms.whole.labels
    return [0, *sorted(range(1, len(labels)), key=lambda arm: trial.rank(trial.arms.column, labels[arm]))]


def shown_terms(trial: Trial) -> list[str]:
    return [trial.arms.whole.terms[arm - 1] for arm in shown_arms(trial)[1:]]


def term_label(trial: Trial, term: str) -> str:
    """With the arm's value label, unless the treatment is 0/1."""
    meaning = trial.arms.whole.meanings[trial.arms.whole.terms.index(term) + 1]
    return term if meaning is None or term == trial.arms.column else f"{term} ({meaning})"


def contrast_in_words(trial: Trial, is_ratio: bool = False) -> str:
    arms = trial.arms.whole
    *others, last = map(arms.describe, shown_arms(trial)[1:])
    treated = f"{', '.join(others)} and {last}, each" if others else last
    return f"{labelled(trial, arms.column)}: {treated} {'over' if is_ratio else 'minus'} {arms.describe(0)}"


def scale_in_words(trial: Trial, scale: str) -> str:
    if scale == "ratio":
        return "risk ratio" if trial.is_zero_one else "ratio of means"
    return scale.replace("_", " ")


def is_weighted(trial: Trial) -> bool:
    options = trial.request.options
    return bool(options.weights or options.cluster_size or options.estimand != "individual")


def estimand_in_words(trial: Trial) -> str:
    options = trial.request.options
    if options.cluster_size is not None:
        words = f"average effect with clusters weighted by {options.cluster_size}"
    elif options.estimand == "cluster":
        words = "average effect over clusters, each counting equally"
    elif options.estimand == "block":
        words = "average effect over blocks, each counting equally, as do its clusters"
    elif options.weights is None:
        return "average effect over individuals, each row counting equally"
    else:
        return f"average effect over individuals, with rows weighted by {options.weights}"
    return words if options.weights is None else f"{words}; within a cluster, rows are weighted by {options.weights}"


def design_in_words(trial: Trial) -> str:
    formula = trial.request.formula
    units = counted(len(trial.block), trial.noun)
    if trial.is_clustered:
        units = f"{units} ({':'.join(formula.cluster)})"
        units += ", with one row each," * (trial.nobs == trial.n_clusters)
    if not trial.is_blocked:
        return f"{units} randomized {'' if trial.is_clustered else 'one by one, '}without blocks"
    sizes = np.bincount(trial.block)
    blocks = f"{counted(trial.n_blocks, 'block')} ({':'.join(formula.block)})"
    return f"{units} randomized within {blocks} of {span(sizes.min(), sizes.max())} {trial.noun}s"
