"""The lasso stage of Schochet et al. (2021), section 7."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from clusterate._analyses.choice import recommend
from clusterate._analyses.entries import fit_entries
from clusterate._design import Column, Estimand, Floats, Groups, IncompleteBlocks, Ints, Mask, Missing, Options, Trial
from clusterate._errors import DesignError, FormulaError, check_count, check_flag, import_extra, warning_once
from clusterate._formula import parse_formula
from clusterate._inference import make_generator
from clusterate._rows.refusals import check_size
from clusterate._rows.source import read_trial

_N_PENALTIES = 50
_SMALLEST_PENALTY = 0.01  # as a share of the least that selects nothing


def select_covariates(
    formula: str,
    data: Any,
    *,
    interactions: bool = False,
    n_folds: int = 5,
    rng: Any = 0,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    control: object = None,
    missing: Missing = "drop",
    incomplete_blocks: IncompleteBlocks = "raise",
) -> str:
    """Choose among a formula's covariates by cross-validated lasso, and return the formula to fit.

    The lasso runs on weighted cluster means, with blocks and treatment unpenalised, at the largest penalty whose error
    is within one standard error of the least. A term stays whole if any of its columns is chosen, and the chosen
    columns use at most half of each comparison's degrees of freedom. Later intervals ignore the selection, and are
    too short when the candidates, products included, outnumber the clusters.

    It needs the "lasso" extra. The parameters are those of `ate`, and:

    Parameters
    ----------
    interactions : bool
        Offer the products of every two terms too. A chosen product brings both of its terms with it.
    n_folds : int
        Folds of the cross-validation. Many small blocks are held out whole; otherwise clusters are.
    rng : int or numpy.random.Generator, optional
        The seed of the folds. The default gives the same answer every time.
    """
    options = Options.of(locals())
    check_flag("interactions", interactions)
    check_count("n_folds", n_folds, 2, 1000)
    parsed, generator = parse_formula(formula), make_generator(rng)
    if not parsed.covariates:
        raise FormulaError("The formula has no covariates to choose from.", "List the candidates after the treatment.")
    with warning_once() as notes:
        whole = read_trial(formula, data, options, notes)
    trial = _without_empty_clusters(whole)
    if trial.n_clusters - trial.n_blocks - len(trial.arms.terms) < 2 * n_folds:
        raise DesignError(
            f"{trial.n_clusters} clusters in {trial.n_blocks} block(s) are too few for {n_folds}-fold "
            "cross-validation.",
            "Lower n_folds, or choose a covariate or two in advance.",
        )
    columns, owners = _candidates(trial, interactions)
    chosen = _lasso(trial, columns, owners, _folds(trial, n_folds, generator), partial(_can_be_fitted, whole))
    terms = [
        sum((parsed.covariates[term] for term in owner), ()) for owner in sorted(chosen, key=lambda o: (len(o), o))
    ]
    return str(replace(parsed, covariates=tuple({frozenset(t): tuple(dict.fromkeys(t)) for t in terms}.values())))


def _without_empty_clusters(trial: Trial) -> Trial:
    kept = np.flatnonzero(trial.moments.count)
    return replace(trial, design=trial.design.take(kept), moments=trial.moments.take(kept))


def _can_be_fitted(trial: Trial, chosen: set[tuple[int, ...]]) -> bool:
    """Whether the recommended analysis takes the chosen terms' own columns, in every comparison that it can make."""
    kept = [i for i, column in enumerate(trial.covariates) if (_term_of(column, trial),) in chosen]
    estimator, outcome = recommend(trial)[0]._default_estimator, trial.moments.positions("outcome")
    bare, adjusted = (
        fit_entries(replace(trial, moments=trial.moments.select([*columns, *outcome])), estimator, "design_bm", {})
        for columns in ([], kept)
    )
    return all(after.analysis or not before.analysis for before, after in zip(bare, adjusted, strict=True))


def _candidates(trial: Trial, interactions: bool) -> tuple[Floats, list[tuple[int, ...]]]:
    """Cluster means of the candidate columns, and the positions of the one or two terms that make each."""
    term_of = [_term_of(column, trial) for column in trial.covariates]
    owners: list[tuple[int, ...]] = [(term,) for term in term_of]
    covariates = trial.moments.only("covariate")
    mean = covariates.mean
    if not interactions:
        return mean, owners
    # A formula cannot cross a missing-value indicator with anything.
    crossed = [position for position, column in enumerate(trial.covariates) if column.marks_missing is None]
    check_size(len(crossed), 2 * len(crossed) ** 2 * trial.n_clusters)
    # Nor can it repeat a factor: x crossed with x:z is x:z again.
    factors = [set(trial.request.covariates[term]) for term in term_of]
    pairs = [(a, b) for a, b in combinations(crossed, 2) if factors[a].isdisjoint(factors[b])]
    first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    # The cluster mean of a product of centred columns is their covariance plus the product of their centred means.
    centred = mean - covariates.overall()[0][:, None]
    products = centred[first] * centred[second]
    if covariates.covariance is not None:
        products += covariates.covariance[:, first, second].T
    return np.vstack([mean, products]), owners + [tuple(sorted((term_of[a], term_of[b]))) for a, b in pairs]


def _term_of(column: Column, trial: Trial) -> int:
    """A missing-value indicator goes with the simplest term that uses its variable."""
    if column.term is not None:
        return column.term
    terms = trial.request.covariates
    users = (i for i, term in enumerate(terms) if any(column.marks_missing in factor.columns for factor in term))
    return min(users, key=lambda i: (len(terms[i]), -sum(len(factor.name) for factor in terms[i])))


def _folds(trial: Trial, n_folds: int, generator: np.random.Generator) -> Ints:
    """Small blocks stay in one fold, since what is left of a split one says little about its mean."""
    if trial.n_blocks >= n_folds and trial.n_clusters < 2 * n_folds * trial.n_blocks:
        return generator.permutation(trial.n_blocks)[trial.block] % n_folds
    # Rows have no labels, so their values fix their order.
    keys = () if trial.is_clustered else (trial.moments.weight, *trial.moments.mean, trial.arm)
    ordered = np.lexsort((np.arange(trial.n_clusters), *keys))
    draws = np.empty(trial.n_clusters)
    draws[ordered] = generator.random(trial.n_clusters)
    return np.argsort(np.lexsort((draws, trial.arm, trial.block))) % n_folds


def _without_design(trial: Trial, columns: Floats, is_fitted: Mask) -> Floats:
    """Root-weighted residuals on blocks and arms. A lasso on these leaves blocks and arms unpenalised.

    Their effects come from the clusters in `is_fitted`. Otherwise a block's residuals would add up to zero across
    folds, and a lasso that fits noise exactly would seem to predict. A block that is wholly held out has its own mean.
    """
    blocks, weight = Groups.of_sorted(trial.block), trial.moments.weight / trial.moments.weight.mean()
    in_block_mean = weight * (is_fitted | blocks.expand(blocks.sum(is_fitted) == 0))
    arms = (trial.arm == np.arange(1, len(trial.arms.labels))[:, None]) * 1.0
    arms, columns = ((x - blocks.expand(blocks.mean(x, in_block_mean))) * np.sqrt(weight) for x in (arms, columns))
    return columns - np.linalg.lstsq(arms[:, is_fitted].T, columns[:, is_fitted].T, rcond=None)[0].T @ arms


def _without_repeats(standardized: Floats) -> Ints:
    """The first of each set of columns that agree up to sign, between which a lasso would split one slope."""
    probe = np.sin(np.arange(1.0, standardized.shape[1] + 1) ** 2)
    signature = np.abs(standardized @ probe)
    order = np.argsort(signature, kind="stable")
    is_kept = np.ones(len(order), dtype=bool)
    for run in np.split(order, np.flatnonzero(np.diff(signature[order]) > 1e-8 * len(probe) ** 0.5) + 1):
        first, *others = np.sort(run)
        is_kept[others] = np.abs(standardized[others] @ standardized[first]) < (1 - 1e-12) * len(probe)
    return np.flatnonzero(is_kept)


def _largest_within_one_error(errors: Floats) -> int:
    """From (falling penalties, folds) errors. The least error keeps noise columns, which shorten the interval."""
    mean = errors.mean(axis=1)
    least = np.argmin(mean)
    return int(np.argmax(mean <= mean[least] + errors[least].std(ddof=1) / np.sqrt(errors.shape[1])))


def _path(columns: Floats, penalties: Floats) -> Floats:
    """(candidates, penalties) slopes of the last column on the others."""
    linear_model = import_extra("sklearn.linear_model", "lasso", "select_covariates()")
    from sklearn.exceptions import ConvergenceWarning

    # Only the smallest penalties converge slowly, and those overfit too much to be chosen.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        # scikit-learn draws a seed even for cyclic descent, from the global generator unless it is given one.
        return linear_model.lasso_path(columns[:-1].T, columns[-1], alphas=penalties, random_state=0)[1]


def _held_out_errors(trial: Trial, columns: Floats, penalties: Floats, is_held_out: Mask) -> Floats:
    residuals = _without_design(trial, columns, ~is_held_out)
    slopes, held_out = _path(residuals[:, ~is_held_out], penalties), residuals[:, is_held_out]
    return ((held_out[-1] - slopes.T @ held_out[:-1]) ** 2).mean(axis=1)


def _lasso(
    trial: Trial,
    columns: Floats,
    owners: list[tuple[int, ...]],
    folds: Ints,
    can_be_fitted: Callable[[set[tuple[int, ...]]], bool],
) -> set[tuple[int, ...]]:
    raw = np.vstack([columns, trial.outcome.mean[0]])
    residuals = _without_design(trial, raw, np.ones(trial.n_clusters, dtype=bool))
    spread = np.sqrt((residuals**2).mean(axis=1))
    spread = np.where(spread > 1e-11 * np.abs(raw).max(axis=1), spread, np.inf)[:, None]
    distinct = _without_repeats(residuals[:-1] / spread[:-1])
    raw, residuals = ((x / spread)[[*distinct, -1]] for x in (raw, residuals))
    largest = np.abs(residuals[:-1] @ residuals[-1]).max() / trial.n_clusters
    if not largest:
        return set()
    penalties = largest * np.geomspace(1 + 1e-9, _SMALLEST_PENALTY, _N_PENALTIES)
    errors = np.column_stack([_held_out_errors(trial, raw, penalties, folds == fold) for fold in np.unique(folds)])
    path = _path(residuals, penalties[: _largest_within_one_error(errors) + 1])
    arm_sizes = np.bincount(trial.arm)
    budget = (arm_sizes[0] + arm_sizes[1:].min() - trial.n_blocks - 1) // 2  # of the smallest comparison
    for slopes in path.T[::-1]:
        chosen = {owners[column] for column in distinct[slopes != 0]}
        chosen |= {(term,) for owner in chosen for term in owner}
        if sum(owner in chosen for owner in owners) <= budget and can_be_fitted(chosen):
            break
    return chosen
