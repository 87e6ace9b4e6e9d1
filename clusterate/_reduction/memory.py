"""The in-memory engine: from a table's rows to cells."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from clusterate._reduction.cells import (
    Cells,
    Tally,
    bad_weights,
    check_matching_complete,
    check_none_missing,
    check_size,
    nothing_left,
)
from clusterate._reduction.columns import Columns
from clusterate._reduction.crossproducts import cell_moments
from clusterate._reduction.evaluate import evaluate_column
from clusterate._reduction.groups import Floats, Ints, Mask
from clusterate._reduction.labels import Labels, compress, encode, factorize, representatives
from clusterate._reduction.moments import Moments
from clusterate._reduction.request import Request
from clusterate._reduction.table import Table
from clusterate._reduction.value_labels import coded_value_warnings


def reduce_table(table: Table, request: Request) -> Cells:
    """Masks of rows are None where they would be true throughout, which keeps complete data fast."""
    options, tally = request.options, Tally()
    cell, example, treatment, keys = _find_cells(table, request)
    n_cells = len(treatment.codes)
    weight = None if options.weights is None else _weights(table, options.weights)
    placed = _placed_rows(table, request, cell, treatment, keys, weight, tally)
    measured = dict.fromkeys((*request.outcome_columns, *request.covariate_columns, *options.order_by))
    suspect = [name for name in measured if not _is_clean(table.values(name))]
    used, imputed = _complete_rows(table, request, placed, suspect, tally)
    if used is not None and not used.any():
        raise nothing_left(tally)

    columns = Columns(table, request, used, imputed)
    for name in suspect:
        columns.check_finite(name)
    covariates = columns.covariates()
    values = [*covariates.values(), *map(columns.outcome, request.outcomes)]
    values += [table.numbers(name, "order_by column") for name in options.order_by]

    incomplete = np.zeros(n_cells, dtype=np.intp)
    if used is not None:
        incomplete = np.bincount(cell[~used if placed is None else placed & ~used], minlength=n_cells)
    if request.formula.cluster:
        check_size(len(covariates), n_cells * len(values) ** 2 * (1 if weight is None else 3))
        if used is not None:
            cell[~used] = n_cells
            example = representatives(cell, n_cells + 1)[:-1]
        with np.errstate(over="ignore", invalid="ignore"):
            moments = cell_moments(cell, example, values, weight)
    else:
        check_size(len(covariates))
        moments = _row_moments(values, np.ones(table.n_rows) if weight is None else weight, used)
    labels = (table.attrs.get("value_labels", {}), table.attrs.get("variable_labels", {}))
    warnings = tuple(coded_value_warnings(table, request, used))
    return Cells(treatment, keys, moments, incomplete, tuple(covariates), tally, *labels, warnings)


def _find_cells(table: Table, request: Request) -> tuple[Ints, Ints, Labels, dict[str, Labels]]:
    """Each row's cell, a row of each cell, and the cells' labels, which are cleaned once a cell, not once a row."""
    options = request.options
    if options.cluster_size is not None:
        table.numbers(options.cluster_size, "cluster size")
    names = list(dict.fromkeys([*request.design_columns, *([] if options.by is None else [options.by])]))
    series = [_treatment(table, request), *map(table.series, names)]
    if request.formula.cluster:
        cell, n_cells = _combinations(series)
        example = representatives(cell, n_cells)
        treatment, *keys = (encode(column, example) for column in series)
    else:
        cell = example = np.arange(table.n_rows)
        treatment, *keys = map(encode, series)
    return cell, example, treatment, dict(zip(names, keys, strict=True))


def _treatment(table: Table, request: Request) -> "pd.Series[Any]":
    expression = request.treatment
    if expression.code is None:
        return table.series(expression.columns[0])
    known = ~np.logical_or.reduce([table.is_missing(name) for name in expression.columns])
    variables = Columns(table, request, known, {}).variables(expression)
    values = evaluate_column(expression, variables).astype(object)
    return values.set_axis(pd.Index(np.flatnonzero(known))).reindex(pd.RangeIndex(table.n_rows))


def _combinations(columns: Iterable["pd.Series[Any]"]) -> tuple[Ints, int]:
    """Number the combinations of labels, by reading each row's labels as the digits of one integer."""
    digits = [_as_integers(column) for column in columns]
    codes, lowest, span = digits[0]
    combined = np.subtract(codes, lowest, dtype=np.intp)
    for codes, lowest, width in digits[1:]:
        if span * width >= 2**62:
            combined, span = compress(combined, span)
        combined *= width
        combined += codes
        if lowest:
            combined -= lowest
        span *= width
    return compress(combined, span)


def _as_integers(column: "pd.Series[Any]") -> tuple[Any, int, int]:
    """Integers that tell the labels apart, their lowest value and their range. Compact integer ids need no hashing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), -1, len(column.dtype.categories) + 1
    if isinstance(column.dtype, np.dtype) and np.can_cast(column.dtype, np.intp):
        values = column.to_numpy()
        lowest, highest = int(values.min()), int(values.max())
        if highest - lowest <= len(values):
            return values, lowest, highest - lowest + 1
    codes, labels = factorize(column)
    return codes, -1, len(labels) + 1


def _weights(table: Table, name: str) -> Floats:
    """Scaled to at most one, so that their squares neither overflow nor vanish."""
    weight = table.numbers(name, "weight")
    lowest, highest = np.fmin.reduce(weight), np.fmax.reduce(weight)
    if lowest < 0 or highest == np.inf:
        raise bad_weights(name, int(np.count_nonzero((weight < 0) | np.isinf(weight))))
    return weight / highest if highest > 0 else weight


def _placed_rows(
    table: Table,
    request: Request,
    cell: Ints,
    treatment: Labels,
    keys: dict[str, Labels],
    weight: Floats | None,
    tally: Tally,
) -> Mask | None:
    """The rows with a treatment, a block, a cluster and a positive weight."""
    labelled = {request.treatment.name: treatment} | {name: keys[name] for name in request.design_columns}
    gaps = {name: (labels.codes < 0)[cell] for name, labels in labelled.items() if labels.codes.min() < 0}
    if not gaps and (weight is None or weight.min() > 0):
        return None
    counts = np.ones(table.n_rows, dtype=bool)
    if weight is not None:
        gaps[str(request.options.weights)] = np.isnan(weight)
        counts = weight != 0
        tally.n_zero_weight = table.n_rows - int(np.count_nonzero(counts))
    unplaced = np.logical_or.reduce(list(gaps.values()))
    counts[table.wholly_empty(np.flatnonzero(unplaced))] = False
    tally.unplaced = _count(gaps, counts)
    tally.n_unplaced = int(np.count_nonzero(unplaced & counts))
    return counts & ~unplaced


def _complete_rows(
    table: Table, request: Request, placed: Mask | None, suspect: list[str], tally: Tally
) -> tuple[Mask | None, dict[str, Mask]]:
    """The rows to analyse, and where each covariate is to be imputed."""
    required = dict.fromkeys((*request.outcome_columns, *request.covariate_columns))
    gaps = {name: table.is_missing(name) for name in required if name in suspect}
    imputable = set(gaps).difference(request.outcome_columns) if request.options.missing == "impute" else set()
    lost = {name: gap for name, gap in gaps.items() if name not in imputable}
    tally.missing = _count(lost, placed)
    check_none_missing(tally, request.options.missing)
    used = placed
    if tally.missing:
        complete = ~np.logical_or.reduce(list(lost.values()))
        used = complete if placed is None else placed & complete
    tally.imputed = _count({name: gap for name, gap in gaps.items() if name in imputable}, used)
    unmatched = _count({name: table.is_missing(name) for name in request.options.order_by}, used)
    check_matching_complete(unmatched)
    return used, {name: gaps[name] for name in tally.imputed}


def _is_clean(values: Floats | Labels) -> bool:
    """A quick proof that nothing is missing or infinite."""
    if isinstance(values, Labels):
        return bool(values.codes.min() >= 0)
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(values.sum()))


def _count(gaps: dict[str, Mask], among: Mask | None) -> dict[str, int]:
    counts = {name: int(np.count_nonzero(gap if among is None else gap & among)) for name, gap in gaps.items()}
    return {name: count for name, count in counts.items() if count}


def _row_moments(values: list[Floats], weight: Floats, used: Mask | None) -> Moments:
    stacked = np.stack(values)
    if used is not None:
        stacked[:, ~used] = 0.0
        weight = np.where(used, weight, 0.0)
    return Moments.of_single_rows(weight, stacked)
