"""Baseline differences between arms, and attrition."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from clusterate._analyses.balance_report import Attrition, Balance
from clusterate._analyses.choice import recommend
from clusterate._analyses.entries import Entry, already_warned, empty_entries, fit_entries, merge_notes
from clusterate._errors import DataError, DesignError
from clusterate._estimation.fit import check_cov_type, prepare_sample
from clusterate._formula import Expression, bind, parse_formula
from clusterate._formula.tokens import Token
from clusterate._inference.assignments import make_generator
from clusterate._inference.imbalance import joint_test
from clusterate._inference.randomization import in_value_order
from clusterate._limits import MAX_SUBGROUPS
from clusterate._reduction.cells import indicator_name, never_observed
from clusterate._reduction.groups import divide_or_zero
from clusterate._reduction.moments import Moments
from clusterate._reduction.request import Estimand, IncompleteBlocks, Options, Request, make_request
from clusterate._reduction.sample import make_sample
from clusterate._reduction.source import Source
from clusterate._reduction.trial import Trial


def balance(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    control: object = None,
    incomplete_blocks: IncompleteBlocks = "raise",
    cov_type: str = "design_bm",
    n_resamples: int = 9999,
    rng: Any = None,
) -> Balance:
    """Compare the arms at baseline, among all the rows that were randomized, and count who was lost.

    Give the analysis's own formula, ``"y ~ treat + x1 + x2 | block / cluster"``: its covariates are compared, and a
    row without the outcome counts as attrition. Before there is an outcome, write the baseline columns on the left:
    ``"x1 + x2 ~ treat | block / cluster"``. Differences use the estimator that `ate` would choose, and each column's
    own observed rows. The parameters are those of `ate`, and:

    Parameters
    ----------
    cov_type : {"design_bm", "design", "CR0", "CR1", "CR2"}
    n_resamples : int
        Random assignments for the joint test. If the design has no more than this, all are used.
    rng : int or numpy.random.Generator, optional
        A seed, for a reproducible joint test.
    """
    parsed, source, generator = parse_formula(formula), Source(data), make_generator(rng)
    options = Options(weights, estimand, cluster_size, False, control, "impute", incomplete_blocks)
    left = tuple((bind(outcome, source.columns),) for outcome in parsed.outcomes)
    # No model takes C(g) as an outcome, but it is a fair baseline column, so its role is checked under its bare name.
    outcomes = [
        Token(bound.columns[0], "name") if bound.categorical else token
        for token, (bound,) in zip(parsed.outcomes, left, strict=True)
    ]
    requests = [make_request(replace(parsed, outcomes=(outcome,)), options, source.columns) for outcome in outcomes]
    request = replace(requests[0], outcomes=(), covariates=requests[0].covariates or left)
    everyone = source.reduce(request)
    estimator = recommend(everyone)[0]._default_estimator
    check_cov_type(estimator, cov_type)

    entries: list[Entry] = []
    notes: list[tuple[str, list[str]]] = []
    for term in request.covariates:
        try:
            variables = list(_variables(source, request, everyone, term))
        except DesignError:
            reason = "No block has it observed in every arm." if everyone.is_blocked else "An arm lacks it throughout."
            entries += empty_entries(everyone, {"variable": ":".join(factor.name for factor in term)}, reason)
            continue
        for name, trial in variables:
            own, why = recommend(trial)
            entries += fit_entries(trial, own._default_estimator, cov_type, {"variable": name})
            own_notes = [note for note in trial.notes if note not in everyone.notes]
            if own._default_estimator != estimator:
                own_notes.append(f"The difference is by {own.__name__}, because among the observed rows {why}.")
            notes.append((name, own_notes))

    tests = []
    for arm, term_name in enumerate(everyone.arms.terms, start=1):
        sample = make_sample(replace(everyone, covariates=()), arm).aggregated()
        sample = prepare_sample(estimator, sample if everyone.is_clustered else in_value_order(sample), [])
        tests.append({"term": term_name, **joint_test(estimator, sample, n_resamples, generator)})

    followed = dict.fromkeys(column for (outcome,) in left for column in outcome.columns)
    attrition = [_attrition(source, request, column, cov_type) for column in followed]
    merged = merge_notes(notes)
    if not parsed.covariates:
        merged.append(
            "The formula has no covariates, so the columns on its left were compared as baseline columns. "
            "If they are outcomes, list the baseline columns after the treatment."
        )
    return Balance(everyone, estimator, cov_type, tuple(entries), tuple(tests), tuple(attrition), merged)


def _variables(
    source: Source, request: Request, everyone: Trial, term: tuple[Expression, ...]
) -> Iterator[tuple[str, Trial]]:
    """For each column of a term, the trial of its observed rows with that column as the outcome."""
    name, column = term[0].name, term[0].columns[0]
    is_bare = len(term) == 1 and term[0].code is None
    is_number = is_bare and name in everyone.covariates
    if is_number:
        # A category with one level is coded as zeros under its own name. Its share is one, not zero.
        own = everyone.moments.select([everyone.covariates.index(name)])
        is_number = bool(own.mean.any() or own.variance.any())
    if is_number and column not in everyone.tally.imputed:
        yield name, _as_outcome(everyone, own)
        return
    by = column if is_bare and not is_number else None
    if by is not None and sum(level.startswith(f"{name}[T.") for level in everyone.covariates) >= MAX_SUBGROUPS:
        raise DataError(f"{column!r} has over {MAX_SUBGROUPS} categories to compare. Merge some, or leave it out.")
    options = replace(request.options, missing="drop", incomplete_blocks="drop", by=by)
    with already_warned():
        trial = source.reduce(replace(request, covariates=(term,), options=options))
    if by is None:
        for position, name in enumerate(trial.covariates):
            yield name, _as_outcome(trial, trial.moments.select([position]))
    for label, members in trial.subgroups.items():
        yield f"{column} = {label}", _as_outcome(trial, _indicator(trial.moments, members))


def _as_outcome(trial: Trial, moments: Moments) -> Trial:
    return replace(trial, moments=moments, covariates=(), subgroups={})


def _indicator(everyone: Moments, members: Moments) -> Moments:
    """The moments of a column that is 1 in the rows of `members`. Every category gets one, the reference too."""
    share = divide_or_zero(members.all_totals[: len(everyone.totals)], everyone.totals)
    variance = None if everyone.covariances is None else np.maximum(share * (1 - share), 0.0)[..., None, None]
    return replace(everyone, means=share[:, None], covariances=variance)


def _attrition(source: Source, request: Request, column: str, cov_type: str) -> Attrition:
    """Imputing a column yields the indicator of its missing rows."""
    try:
        with already_warned():
            trial = source.reduce(replace(request, covariates=((Expression(column, (column,)),),)))
    except DataError as error:
        if error.args != never_observed(column).args:
            raise
        raise DataError(
            f"The outcome {column!r} is missing in every row. Until it is measured, write the baseline columns on the "
            "left, as in x1 + x2 ~ treat | block / cluster."
        ) from None
    if indicator_name(column) not in trial.covariates:
        return Attrition(column, trial, np.zeros(trial.n_clusters), ())
    trial = _as_outcome(trial, trial.moments.select([trial.covariates.index(indicator_name(column))]))
    unweighted_share = trial.moments.unweighted_mean[0]
    entries = fit_entries(trial, recommend(trial)[0]._default_estimator, cov_type, {"outcome": column})
    return Attrition(column, trial, np.rint(unweighted_share * trial.moments.count), tuple(entries))
