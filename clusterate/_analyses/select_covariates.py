"""The lasso stage of Schochet et al. (2021), section 7."""

import re
import warnings
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from clusterate._errors import DesignError, FormulaError, check_count, check_flag, import_extra
from clusterate._formula import parse_formula
from clusterate._inference.assignments import make_generator
from clusterate._reduction.cells import check_size
from clusterate._reduction.groups import Floats, Groups, Ints
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options
from clusterate._reduction.source import Source
from clusterate._reduction.trial import Trial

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

    The lasso runs on weighted cluster means, with blocks and treatment unpenalised. A term stays whole if any of its
    columns is chosen, and the chosen columns use at most half of the clusters' degrees of freedom. It needs the
    "lasso" extra. The parameters are those of every model (see `Model`), and:

    Parameters
    ----------
    interactions : bool
        Offer the products of every two terms too. A chosen product brings both of its terms with it.
    n_folds : int
        Folds of the cross-validation. Many small blocks are held out whole; otherwise clusters are.
    rng : int or numpy.random.Generator, optional
        The seed of the folds. The default gives the same answer every time.
    """
    check_flag("interactions", interactions)
    check_count("n_folds", n_folds, 2, 1000)
    parsed, generator = parse_formula(formula), make_generator(rng)
    if not parsed.covariates:
        raise FormulaError("The formula has no covariates to choose from. List the candidates after the treatment.")
    options = Options(weights, estimand, cluster_size, False, control, missing, incomplete_blocks)
    trial = Source(data).trial(parsed, options)
    if trial.n_clusters - trial.n_blocks - len(trial.arms.terms) < 2 * n_folds:
        raise DesignError(
            f"{trial.n_clusters} clusters in {trial.n_blocks} block(s) are too few for {n_folds}-fold "
            "cross-validation. Lower n_folds, or choose a covariate or two in advance."
        )
    columns, owners = _candidates(trial, interactions)
    chosen = _lasso(trial, columns, owners, _folds(trial, n_folds, generator))
    terms = [
        sum((parsed.covariates[term] for term in owner), ()) for owner in sorted(chosen, key=lambda o: (len(o), o))
    ]
    return str(replace(parsed, covariates=tuple({frozenset(t): tuple(dict.fromkeys(t)) for t in terms}.values())))


def _candidates(trial: Trial, interactions: bool) -> tuple[Floats, list[tuple[int, ...]]]:
    """Cluster means of the candidate columns, and the positions of the one or two terms that make each."""
    term_of = [_term_of(name, trial) for name in trial.covariates]
    singles = [column for column, term in enumerate(term_of) if term is not None]
    owners: list[Any] = [(term_of[column],) for column in singles]
    mean = trial.moments.mean
    if not interactions:
        return mean[singles], owners
    n_products = len(singles) * (len(singles) - 1) // 2
    check_size(len(singles), 4 * n_products * trial.n_clusters)
    pairs = [(a, b) for a, b in combinations(singles, 2) if term_of[a] != term_of[b]]
    first, second = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    # The cluster mean of a product of centred columns is their covariance plus the product of their centred means.
    centred = mean - trial.moments.overall()[0][:, None]
    products = centred[first] * centred[second]
    if trial.moments.covariance is not None:
        products += trial.moments.covariance[:, first, second].T
    return np.vstack([mean[singles], products]), owners + [tuple(sorted((term_of[a], term_of[b]))) for a, b in pairs]  # type: ignore[type-var]


def _term_of(column: str, trial: Trial) -> int | None:
    """formulaic names a column after its factors, each with an optional [level]."""
    terms = trial.request.covariates
    names = [":".join(factor.name for factor in term) for term in terms]
    if column in names:
        return names.index(column)
    for position in sorted(range(len(terms)), key=lambda position: len(terms[position])):
        factor = "(?:" + "|".join(re.escape(factor.name) for factor in terms[position]) + r")(?:\[(?:(?!\]:).)*\])?"
        if re.fullmatch(f"{factor}(?::{factor})*", column, flags=re.DOTALL):
            return position
    return None  # the missing-value indicator of a column that is used only inside an expression


def _folds(trial: Trial, n_folds: int, generator: np.random.Generator) -> Ints:
    """Once block means are taken out, a pair's clusters mirror each other, so small blocks must stay in one fold."""
    if trial.n_blocks >= n_folds and trial.n_clusters < 2 * n_folds * trial.n_blocks:
        return generator.permutation(trial.n_blocks)[trial.block] % n_folds
    # Rows have no labels, so their values fix their order.
    ordered = np.arange(trial.n_clusters) if trial.is_clustered else np.lexsort((*trial.moments.mean, trial.arm))
    draws = np.empty(trial.n_clusters)
    draws[ordered] = generator.random(trial.n_clusters)
    return np.argsort(np.lexsort((draws, trial.arm, trial.block))) % n_folds


def _without_design(trial: Trial, columns: Floats) -> Floats:
    """Root-weighted residuals on blocks and arms. A lasso on these leaves blocks and arms unpenalised."""
    blocks, weight = Groups.of_sorted(trial.block), trial.moments.weight / trial.moments.weight.mean()
    arms = (trial.arm == np.arange(1, len(trial.arms.labels))[:, None]) * 1.0
    arms, columns = ((x - blocks.expand(blocks.mean(x, weight))) * np.sqrt(weight) for x in (arms, columns))
    return columns - np.linalg.lstsq(arms.T, columns.T, rcond=None)[0].T @ arms


def _lasso(trial: Trial, columns: Floats, owners: list[tuple[int, ...]], folds: Ints) -> set[tuple[int, ...]]:
    linear_model = import_extra("sklearn.linear_model", "lasso", "select_covariates()")
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.model_selection import PredefinedSplit

    raw = np.vstack([columns, trial.moments.mean[-1]])
    residuals = _without_design(trial, raw)
    spread = np.sqrt((residuals**2).mean(axis=1))
    standardized = residuals / np.where(spread > 1e-11 * np.abs(raw).max(axis=1), spread, np.inf)[:, None]
    x, y = standardized[:-1].T, standardized[-1]
    largest = np.abs(y @ x).max(initial=0.0) / len(y)
    if not largest:
        return set()
    penalties = largest * np.geomspace(1 + 1e-9, _SMALLEST_PENALTY, _N_PENALTIES)
    with warnings.catch_warnings():
        # Only the smallest penalties converge slowly, and they are ruled out below for choosing too many columns.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn draws a seed even for cyclic descent, from the global generator unless it is given one.
        search = linear_model.LassoCV(alphas=penalties, cv=PredefinedSplit(folds), fit_intercept=False, random_state=0)
        errors = search.fit(x, y).mse_path_.mean(axis=1)
        path = linear_model.lasso_path(x, y, alphas=penalties, random_state=0)[1]
    budget = (trial.n_clusters - trial.n_blocks - len(trial.arms.terms)) // 2
    for best in np.argsort(errors, kind="stable"):
        chosen = {owners[column] for column in np.flatnonzero(path[:, best])}
        chosen |= {(term,) for owner in chosen for term in owner}
        if sum(owner in chosen for owner in owners) <= budget:
            break
    return chosen
