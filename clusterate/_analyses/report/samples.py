"""The other sets of rows that a report counts and analyses, beside each outcome's own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from clusterate._design import Measurement, Request
from clusterate._errors import DataError, DesignError
from clusterate._rows.source import TrialData, Unmeasured


class Samples(NamedTuple):
    """One outcome's measurements, from which its other analyses are fitted."""

    as_analysed: Measurement | Unmeasured
    without_size: Measurement | Unmeasured  # for the estimands that take the place of `cluster_size`
    without_covariates: Measurement | Unmeasured | None  # None if the covariates cost no row
    complete_cases: Measurement | Unmeasured | None  # None if no covariate was imputed


def take_samples(
    trial_data: TrialData, requests: Sequence[Request], measured: Sequence[Measurement | Unmeasured]
) -> list[Samples]:
    """Each outcome's measurements. They are taken again only where `cluster_size` or a covariate has gaps."""
    without_size = measured
    if requests[0].options.cluster_size is not None and trial_data.has_weightless_rows:
        sizeless = [request.with_options(cluster_size=None) for request in requests]
        try:
            without_size = trial_data.reweighted(sizeless[0]).measure(sizeless)
        except (DataError, DesignError) as error:
            without_size = [Unmeasured(error, ())] * len(requests)

    # Gaps in the covariates either cost rows or were imputed, so each outcome needs at most one more measurement.
    other_requests = {}
    for request, own in zip(requests, measured, strict=True):
        if isinstance(own, Unmeasured):
            continue
        if own.tally.imputed:
            other_requests[request.outcome_name] = request.with_options(missing="drop")
        elif set(own.tally.missing) - set(request.outcome_columns):
            other_requests[request.outcome_name] = replace(request, covariates=())
    others = {}
    if other_requests:
        others = dict(zip(other_requests, trial_data.measure(list(other_requests.values())), strict=True))

    samples = []
    for request, own, own_without_size in zip(requests, measured, without_size, strict=True):
        if _has_the_same_rows(own, own_without_size):
            own_without_size = own
        other = others.get(request.outcome_name)
        if _has_the_same_rows(own, other):
            other = None
        if request.options.missing == "impute":
            samples.append(Samples(own, own_without_size, without_covariates=None, complete_cases=other))
        else:
            samples.append(Samples(own, own_without_size, without_covariates=other, complete_cases=None))
    return samples


def _has_the_same_rows(measured: Measurement | Unmeasured, other: Measurement | Unmeasured | None) -> bool:
    """Whether two measurements, one of which asks less of a row than the other, have the same rows."""
    if not (isinstance(measured, Measurement) and isinstance(other, Measurement)):
        return False
    return bool(measured.n_complete.sum() == other.n_complete.sum())
