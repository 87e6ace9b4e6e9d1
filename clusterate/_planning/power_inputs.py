"""The arguments of power(), estimated from baseline or pilot data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clusterate._design import Floats, Groups, Ints, Labels
from clusterate._design.arms import find_arms
from clusterate._design.labels import combine, representatives
from clusterate._errors import ClusterateError, DataError, DesignError, check_flag, warning_once
from clusterate._formula import require_column
from clusterate._messages import Message, counted, phrase, warning
from clusterate._planning.baseline import less_group_means, read_covariate, read_numbers
from clusterate._planning.roster import Key, Roster, named_columns, names_nothing, read_roster, value_labels
from clusterate._rows.encoding import encode
from clusterate._rows.gate import check_treatment
from clusterate._rows.missing_codes import unanswered_labels_in

_ROUGH_DF = 30  # between clusters
_MANY_SPLIT = 8  # pairs of people who all differ; chance gives that under 1% of the time
_HIGHEST_R2 = 0.99
_LEAST_ICC = 1e-4


@dataclass(frozen=True, eq=False)
class CompleteRows:
    """The rows that have an outcome, every covariate and an arm, sorted by block and cluster."""

    outcome: Floats
    covariates: Floats  # (columns, rows)
    arm: Ints  # 0 is the control
    clusters: Groups  # of rows
    blocks: Groups  # of clusters


@dataclass(frozen=True)
class VarianceComponents:
    """Estimated variances. Those between clusters and between blocks can be negative."""

    within: float  # between the rows of a cluster
    between: float  # between the clusters of a block
    between_df: int
    between_blocks: float

    @property
    def total(self) -> float:
        """The variance of a row within its block."""
        return self.between + self.within


def power_inputs(
    data: Any,
    *,
    cluster: str | Sequence[str],
    outcome: str | None = None,
    block: Key = None,
    covariates: Key = None,
    treatment: str | None = None,
    control: object = None,
    same_clusters: bool = False,
) -> dict[str, Any]:
    """Estimate the arguments of `power` from baseline or pilot data, as in ``cl.power(effect=2, power=0.8, **inputs)``.

    Parameters
    ----------
    data : table or path
        With a row for each person. `cluster` and `block` are as in `assign`.
    outcome : str, optional
        A measure like the trial's outcome. Without one, only the sizes are given.
    covariates : str or list of str, optional
        The columns, numeric or categorical, that the trial's analysis will adjust for.
    treatment, control : optional
        For a pilot trial: the arm's column, whose effect is then taken out, and the control's label, as in `ate`.
    same_clusters : bool
        Whether the trial will randomize these very clusters, in these blocks.

    Returns
    -------
    dict
        mean_size, size_cv and, with blocks, their median clusters_per_block; or for the same clusters, sizes. With an
        outcome, also icc; sd, or control_rate if it is 0/1; with blocks, block_sd; and with covariates, r2_within,
        r2_between and n_cluster_covariates. Rows that lack a value are left out.
    """
    check_flag("same_clusters", same_clusters)
    needs_outcome = treatment is not None or not names_nothing(covariates)
    if cluster is None or (outcome is None and needs_outcome) or (treatment is None and control is not None):
        raise ClusterateError(
            phrase("Name the {cluster}. {covariates} and {treatment} need an {outcome}, and {control} a {treatment}.")
        )
    with warning_once() as notes:
        roster = read_roster(data, cluster, block, notes)
        if outcome is None:
            return _size_inputs(np.bincount(roster.cluster), roster.blocks, same_clusters)

        outcome_column = require_column(outcome, roster.table.positions, "outcome")
        y = read_numbers(roster, outcome_column, "outcome", notes)
        x = _read_covariates(roster, covariates, notes)
        arm = _read_arms(roster, treatment, control, notes)
        rows = _complete_rows(roster, y, x, arm, notes)
        return _size_inputs(rows.clusters.sizes, rows.blocks, same_clusters) | _variance_inputs(rows, notes)


def _read_covariates(roster: Roster, covariates: Key, notes: list[Message]) -> Floats:
    """(columns, rows) numbers and dummies, with NaN where a value is missing."""
    columns: list[Floats] = []
    for name in named_columns(roster.table, "covariates", covariates):
        columns.extend(read_covariate(roster, name, notes).values())
    return np.reshape(columns, (-1, len(roster.rows)))


def _read_arms(roster: Roster, treatment: str | None, control: object, notes: list[Message]) -> Ints:
    """Each row's arm: 0 for the control, and -1 where it is missing. Without a treatment, every row is a control."""
    if treatment is None:
        return np.zeros(len(roster.rows), dtype=np.intp)

    column = require_column(treatment, roster.table.positions, "treatment")
    labels = encode(roster.table.series(column)).take(roster.rows)
    is_known = labels.codes >= 0
    if not is_known.any():
        raise DataError(f"The treatment {treatment!r} is missing in every row.", phrase("Leave out {treatment}."))
    meanings = value_labels(roster.table, column)
    notes += check_treatment(column, labels, control)
    notes += unanswered_labels_in(column, labels, meanings)
    _, known_arm = find_arms(treatment, Labels(labels.codes[is_known], labels.values), control, meanings)

    cluster = roster.cluster[is_known]
    arm_of_cluster = known_arm[representatives(cluster)]
    mixed = np.unique(cluster[known_arm != arm_of_cluster[cluster]])
    if len(mixed):
        cause = f"The treatment {treatment!r} varies within clusters {roster.cluster_names.first_few(mixed)}."
        raise DesignError(cause, "Name the column of what was randomized as the cluster.")

    arm = np.full(len(roster.rows), -1, dtype=np.intp)
    arm[is_known] = known_arm
    return arm


def _complete_rows(roster: Roster, y: Floats, x: Floats, arm: Ints, notes: list[Message]) -> CompleteRows:
    """The rows that lack no value. Clusters and blocks that have no such row drop out."""
    is_complete = ~np.isnan(y) & ~np.isnan(x).any(axis=0) & (arm >= 0)
    n_incomplete = int((~is_complete).sum())
    if n_incomplete:
        notes.append(warning("missing_values", f"Left out {counted(n_incomplete, 'row')} with missing values."))

    rows = np.flatnonzero(is_complete)
    rows = rows[np.argsort(roster.cluster[rows], kind="stable")]
    cluster_of_row = roster.cluster[rows]
    if len(rows) == len(np.unique(cluster_of_row)):
        cause = "No cluster has two complete rows, so the ICC cannot be estimated."
        raise DataError(cause, "Give a row for each person.")
    if not (arm[rows] == 0).any():
        raise DataError("No row of the control arm is complete.", "Check the outcome and the covariates.")

    clusters = Groups.of_sorted(combine([cluster_of_row], len(rows)))
    block_of_cluster = roster.block[cluster_of_row[clusters.starts]]
    blocks = Groups.of_sorted(combine([block_of_cluster], len(clusters)))
    return CompleteRows(y[rows], x[:, rows], arm[rows], clusters, blocks)


def _size_inputs(sizes: Ints, blocks: Groups, same_clusters: bool) -> dict[str, Any]:
    """The arguments of power() that describe the sizes of the clusters and of the blocks."""
    if same_clusters:
        return {"sizes": [in_block.tolist() for in_block in np.split(sizes, blocks.starts[1:])]}
    inputs = {"mean_size": float(sizes.mean()), "size_cv": float(sizes.std() / sizes.mean())}
    if len(blocks) > 1:
        inputs["clusters_per_block"] = max(round(np.median(blocks.sizes)), 2)
    return inputs


def _variance_inputs(rows: CompleteRows, notes: list[Message]) -> dict[str, Any]:
    """The arguments of power() that describe the outcome's variance, once the arms' effects are taken out."""
    y = rows.outcome
    _refuse_frequencies(rows)
    arm_dummies = (rows.arm == np.unique(rows.arm)[1:, None]).astype(float)
    variances = _variance_components(y, arm_dummies, rows.clusters, rows.blocks)
    if not variances.total > 1e-20 * np.mean(y**2):
        raise DataError("The outcome does not vary within blocks.", "Check its column.")
    if variances.between_df < _ROUGH_DF:
        cause = f"The ICC rests on {variances.between_df} degrees of freedom between clusters, so it is rough."
        notes.append(warning("rough_icc", cause, "Check the power at a higher one too."))

    icc = _clipped("icc", variances.between / variances.total, 0, 1, notes)
    inputs: dict[str, Any] = {"icc": icc}
    is_binary = np.isin(y, (0, 1)).all()
    if is_binary:
        inputs["control_rate"] = float(y[rows.arm == 0].mean())
    else:
        inputs["sd"] = float(np.sqrt(variances.total))

    unexplained = variances
    if len(rows.covariates):
        unexplained = _adjusted_components(rows, arm_dummies)
        inputs |= _covariate_inputs(variances, unexplained, icc, notes)
    if len(rows.blocks) > 1:
        inputs["block_sd"] = float(np.sqrt(max(unexplained.between_blocks, 0)))
    return inputs


def _refuse_frequencies(rows: CompleteRows) -> None:
    """Refuse a table of a 0/1 outcome's frequencies, whose rows would pass for two people a cluster."""
    sizes = rows.clusters.sizes
    if sizes.max() > 2 or not np.isin(rows.outcome, (0, 1)).all():
        return
    n_ones = rows.clusters.sum(rows.outcome)[sizes == 2]
    if len(n_ones) >= _MANY_SPLIT and (n_ones == 1).all():
        cause = "Every cluster of two rows has one 0 and one 1, so the rows look like a table of frequencies."
        raise DataError(cause, "Give a row for each person, by repeating each row as often as its count.")


def _adjusted_components(rows: CompleteRows, arm_dummies: Floats) -> VarianceComponents:
    """The variances that the covariates leave. As in the analysis, a covariate has one slope for both levels."""
    x = rows.covariates
    clusters = rows.clusters
    rows_by_block = Groups(rows.blocks.sum(clusters.sizes))
    centred = less_group_means(np.vstack([x, arm_dummies, rows.outcome]), rows_by_block)
    is_absorbed_by_blocks = np.abs(centred[: len(x)]).max(axis=1) <= 1e-12 * np.abs(x).max(axis=1)
    centred[np.flatnonzero(is_absorbed_by_blocks)] = 0
    slopes = _least_squares(centred[:-1], centred[-1])[: len(x)]

    # Cluster-level covariates stay as regressors, so that each costs its degree of freedom.
    is_cluster_level = (x == clusters.expand(x[:, clusters.starts])).all(axis=1)
    adjusted = rows.outcome - slopes[~is_cluster_level] @ x[~is_cluster_level]
    regressors = np.vstack([arm_dummies, x[is_cluster_level]])
    return _variance_components(adjusted, regressors, clusters, rows.blocks)


def _covariate_inputs(
    before: VarianceComponents, after: VarianceComponents, icc: float, notes: list[Message]
) -> dict[str, Any]:
    """The arguments of power() that describe the covariates, from the variances before and after adjusting for them.

    They include a higher ICC where `icc` is too near zero: a share of nothing could not express what is left.
    """
    inputs: dict[str, Any] = {"r2_within": 0.0}
    if before.within:
        inputs["r2_within"] = _clipped("r2_within", 1 - after.within / before.within, -np.inf, _HIGHEST_R2, notes)

    between = before.between
    if after.between > 0 and icc < _LEAST_ICC:
        inputs["icc"] = _LEAST_ICC
        between = _LEAST_ICC * before.total
    r2_between = 0.0
    if between > 0:
        r2_between = 1 - after.between / between
    inputs["r2_between"] = _clipped("r2_between", r2_between, -np.inf, _HIGHEST_R2, notes)
    if r2_between < -0.25:
        cause = "The covariates add variance between clusters, since their slopes differ between and within them."
        notes.append(warning("negative_r2", cause, "Add their cluster means as covariates, here and in the trial."))

    inputs["n_cluster_covariates"] = before.between_df - after.between_df
    return inputs


def _variance_components(y: Floats, regressors: Floats, clusters: Groups, blocks: Groups) -> VarianceComponents:
    """The variances of `y` after blocks and (columns, rows) cluster-level regressors, by Henderson's third method."""
    sizes = clusters.sizes.astype(float)
    n_clusters = len(clusters)
    within = float((less_group_means(y, clusters) ** 2).sum() / (len(y) - n_clusters))

    # Regress the cluster means on the blocks, and on the regressors that vary within blocks, weighting by size.
    means = clusters.sum(np.vstack([regressors, y])) / sizes
    block_means = blocks.mean(means, sizes)
    centred = (means - blocks.expand(block_means)) * np.sqrt(sizes)
    varies = np.linalg.norm(centred[:-1], axis=1) > 1e-10 * np.linalg.norm(means[:-1] * np.sqrt(sizes), axis=1)
    centred_regressors = centred[:-1][varies]
    centred_outcome = centred[-1]
    basis = _orthonormal_basis(centred_regressors)
    df = n_clusters - len(blocks) - basis.shape[1]
    if df < 1:
        cause = "The blocks and cluster-level columns leave no degrees of freedom between clusters."
        raise DesignError(cause, "Use fewer covariates, or larger blocks.")
    slopes = _least_squares(centred_regressors, centred_outcome)
    residuals = centred_outcome - slopes @ centred_regressors

    # The residual sum of squares has the expectation df * within + sum(size * (1 - leverage)) * between.
    share_of_block = sizes / blocks.expand(blocks.sum(sizes))
    leverage = share_of_block + (basis**2).sum(axis=1)
    between = float((residuals @ residuals - df * within) / (sizes @ (1 - leverage)))

    # The blocks' adjusted means also vary because their clusters and rows do.
    sampling_variance = blocks.sum(share_of_block**2 * (max(between, 0) + within / sizes)).mean()
    observed_variance = 0.0
    if len(blocks) > 1:
        adjusted_block_means = block_means[-1] - slopes @ block_means[:-1][varies]
        observed_variance = float(np.var(adjusted_block_means, ddof=1))
    return VarianceComponents(within, between, df, float(observed_variance - sampling_variance))


def _orthonormal_basis(regressors: Floats) -> Floats:
    """(units, rank) orthonormal columns that span the (regressors, units) array, whatever its scales."""
    unit_length = regressors.T / np.linalg.norm(regressors, axis=1)
    basis, singular_values, _ = np.linalg.svd(unit_length, full_matrices=False)
    return basis[:, singular_values > 1e-9]


def _least_squares(regressors: Floats, outcome: Floats) -> Floats:
    """The slopes on (regressors, units). Each regressor is scaled first, so that the rank ignores their scales."""
    norms = np.linalg.norm(regressors, axis=1)
    norms[norms == 0] = 1
    return np.linalg.lstsq(regressors.T / norms, outcome, rcond=1e-9)[0] / norms


def _clipped(name: str, estimate: float, lowest: float, highest: float, notes: list[Message]) -> float:
    """The estimate, brought within its limits. A warning says so if that shows in two decimals."""
    clipped = float(np.clip(estimate, lowest, highest))
    if abs(clipped - estimate) > 0.005:
        cause = f"The estimate of {name} was {estimate:.2f}, and was taken as {clipped:g}."
        notes.append(warning("clipped", cause, "It is too uncertain to plan on alone: try a cautious value too."))
    return clipped
