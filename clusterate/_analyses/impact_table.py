"""Effects on several outcomes, and within subgroups."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from clusterate._analyses.choice import choose_cov_type, choose_model
from clusterate._analyses.entries import Entry, already_warned, fit_entries
from clusterate._analyses.impact_report import ADJUSTMENTS, EVERYONE, ImpactTable, Outcome
from clusterate._errors import DataError, DesignError, FormulaError, check_choice
from clusterate._formula import parse_formula
from clusterate._models.hajek import HajekATE
from clusterate._models.matched_pairs import matching_columns
from clusterate._models.model import Model
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options, make_request
from clusterate._reduction.source import Source
from clusterate._reduction.trial import Trial
from clusterate._results.describe import arm_statistics


def impact_table(
    formula: str,
    data: Any,
    *,
    by: str | None = None,
    adjust: str | None = None,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    aggregate: bool = False,
    control: object = None,
    missing: Missing = "drop",
    incomplete_blocks: IncompleteBlocks = "raise",
    order_by: str | Sequence[str] | None = None,
    estimator: str | None = None,
    cov_type: str | None = None,
) -> ImpactTable:
    """A report's table of effects, from ``"y1 + y2 ~ treat + x | block / cluster"``.

    Each outcome is analysed on its own complete rows. The parameters are those of `ate`, and:

    Parameters
    ----------
    by : str, optional
        A baseline column of subgroups, for rows or for whole clusters. Each subgroup gets its own effect and slopes,
        and the table tests whether the effects are equal.
    adjust : {"bh", "holm"}, optional
        Adjust the p-values of all the table's effects as one family, by Benjamini-Hochberg or by Holm.
    order_by : str or list of str, optional
        For estimator="matched_pairs", as in `MatchedPairsATE`.
    estimator : {"ratio", "fixed_effects", "hajek", "horvitz_thompson", "matched_pairs", "model_assisted"}, optional
        By default, the one that `ate` would choose, and "hajek" for subgroups that are absent from some clusters.
    cov_type : str, optional
        By default "design_bm", or "design" for a model that lacks it.
    """
    if adjust is not None:
        check_choice("adjust", adjust, ADJUSTMENTS)
    options = Options(
        weights,
        estimand,
        cluster_size,
        aggregate,
        control,
        missing,
        incomplete_blocks,
        matching_columns(order_by),
        by=by,
    )
    parsed, source = parse_formula(formula), Source(data)
    requests = [make_request(replace(parsed, outcomes=(name,)), options, source.columns) for name in parsed.outcomes]
    if any(by in (*request.treatment.columns, *request.outcome_columns) for request in requests):
        raise FormulaError(f"by={by!r} is the treatment or an outcome. Name a baseline column.")
    outcomes: list[Outcome] = []
    for outcome, request in zip(parsed.outcomes, requests, strict=True):
        try:
            with already_warned() if outcomes else nullcontext():
                trial = source.reduce(request)
            outcomes.append(_fit_outcome(trial, estimator, cov_type))
        except (DataError, DesignError) as error:
            if len(parsed.outcomes) == 1:
                raise
            raise type(error)(f"For the outcome {outcome.text!r}: {error}") from None
    return ImpactTable(tuple(outcomes), adjust)


def _fit_outcome(trial: Trial, estimator: str | None, cov_type: str | None) -> Outcome:
    model_class, reason = choose_model(trial, estimator)
    model = model_class._of_trial(trial)
    overall = model._analyse(model._estimator, choose_cov_type(model, cov_type), reason)
    labels, control = {"outcome": model.endog_names, "subgroup": EVERYONE}, arm_statistics(trial, 0)
    entries = [
        Entry({**labels, "term": term}, control, arm_statistics(trial, position + 1), overall.only(position))
        for position, term in enumerate(overall.terms)
    ]
    if estimator is None and not all(moments.count.all() for moments in trial.subgroups.values()):
        if model_class is not HajekATE:
            overall = replace(overall, model_notes=(*overall.model_notes, _change_of_estimator(trial)))
        model_class = HajekATE
    entries += _subgroup_entries(trial, model_class, overall.cov_type, model.endog_names)
    return Outcome(model.endog_names, overall, tuple(entries))


def _change_of_estimator(trial: Trial) -> str:
    entries = fit_entries(trial, HajekATE._default_estimator, "design", {})
    estimates = ", ".join(f"{entry.wald(0.05)['estimate']:.4g}" for entry in entries)
    return (
        "Some clusters lack a subgroup, so the subgroups are fitted by HajekATE and need not average to the full "
        f"sample's effect. By HajekATE that effect is {estimates}. For one method throughout, use estimator='hajek'."
    )


def _subgroup_entries(trial: Trial, model_class: type[Model], cov_type: str, outcome: str) -> Iterator[Entry]:
    for label, moments in trial.subgroups.items():
        labels = {
            "outcome": outcome,
            "subgroup": f"{trial.request.options.by} = {label}" if label == EVERYONE else label,
        }
        yield from fit_entries(replace(trial, moments=moments), model_class._default_estimator, cov_type, labels)
