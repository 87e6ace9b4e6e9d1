"""The lasso stage of Schochet et al. (2021), section 7."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain, combinations
from typing import Any

import numpy as np

from clusterate._analyses.choice import recommend
from clusterate._analyses.entries import fit_entries
from clusterate._design import Column, Estimand, Floats, IncompleteBlocks, Ints, Mask, Missing, Options, Trial
from clusterate._errors import DesignError, FormulaError, check_count, check_flag, import_extra, warning_once
from clusterate._formula import Formula, parse_formula
from clusterate._inference import make_generator
from clusterate._rows.refusals import check_size
from clusterate._rows.source import read_trial

# A term on offer: the position of one of the formula's terms, or those of two whose product it is.
Candidate = tuple[int, ...]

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
    parsed = parse_formula(formula)
    generator = make_generator(rng)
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
    columns, candidate_of_column = _candidates(trial, interactions)
    folds = _folds(trial, n_folds, generator)
    chosen = _choose(trial, columns, candidate_of_column, folds, partial(_can_be_fitted, whole))
    return str(_with_covariates(parsed, chosen))


def _with_covariates(formula: Formula, chosen: set[Candidate]) -> Formula:
    """The formula with only the chosen terms: its own in their order, and then the products, each once."""
    terms = {}
    for candidate in sorted(chosen, key=lambda candidate: (len(candidate), candidate)):
        factors = list(chain.from_iterable(formula.covariates[position] for position in candidate))
        terms[frozenset(factors)] = tuple(dict.fromkeys(factors))
    return replace(formula, covariates=tuple(terms.values()))


def _without_empty_clusters(trial: Trial) -> Trial:
    kept = np.flatnonzero(trial.moments.count)
    return replace(trial, design=trial.design.take(kept), moments=trial.moments.take(kept))


def _can_be_fitted(trial: Trial, chosen: set[Candidate]) -> bool:
    """Whether the recommended analysis takes the chosen terms' own columns, in every comparison that it can make."""
    kept = [position for position, column in enumerate(trial.covariates) if (_term_of(column, trial),) in chosen]
    estimator = recommend(trial)[0]._default_estimator
    outcome = trial.moments.positions("outcome")

    def is_fitted_with(columns: list[int]) -> list[bool]:
        """For each comparison, whether it has an analysis with these covariate columns."""
        narrowed = replace(trial, moments=trial.moments.select([*columns, *outcome]))
        return [entry.analysis is not None for entry in fit_entries(narrowed, estimator, "design_bm", {})]

    unadjusted = is_fitted_with([])
    adjusted = is_fitted_with(kept)
    return all(after or not before for before, after in zip(unadjusted, adjusted, strict=True))


def _candidates(trial: Trial, interactions: bool) -> tuple[Floats, list[Candidate]]:
    """(columns, clusters) means of every column on offer, and the candidate that each column belongs to."""
    term_of = [_term_of(column, trial) for column in trial.covariates]
    candidates: list[Candidate] = [(term,) for term in term_of]
    covariates = trial.moments.only("covariate")
    means = covariates.mean
    if not interactions:
        return means, candidates

    # A formula cannot cross a missing-value indicator with anything.
    crossed = [position for position, column in enumerate(trial.covariates) if column.marks_missing is None]
    check_size(len(crossed), 2 * len(crossed) ** 2 * trial.n_clusters)
    # Nor can it repeat a factor: x crossed with x:z is x:z again.
    factors = [set(trial.request.covariates[term]) for term in term_of]
    pairs = [(a, b) for a, b in combinations(crossed, 2) if factors[a].isdisjoint(factors[b])]
    for a, b in pairs:
        candidates.append(tuple(sorted((term_of[a], term_of[b]))))

    # The cluster mean of a product of centred columns is their covariance plus the product of their centred means.
    first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    overall_means, _ = covariates.overall()
    centred = means - overall_means[:, None]
    products = centred[first] * centred[second]
    if covariates.covariance is not None:
        products += covariates.covariance[:, first, second].T
    return np.vstack([means, products]), candidates


def _term_of(column: Column, trial: Trial) -> int:
    """The position of a column's term. A missing-value indicator goes with the simplest term that uses its variable."""
    if column.term is not None:
        return column.term
    ranks = {}
    for position, term in enumerate(trial.request.covariates):
        if any(column.marks_missing in factor.columns for factor in term):
            text_length = sum(len(factor.name) for factor in term)
            ranks[position] = (len(term), -text_length)  # the fewest factors, and then the longest text
    return min(ranks, key=lambda position: ranks[position])


def _folds(trial: Trial, n_folds: int, generator: np.random.Generator) -> Ints:
    """Each cluster's fold. Clusters are shuffled within each block and arm, and then dealt to the folds in turn.

    Small blocks are dealt whole instead, since what is left of a split one says little about its mean.
    """
    has_many_small_blocks = trial.n_blocks >= n_folds and trial.n_clusters < 2 * n_folds * trial.n_blocks
    if has_many_small_blocks:
        return generator.permutation(trial.n_blocks)[trial.block] % n_folds

    order = np.arange(trial.n_clusters)
    if not trial.is_clustered:  # rows have no labels, so their values fix their order
        order = np.lexsort((order, trial.moments.weight, *trial.moments.mean, trial.arm))
    draws = np.empty(trial.n_clusters)
    draws[order] = generator.random(trial.n_clusters)
    shuffled = np.lexsort((draws, trial.arm, trial.block))
    return np.argsort(shuffled) % n_folds


def _choose(
    trial: Trial,
    columns: Floats,
    candidate_of_column: list[Candidate],
    folds: Ints,
    can_be_fitted: Callable[[set[Candidate]], bool],
) -> set[Candidate]:
    """The candidates that the lasso keeps at the cross-validated penalty.

    The penalty is raised until they can be fitted, with at most half of the smallest comparison's degrees of freedom.
    """
    distinct, scaled, residuals = _standardize(trial, columns)
    penalty_for_none = np.abs(residuals[:-1] @ residuals[-1]).max() / trial.n_clusters
    if not penalty_for_none:
        return set()
    penalties = penalty_for_none * np.geomspace(1 + 1e-9, _SMALLEST_PENALTY, _N_PENALTIES)
    errors = np.column_stack([_held_out_errors(trial, scaled, penalties, folds == fold) for fold in np.unique(folds)])
    path = _lasso_path(residuals, penalties[: _largest_within_one_error(errors) + 1])

    arm_sizes = np.bincount(trial.arm)
    most_columns = (arm_sizes[0] + arm_sizes[1:].min() - trial.n_blocks - 1) // 2
    for slopes in path.T[::-1]:
        chosen = set()
        for column in distinct[slopes != 0]:
            candidate = candidate_of_column[column]
            chosen.add(candidate)
            chosen.update((term,) for term in candidate)  # a product brings both of its terms
        chosen_columns = [candidate for candidate in candidate_of_column if candidate in chosen]
        if len(chosen_columns) <= most_columns and can_be_fitted(chosen):
            break
    return chosen


def _standardize(trial: Trial, columns: Floats) -> tuple[Ints, Floats, Floats]:
    """The positions of the distinct columns; those columns, with the outcome last; and their residuals on the design.

    Both are in units of the residuals' root mean square. A column that blocks and arms explain wholly becomes zero.
    """
    values = np.vstack([columns, trial.outcome.mean[0]])
    residuals = _residuals_on_design(trial, values, np.ones(trial.n_clusters, dtype=bool))
    spread = np.sqrt((residuals**2).mean(axis=1))
    varies = spread > 1e-11 * np.abs(values).max(axis=1)
    spread = np.where(varies, spread, np.inf)[:, None]
    values = values / spread
    residuals = residuals / spread

    distinct = _distinct_columns(residuals[:-1])
    with_outcome = [*distinct, -1]
    return distinct, values[with_outcome], residuals[with_outcome]


def _residuals_on_design(trial: Trial, columns: Floats, is_fitted: Mask) -> Floats:
    """Root-weighted residuals on blocks and arms. A lasso on these leaves blocks and arms unpenalised.

    Their effects come from the clusters in `is_fitted`. Otherwise a block's residuals would add up to zero across
    folds, and a lasso that fits noise exactly would seem to predict. A block that is wholly held out has its own mean.
    """
    blocks = trial.design.blocks
    weight = trial.moments.weight / trial.moments.weight.mean()
    is_in_held_out_block = blocks.expand(blocks.sum(is_fitted) == 0)
    weight_in_block_mean = np.where(is_fitted | is_in_held_out_block, weight, 0.0)

    def within_blocks(values: Floats) -> Floats:
        return (values - blocks.expand(blocks.mean(values, weight_in_block_mean))) * np.sqrt(weight)

    treatment_arms = np.arange(1, len(trial.arms.labels))
    arm_dummies = within_blocks((trial.arm == treatment_arms[:, None]).astype(float))
    centred = within_blocks(columns)
    arm_effects = np.linalg.lstsq(arm_dummies[:, is_fitted].T, centred[:, is_fitted].T, rcond=None)[0]
    return centred - arm_effects.T @ arm_dummies


def _distinct_columns(standardized: Floats) -> Ints:
    """The first of each set of columns that agree up to sign, between which a lasso would split one slope.

    Such columns have the same product with any vector, up to sign. So only those that are alike in it are compared.
    """
    n_columns, n_clusters = standardized.shape
    probe = np.sin(np.arange(1.0, n_clusters + 1) ** 2)
    signature = np.abs(standardized @ probe)
    order = np.argsort(signature, kind="stable")
    run_starts = np.flatnonzero(np.diff(signature[order]) > 1e-8 * n_clusters**0.5) + 1
    is_kept = np.ones(n_columns, dtype=bool)
    for run in np.split(order, run_starts):
        first, *others = np.sort(run)
        is_kept[others] = np.abs(standardized[others] @ standardized[first]) < (1 - 1e-12) * n_clusters
    return np.flatnonzero(is_kept)


def _held_out_errors(trial: Trial, columns: Floats, penalties: Floats, is_held_out: Mask) -> Floats:
    """For each penalty, the mean squared error in the held-out clusters of a lasso that is fitted to the others."""
    residuals = _residuals_on_design(trial, columns, ~is_held_out)
    slopes = _lasso_path(residuals[:, ~is_held_out], penalties)
    held_out = residuals[:, is_held_out]
    predictions = slopes.T @ held_out[:-1]
    return ((held_out[-1] - predictions) ** 2).mean(axis=1)


def _largest_within_one_error(errors: Floats) -> int:
    """The position of the largest penalty whose mean error is within one standard error of the least.

    `errors` is (falling penalties, folds). The least error itself keeps noise columns, which shorten the interval.
    """
    mean_errors = errors.mean(axis=1)
    best = np.argmin(mean_errors)
    std_err = errors[best].std(ddof=1) / np.sqrt(errors.shape[1])
    return int(np.argmax(mean_errors <= mean_errors[best] + std_err))


def _lasso_path(columns: Floats, penalties: Floats) -> Floats:
    """(columns, penalties) slopes of the last column on the others."""
    linear_model = import_extra("sklearn.linear_model", "lasso", "select_covariates()")
    from sklearn.exceptions import ConvergenceWarning

    # Only the smallest penalties converge slowly, and those overfit too much to be chosen.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        # scikit-learn draws a seed even for cyclic descent, from the global generator unless it is given one.
        return linear_model.lasso_path(columns[:-1].T, columns[-1], alphas=penalties, random_state=0)[1]
