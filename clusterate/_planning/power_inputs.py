"""The arguments of power(), estimated from baseline or pilot data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clusterate._design import Floats, Groups, Ints, Labels
from clusterate._design.arms import find_arms
from clusterate._design.labels import combine, representatives
from clusterate._errors import ClusterateError, DataError, DesignError, check_flag, warning_once
from clusterate._formula import require_column
from clusterate._messages import Message, counted, phrase, warning
from clusterate._planning.cluster_means import coded, numbers
from clusterate._planning.roster import Key, Roster, named_columns, read_roster
from clusterate._rows.encoding import encode

_ROUGH_DF = 30  # between clusters
_HIGHEST_R2, _LEAST_ICC = 0.99, 1e-4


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
    if (
        cluster is None
        or (outcome is None and (covariates or treatment))
        or (treatment is None and control is not None)
    ):
        raise ClusterateError(
            phrase("Name the {cluster}. {covariates} and {treatment} need an {outcome}, and {control} a {treatment}.")
        )
    with warning_once() as notes:
        roster = read_roster(data, cluster, block, notes)
        if outcome is None:
            return _sizes(np.bincount(roster.cluster), roster.blocks, same_clusters)
        y = numbers(roster, require_column(outcome, roster.table.positions, "outcome"), "outcome", notes)
        names = named_columns(roster.table, "covariates", covariates)
        x = np.reshape([values for name in names for values in coded(roster, name, notes).values()], (-1, len(y)))
        arm = _arms(roster, treatment, control)
        is_whole = ~np.isnan(y) & ~np.isnan(x).any(axis=0) & (arm >= 0)
        if not is_whole.all():
            notes.append(
                warning("missing_values", f"Left out {counted(int((~is_whole).sum()), 'row')} with missing values.")
            )
        rows = np.flatnonzero(is_whole)[np.argsort(roster.cluster[is_whole], kind="stable")]
        if len(rows) == len(np.unique(roster.cluster[rows])):
            raise DataError(
                "No cluster has two complete rows, so the ICC cannot be estimated.", "Give a row for each person."
            )
        if not (arm[rows] == 0).any():
            raise DataError("No row of the control arm is complete.", "Check the outcome and the covariates.")
        clusters = Groups.of_sorted(combine([roster.cluster[rows]], len(rows)))
        blocks = Groups.of_sorted(combine([roster.block[roster.cluster[rows][clusters.starts]]], len(clusters)))
        found = _variances(y[rows], x[:, rows], arm[rows], clusters, blocks, notes)
        if len(blocks) == 1:
            del found["block_sd"]
        return _sizes(clusters.sizes, blocks, same_clusters) | found


def _sizes(sizes: Ints, blocks: Groups, same_clusters: bool) -> dict[str, Any]:
    if same_clusters:
        return {"sizes": [own.tolist() for own in np.split(sizes, blocks.starts[1:])]}
    blocking = {"clusters_per_block": max(round(np.median(blocks.sizes)), 2)} if len(blocks) > 1 else {}
    return {"mean_size": float(sizes.mean()), "size_cv": float(sizes.std() / sizes.mean()), **blocking}


def _arms(roster: Roster, treatment: str | None, control: object) -> Ints:
    """Each row's, or -1."""
    arm = np.zeros(len(roster.rows), dtype=np.intp)
    if treatment is None:
        return arm
    labels = encode(roster.table.series(require_column(treatment, roster.table.positions, "treatment"))).take(
        roster.rows
    )
    is_known, meanings = labels.codes >= 0, roster.table.attrs.get("value_labels", {}).get(treatment, {})
    if not is_known.any():
        raise DataError(f"The treatment {treatment!r} is missing in every row.", phrase("Leave out {treatment}."))
    arm[~is_known], cluster = -1, roster.cluster[is_known]
    arm[is_known] = own = find_arms(treatment, Labels(labels.codes[is_known], labels.values), control, meanings)[1]
    if len(mixed := np.unique(cluster[own != own[representatives(cluster)][cluster]])):
        cause = f"The treatment {treatment!r} varies within clusters {roster.cluster_names.first_few(mixed)}."
        raise DesignError(cause, "Name the column of what was randomized as the cluster.")
    return arm


def _variances(
    y: Floats, x: Floats, arm: Ints, clusters: Groups, blocks: Groups, notes: list[Message]
) -> dict[str, Any]:
    arms = (arm == np.unique(arm)[1:, None]) * 1.0
    between, within, df, block_variance = _components(y, arms, clusters, blocks)
    if not between + within > 1e-20 * np.mean(y**2):
        raise DataError("The outcome does not vary within blocks.", "Check its column.")
    if df < _ROUGH_DF:
        cause = f"The ICC rests on {df} degrees of freedom between clusters, so it is rough."
        notes.append(warning("rough_icc", cause, "Check the power at a higher one too."))
    found: dict[str, Any] = {"icc": _clipped("icc", between / (between + within), 0, 1, notes)}
    is_binary = bool(np.isin(y, (0, 1)).all())
    found |= {"control_rate": float(y[arm == 0].mean())} if is_binary else {"sd": float(np.sqrt(between + within))}
    if len(x):
        # As in the analysis, a covariate has one slope for both levels.
        columns = _less_means(np.vstack([x, arms, y]), Groups(blocks.sum(clusters.sizes)))
        columns[: len(x)][np.abs(columns[: len(x)]).max(axis=1) <= 1e-12 * np.abs(x).max(axis=1)] = (
            0  # blocks absorb it
        )
        slopes = _solve(columns[:-1], columns[-1])[: len(x)]
        is_level = (x == clusters.expand(x[:, clusters.starts])).all(axis=1)
        adjusted, regressors = y - slopes[~is_level] @ x[~is_level], np.vstack([arms, x[is_level]])
        left_between, left_within, left_df, block_variance = _components(adjusted, regressors, clusters, blocks)
        found["r2_within"] = (
            _clipped("r2_within", 1 - left_within / within, -np.inf, _HIGHEST_R2, notes) if within else 0.0
        )
        if left_between > 0 and found["icc"] < _LEAST_ICC:  # a share of nothing could not express what is left
            found["icc"], between = _LEAST_ICC, _LEAST_ICC * (between + within)
        explained = 1 - left_between / between if between > 0 else 0.0
        found["r2_between"] = _clipped("r2_between", explained, -np.inf, _HIGHEST_R2, notes)
        if explained < -0.25:
            cause = "The covariates add variance between clusters, since their slopes differ between and within them."
            notes.append(warning("negative_r2", cause, "Add their cluster means as covariates, here and in the trial."))
        found["n_cluster_covariates"] = df - left_df
    return found | {"block_sd": float(np.sqrt(max(block_variance, 0)))}


def _less_means(columns: Floats, groups: Groups) -> Floats:
    return columns - groups.expand(groups.sum(columns) / groups.sizes)


def _solve(regressors: Floats, outcome: Floats) -> Floats:
    norms = np.linalg.norm(regressors, axis=1)
    norms[norms == 0] = 1
    return np.linalg.lstsq(regressors.T / norms, outcome, rcond=1e-9)[0] / norms


def _components(y: Floats, regressors: Floats, clusters: Groups, blocks: Groups) -> tuple[float, float, int, float]:
    """Henderson's third method: the variances between and within clusters, the first's df, and that of blocks."""
    size, m = clusters.sizes.astype(float), len(clusters)
    within = float((_less_means(y, clusters) ** 2).sum() / (len(y) - m))
    means = clusters.sum(np.vstack([regressors, y])) / size
    levels = blocks.mean(means, size)
    centred = (means - blocks.expand(levels)) * np.sqrt(size)
    varies = np.linalg.norm(centred[:-1], axis=1) > 1e-10 * np.linalg.norm(means[:-1] * np.sqrt(size), axis=1)
    z, outcome = centred[:-1][varies], centred[-1]
    basis, singular, _ = np.linalg.svd(z.T / np.linalg.norm(z, axis=1), full_matrices=False)
    basis = basis[:, singular > 1e-9]
    if (df := m - len(blocks) - basis.shape[1]) < 1:
        cause = "The blocks and cluster-level columns leave no degrees of freedom between clusters."
        raise DesignError(cause, "Use fewer covariates, or larger blocks.")
    slopes, share = _solve(z, outcome), size / blocks.expand(blocks.sum(size))
    residuals, leverage = outcome - slopes @ z, share + (basis**2).sum(axis=1)
    between = float((residuals @ residuals - df * within) / (size @ (1 - leverage)))
    noise = blocks.sum(share**2 * (max(between, 0) + within / size)).mean()
    spread = np.var(levels[-1] - slopes @ levels[:-1][varies], ddof=1) if len(blocks) > 1 else 0.0
    return between, within, df, float(spread - noise)


def _clipped(name: str, value: float, lowest: float, highest: float, notes: list[Message]) -> float:
    kept = float(np.clip(value, lowest, highest))
    if abs(kept - value) > 0.005:
        cause = f"The estimate of {name} was {value:.2f}, and was taken as {kept:g}."
        notes.append(warning("clipped", cause, "It is too uncertain to plan on alone: try a cautious value too."))
    return kept
