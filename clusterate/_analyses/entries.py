"""The rows of an impact or balance table: fitting effects that may not be estimable, and listing their samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from clusterate._design import Trial
from clusterate._design.rules import empty_arm
from clusterate._errors import ClusterateError, DataError, DesignError, headed, message_of
from clusterate._estimation import EffectScale, Estimator, check_cov_type
from clusterate._reporting import Table, numbers
from clusterate._results import EffectRow, prepare_trial, wording
from clusterate._results.trial_statistics import arm_statistics


def fit_entries(
    trial: Trial, estimator: Estimator, cov_type: str, labels: Mapping[str, str], scale: EffectScale = "difference"
) -> list[EffectRow]:
    """A row for each treated arm of the design, with its analysis or the reason that it has none."""
    check_cov_type(estimator, cov_type)
    if not trial.nobs:
        return failed_entries(trial, labels, DataError("It has no complete row to analyse.", kind="nothing_left"))
    arms = trial.arms
    control = arm_statistics(trial, 0)
    entries = []
    for label, term in zip(arms.whole.labels[1:], arms.whole.terms, strict=True):
        entry = EffectRow({**labels, "term": term}, control)
        if term in arms.terms:
            arm = arms.arm_of(term)
            entries.append(_fitted(entry, trial, arm, estimator, cov_type, scale))
        else:
            error = DesignError(empty_arm([label], arms, trial.tally))
            entries.append(replace(entry, error=error))
    return entries


def _fitted(
    entry: EffectRow, trial: Trial, arm: int, estimator: Estimator, cov_type: str, scale: EffectScale
) -> EffectRow:
    """The entry with as much as can be had: the arm's statistics, then its difference, then its analysis."""
    entry = replace(entry, treated=arm_statistics(trial, arm))
    try:
        prepared = prepare_trial(trial, estimator, [arm])
        if prepared.trial is not trial:  # the comparison dropped some blocks
            control = arm_statistics(prepared.trial, 0)
            entry = replace(entry, control=control, treated=arm_statistics(prepared.trial, arm))
        entry = replace(entry, difference=prepared.fits[0].effect)
        return replace(entry, analysis=prepared.analyse(cov_type, scale))
    except (DesignError, DataError) as error:
        if message_of(error).kind == "constant_outcome":
            entry = replace(entry, difference=0.0)
        # A copy, without the frames that the traceback would keep alive.
        return replace(entry, error=headed(error, ""))


def failed_entries(trial: Trial, labels: Mapping[str, str], error: ClusterateError) -> list[EffectRow]:
    """A row for each treated arm of the design, none of which has an estimate."""
    return [EffectRow({**labels, "term": term}, error=error) for term in trial.arms.whole.terms]


def crse_frame(entries: Sequence[EffectRow], alpha: float) -> pd.DataFrame:
    """The frame of compare_crse(): each entry's labels, and its effect under each variance."""
    rows = []
    for entry in entries:
        if entry.analysis is not None:
            rows += [{**entry.labels, **row} for row in entry.analysis.comparison(alpha)]
    if not rows:
        return pd.DataFrame(columns=list(entries[0].labels))
    return pd.DataFrame(rows)


def sample_cells(entry: EffectRow, scale: numbers.Scale, is_clustered: bool) -> list[str]:
    """Each arm's rows and, if there are any, clusters; then the degrees of freedom, and the CR1 and CR2 errors."""
    cells: list[str] = [numbers.count(entry.control.nobs), numbers.count(entry.treated.nobs)]
    if is_clustered:
        cells += [numbers.count(entry.control.n_clusters), numbers.count(entry.treated.n_clusters)]
    analysis = entry.analysis
    if analysis is None:
        return [*cells, numbers.ABSENT, numbers.ABSENT, numbers.ABSENT]
    df = numbers.degrees(analysis.dfs[0])
    return [*cells, df, scale(analysis.std_err(0, "CR1")), scale(analysis.std_err(0, "CR2"))]


def samples_table(rows: Sequence[Sequence[str]], subject: str, is_clustered: bool, has_icc: bool = False) -> Table:
    """The table of counts and robust errors that follows an impact or balance table.

    `rows` are a label and `sample_cells`, then the ICC if `has_icc`. `subject` ends the caption.
    """
    header = ["", "Control", "Treated"]
    spans = [("Rows", 2)]
    if is_clustered:
        header += ["Control", "Treated"]
        spans.append(("Clusters", 2))
    header += ["df", "CR1", "CR2"]
    spans += [("", 1), ("Std. err.", 2)]
    if has_icc:
        header.append("ICC")
        spans.append(("", 1))
    caption = f"Samples and {wording.robust_in_words(is_clustered)} standard errors{subject}"
    return Table(header, rows, wording.figures_right(header), caption, spans)
