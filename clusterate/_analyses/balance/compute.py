"""The figures of balance()."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from clusterate._analyses.choice import recommend
from clusterate._analyses.entries import EffectRow, failed_entries, fit_entries
from clusterate._design import (
    Column,
    Floats,
    IncompleteBlocks,
    Moments,
    Options,
    Request,
    Trial,
    divide_or_zero,
    make_request,
    make_sample,
)
from clusterate._errors import ClusterateError, DataError, DesignError, message_of
from clusterate._estimation import Estimator, check_cov_type
from clusterate._formula import Expression, Token, bind, parse_formula
from clusterate._inference import make_generator, with_seed
from clusterate._inference.imbalance import joint_test
from clusterate._inference.randomization import in_value_order
from clusterate._limits import MAX_SUBGROUPS
from clusterate._messages import Message, Voice, in_python, merge_alike, merge_notes
from clusterate._models.fixed_effects import FixedEffectsATE
from clusterate._results.describe import label_of
from clusterate._rows.source import Source


@dataclass(frozen=True, eq=False)
class Attrition:
    column: str
    trial: Trial
    lost: Floats  # rows of each cluster that lack the column
    entries: tuple[EffectRow, ...]  # each arm's difference from control; none if no row is lost

    def rows(self) -> Iterator[dict[str, Any]]:
        trial = self.trial
        for arm in range(len(trial.arms.labels)):
            size, lost = trial.moments.count[trial.arm == arm], self.lost[trial.arm == arm]
            wald = difference_row(self.entries[arm - 1], 0.05) if arm and self.entries else {}
            yield {
                "outcome": self.column,
                "arm": trial.arms.labels[arm],
                "nobs": int(size.sum()),
                "n_missing": int(lost.sum()),
                "rate": float(lost.sum() / size.sum()),
                "n_clusters": len(size),
                "n_clusters_lost": int(np.count_nonzero(lost == size)),
                **{name: wald.get(name, np.nan) for name in ("estimate", "std_err", "pvalue")},
            }


@dataclass(frozen=True, eq=False)
class Baseline:
    trial: Trial
    estimator: Estimator
    cov_type: str
    entries: Sequence[EffectRow]
    tests: Sequence[dict[str, Any]]
    attrition: Sequence[Attrition]
    notes: Sequence[Message]

    def frame(self, alpha: float, voice: Voice = in_python) -> pd.DataFrame:
        return pd.DataFrame([difference_row(entry, alpha, voice) for entry in self.entries])


def pooled_sd(entry: EffectRow) -> float:
    pooled = float(np.sqrt((entry.control.sd**2 + entry.treated.sd**2) / 2))
    return pooled if pooled > 1e-12 * max(abs(entry.control.mean), abs(entry.treated.mean)) else np.nan


def difference_row(entry: EffectRow, alpha: float, voice: Voice = in_python) -> dict[str, Any]:
    wald, unit = entry.wald(alpha) | {"estimate": entry.difference}, 1 / pooled_sd(entry)
    return {
        **entry.labels,
        **wald,
        "control_mean": entry.control.mean,
        "treated_mean": entry.treated.mean,
        "std_diff": wald["estimate"] * unit,
        "std_diff_se": wald["std_err"] * unit,
        "nobs_treated": entry.treated.nobs,
        "nobs_control": entry.control.nobs,
        "note": entry.why_not(voice),
    }


def compare_arms(
    formula: str, data: Any, options: Options, cov_type: str, n_resamples: int, rng: Any, notes: list[Message]
) -> Baseline:
    parsed, source, (rng, seed) = parse_formula(formula), Source(data, notes, formula, options), with_seed(rng)
    generator = make_generator(rng)
    left = tuple((bind(outcome, source.columns),) for outcome in parsed.outcomes)
    # No model takes C(g) as an outcome, but it is a fair baseline column, so its role is checked under its bare name.
    outcomes = [
        Token(bound.columns[0], "name") if bound.categorical else token
        for token, (bound,) in zip(parsed.outcomes, left, strict=True)
    ]
    requests = [make_request(replace(parsed, outcomes=(outcome,)), options, source.columns) for outcome in outcomes]
    terms = requests[0].covariates or left
    everyone = _with_observed_terms(source, replace(requests[0], outcome=None, covariates=terms), notes)
    estimator = _choose(everyone)[0]
    check_cov_type(estimator, cov_type)
    entries, own_notes = _differences(source, everyone, terms, estimator, cov_type)

    tests = []
    for arm, term in enumerate(everyone.arms.terms, start=1):
        sample = make_sample(_as_outcomes(everyone, everyone.moments), arm).aggregated()
        sample = sample if everyone.allocation.all() else sample.without_empty_clusters()
        sample = estimator.prepare(sample if everyone.is_clustered else in_value_order(sample), [])
        test = joint_test(estimator, sample, n_resamples, generator)
        tests.append({"term": term, **test, "seed": None if test["exact"] else seed})

    followed = dict.fromkeys(column for (outcome,) in left for column in outcome.columns)
    attrition = [_attrition(source, everyone, column, cov_type, own_notes) for column in followed]
    told = [n.headed("For the joint test: ") if n.kind == "imputed" else n for n in everyone.notes] + own_notes
    if not parsed.covariates:
        cause = "The formula has no covariates, so the columns on its left were compared as baseline columns."
        told.append(
            Message("no_covariates", cause, "If they are outcomes, list the baseline ones after the treatment.")
        )
    for heading, has_estimate in (("No estimate for {}. ", False), ("No standard error for {}. ", True)):
        failed = (entry for entry in entries if np.isfinite(entry.difference) == has_estimate)
        told += merge_alike(((repr(e.labels["variable"]), _of_baseline(e.reason)) for e in failed if e.reason), heading)
    if any(2 * test["n_columns"] > everyone.n_clusters - everyone.n_blocks for test in tests):
        cause = f"There are many baseline columns for so few {everyone.noun}s, so the joint test has little power."
        told.append(Message("low_power", cause))
    return Baseline(everyone, estimator, cov_type, entries, tests, attrition, told)


def _with_observed_terms(source: Source, request: Request, notes: list[Message]) -> Trial:
    """Leave out the terms of a column that is missing in every row, unless they are all there is."""
    try:
        return source.reduce(request, notes)
    except DataError as error:
        reason = message_of(error)
        terms = tuple(term for term in request.covariates if all(reason.about not in factor.columns for factor in term))
        if reason.kind != "never_observed" or not terms:
            raise
    return _with_observed_terms(source, replace(request, covariates=terms), notes)


def _choose(trial: Trial) -> tuple[Estimator, str]:
    if not trial.allocation.all():
        return FixedEffectsATE._default_estimator, "some blocks lack an arm"
    model, reason = recommend(trial)
    return model._default_estimator, reason


def _of_baseline(reason: Message) -> Message:
    causes = {
        "constant_outcome": "It has the same value in every row.",
        "no_residual_variation": "It does not vary beyond the differences between arms and blocks.",
    }
    return Message(reason.kind, causes.get(reason.kind, reason.cause))


def _differences(
    source: Source, everyone: Trial, terms: Sequence[tuple[Expression, ...]], usual: Estimator, cov_type: str
) -> tuple[list[EffectRow], list[Message]]:
    entries: list[EffectRow] = []
    notes = []
    for term in terms:
        labels = {"variable": ":".join(factor.name for factor in term)}
        if term not in everyone.request.covariates:
            entries += failed_entries(everyone, labels, DataError("It is missing in every row.", kind="never_observed"))
            continue
        try:
            variables = list(_variables(source, everyone, everyone.request.covariates.index(term)))
        except DesignError:
            cause = "No block has it observed in every arm." if everyone.is_blocked else "An arm lacks it throughout."
            entries += failed_entries(everyone, labels, DesignError(cause, kind="empty_arm"))
            continue
        for name, trial, place in variables:
            estimator, why = _choose(trial)
            entries += [
                replace(entry, **place) for entry in fit_entries(trial, estimator, cov_type, {"variable": name})
            ]
            own = [note for note in trial.notes if note not in everyone.notes and not note.warns]
            if estimator != usual:
                cause = f"The difference is by {estimator.name}, because among the observed rows {why}."
                own.append(Message("other_estimator", cause))
            notes.append((name, own))
    return entries, merge_notes(notes)


def _variables(source: Source, everyone: Trial, position: int) -> Iterator[tuple[str, Trial, dict[str, Any]]]:
    """For each column of a term: its name, the trial of its observed rows with it as the outcome, and its place."""
    request = everyone.request
    term, own = request.covariates[position], [i for i, c in enumerate(everyone.covariates) if c.term == position]
    variable, is_bare = term[0].columns[0], len(term) == 1 and term[0].code is None
    by = variable if is_bare and everyone.covariates[own[0]].is_category else None
    if is_bare and by is None and variable not in everyone.tally.imputed:
        yield term[0].name, _as_outcomes(everyone, everyone.moments.select(own)), {}
        return
    if by is not None and len(own) >= MAX_SUBGROUPS:
        raise DataError(f"{by!r} has over {MAX_SUBGROUPS} categories to compare.", "Merge some, or leave it out.")
    rule: IncompleteBlocks = "keep" if request.options.incomplete_blocks == "keep" else "drop"
    options = replace(request.options, missing="drop", incomplete_blocks=rule, by=by)
    grouping = () if by is None else (Expression(by, (by,)),)
    request = replace(request, covariates=(term,), options=options, grouping=grouping, spares_arms=True)
    trial = source.reduce(request, [])
    for index, column in enumerate(trial.covariates if by is None else ()):
        yield column.name, _as_outcomes(trial, trial.moments.select([index])), {}
    for label, level in trial.subgroups.items():
        place = {
            "category": (variable, label),
            "rank": level.rank,
            "title": level.title.removeprefix(f"{label_of(trial, variable)}: "),
        }
        yield f"{variable} = {label}", _as_outcomes(trial, _indicator(trial.moments, level.moments)), place


def _as_outcomes(trial: Trial, moments: Moments) -> Trial:
    return replace(trial, moments=moments.as_outcomes("covariate"), subgroups={})


def _indicator(everyone: Moments, members: Moments) -> Moments:
    """The moments of a column that is 1 in the rows of `members`. Every category gets one, the reference too."""
    share = divide_or_zero(members.all_totals[: len(everyone.totals)], everyone.totals)
    variance = None if everyone.covariances is None else np.maximum(share * (1 - share), 0.0)[..., None, None]
    return replace(everyone, columns=(Column("outcome", "share"),), means=share[:, None], covariances=variance)


def _attrition(source: Source, everyone: Trial, column: str, cov_type: str, notes: list[Message]) -> Attrition:
    """Imputing a column yields the indicator of its missing rows."""
    request = replace(everyone.request, covariates=((Expression(column, (column,)),),))
    try:
        trial = source.reduce(request, [])
    except DataError as error:
        if message_of(error).kind != "never_observed":
            raise
        raise DataError(
            f"The outcome {column!r} is missing in every row.",
            "Until it is measured, write the baseline columns on the left, as in x1 + x2 ~ treat | block / cluster.",
        ) from None
    if any(note.kind in ("zero_weights", "unplaced_rows") for note in everyone.notes):
        trial = _with_weightless_rows(source, trial, column, notes)
    if column not in trial.tally.imputed:
        return Attrition(column, trial, np.zeros(len(trial.block)), ())
    trial = _as_outcomes(trial, trial.moments.select([trial.covariates.index(Column.indicator(column))]))
    entries = fit_entries(trial, _choose(trial)[0], cov_type, {"outcome": column})
    return Attrition(column, trial, np.rint(trial.moments.unweighted_mean[0] * trial.moments.count), tuple(entries))


def _with_weightless_rows(source: Source, weighted: Trial, column: str, notes: list[Message]) -> Trial:
    """Where only respondents have a weight, the rows without one are the attrition."""
    options = replace(weighted.request.options, weights=None, cluster_size=None)
    if options == weighted.request.options:
        return weighted
    try:
        trial = source.reduce(replace(weighted.request, options=options), [])
    except ClusterateError as error:
        notes.append(message_of(error).headed("Attrition leaves out the rows with no weight. With them: "))
        return weighted
    if trial.tally.imputed.get(column) == weighted.tally.imputed.get(column):
        return weighted
    cause = f"Some rows that lack {column!r} have no weight, so its attrition is among all rows, without weights."
    notes.append(Message("unweighted_attrition", f"{cause} The baseline differences leave those rows out."))
    return trial
