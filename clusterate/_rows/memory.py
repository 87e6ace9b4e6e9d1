"""The in-memory engine: from a table's rows to pieces."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from clusterate._design import Column, Floats, Ints, Labels, Mask, Moments, Pieces, Request, Tally, label_text
from clusterate._design.labels import compress, representatives
from clusterate._formula import Expression
from clusterate._messages import Message
from clusterate._rows import refusals
from clusterate._rows.columns import ColumnBuilder
from clusterate._rows.crossproducts import piece_moments
from clusterate._rows.encoding import encode, factorize
from clusterate._rows.evaluate import evaluate_column
from clusterate._rows.table import MemoryTable
from clusterate._rows.value_labels import coded_value_warnings


def reduce_table(table: MemoryTable, request: Request, notes: list[Message]) -> Pieces:
    """Masks of rows are None where they would be true throughout, which keeps complete data fast."""
    if not table.n_rows:
        raise refusals.no_rows()
    options, tally = request.options, Tally()
    computed = {f.label: _labels(table, request, f, notes) for f in request.grouping if f.code is not None}
    piece, example, treatment, keys = _find_pieces(table, request, computed, notes)
    n_pieces = len(treatment.codes)
    weight, unit = (None, 1.0) if options.weights is None else _weights(table, options.weights)
    placed = _placed_rows(table, request, piece, treatment, keys, weight, tally)
    measured = dict.fromkeys((*request.outcome_columns, *request.covariate_columns, *options.order_by))
    suspect = [name for name in measured if not all(map(math.isfinite, table.extremes(name)))]
    used, imputed = _complete_rows(table, request, placed, suspect, tally)
    if used is not None and not used.any():
        raise refusals.nothing_left(tally)

    builder = ColumnBuilder(table, request, used, imputed, notes)
    for name in suspect:
        builder.check_finite(name)
    covariates = builder.covariates()
    values = covariates | {
        column: builder.response(column, expression) for column, expression in request.responses.items()
    }
    values |= {column: table.numbers(column.name, refusals.ROLE_NAMES["matching"]) for column in request.matching}

    incomplete = np.zeros(n_pieces, dtype=np.intp)
    if used is not None:
        incomplete = np.bincount(piece[~used if placed is None else placed & ~used], minlength=n_pieces)
    if request.formula.cluster:
        refusals.check_size(len(covariates), n_pieces * len(values) ** 2 * (1 if weight is None else 3))
        if used is not None:
            piece[~used] = n_pieces
            example = representatives(piece, n_pieces + 1)[:-1]
        with np.errstate(over="ignore", invalid="ignore"):
            moments = piece_moments(piece, example, values, weight)
    else:
        refusals.check_size(len(covariates))
        moments = _row_moments(values, np.ones(table.n_rows) if weight is None else weight, used)
    labels = (table.attrs.get("value_labels", {}), table.attrs.get("variable_labels", {}))
    notes += coded_value_warnings(table, request, used)
    named = (name for name in (*request.treatment.columns, *keys) if name not in (*request.formula.cluster, *computed))
    declared = {name: table.declared_order(name) for name in named}
    declared |= {name: each.dtype for name, each in computed.items() if isinstance(each.dtype, pd.CategoricalDtype)}
    orders = {name: [*map(label_text, order.categories)] for name, order in declared.items() if order is not None}
    return Pieces(treatment, keys, moments, incomplete, tally, unit, orders, *labels)


def _find_pieces(
    table: MemoryTable, request: Request, computed: Mapping[str, "pd.Series[Any]"], notes: list[Message]
) -> tuple[Ints, Ints, Labels, dict[str, Labels]]:
    """Each row's piece, a row of each piece, and the pieces' labels, which are cleaned once a piece, not once a row."""
    options = request.options
    if options.cluster_size is not None:
        table.numbers(options.cluster_size, "cluster size")
    names = list(dict.fromkeys([*request.design_columns, *(factor.label for factor in request.grouping)]))
    series = [computed[name] if name in computed else table.series(name) for name in names]
    series.insert(0, _labels(table, request, request.treatment, notes))
    if request.formula.cluster:
        piece, n_pieces = _combinations(series)
        example = representatives(piece, n_pieces)
        treatment, *keys = (encode(column, example) for column in series)
    else:
        piece = example = np.arange(table.n_rows)
        treatment, *keys = map(encode, series)
    return piece, example, treatment, dict(zip(names, keys, strict=True))


def _labels(table: MemoryTable, request: Request, expression: Expression, notes: list[Message]) -> "pd.Series[Any]":
    """Of the treatment or a grouping. A calculation sees every row that has its columns, whatever the outcome."""
    if expression.code is None:
        return table.series(expression.columns[0])
    known = ~np.logical_or.reduce([table.is_missing(name) for name in expression.columns])
    variables = ColumnBuilder(table, request, known, {}, notes).variables(expression)
    values = evaluate_column(expression, variables)
    values = values if isinstance(values.dtype, pd.CategoricalDtype) else values.astype(object)
    return values.set_axis(pd.Index(np.flatnonzero(known))).reindex(pd.RangeIndex(table.n_rows))


def _combinations(columns: Iterable["pd.Series[Any]"]) -> tuple[Ints, int]:
    """Number the combinations of labels, by reading each row's labels as the digits of one integer."""
    digits = [_as_integers(column) for column in columns]
    if math.prod(span for _, _, span in digits) > 8 * len(digits[0][0]):
        # So many combinations need hashing, unless the finest labels decide the others, as clusters usually do.
        codes, lowest, span = max(digits, key=lambda digit: digit[2])
        finest, n_finest = compress(np.subtract(codes, lowest, dtype=np.intp), span)
        example = representatives(finest, n_finest)
        if all(other is codes or np.array_equal(other[example].take(finest), other) for other, _, _ in digits):
            return finest, n_finest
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


def _weights(table: MemoryTable, name: str) -> tuple[Floats, float]:
    """Scaled to at most one, so that their squares neither overflow nor vanish; and what they were divided by."""
    weight = table.numbers(name, "weight")
    lowest, highest = np.fmin.reduce(weight), np.fmax.reduce(weight)
    if lowest < 0 or highest == np.inf:
        raise refusals.bad_weights(name, int(np.count_nonzero((weight < 0) | np.isinf(weight))))
    return (weight / highest, highest) if highest > 0 else (weight, 1.0)


def _placed_rows(
    table: MemoryTable,
    request: Request,
    piece: Ints,
    treatment: Labels,
    keys: dict[str, Labels],
    weight: Floats | None,
    tally: Tally,
) -> Mask | None:
    """The rows with a treatment, a block, a cluster and a positive weight."""
    labelled = {request.treatment.name: treatment} | {name: keys[name] for name in request.design_columns}
    gaps = {name: (labels.codes < 0)[piece] for name, labels in labelled.items() if labels.codes.min() < 0}
    size = None if request.options.cluster_size is None else table.numbers(request.options.cluster_size, "cluster size")
    amounts = [amount for amount in (weight, size) if amount is not None]
    if not gaps and all(amount.min() > 0 for amount in amounts):
        return None
    if weight is not None:
        gaps[str(request.options.weights)] = np.isnan(weight)
    counts = np.logical_and.reduce([np.ones(table.n_rows, dtype=bool), *(amount != 0 for amount in amounts)])
    tally.n_zero_weight = table.n_rows - int(np.count_nonzero(counts))
    unplaced = np.logical_or.reduce([np.zeros(table.n_rows, dtype=bool), *gaps.values()])
    counts[table.wholly_empty(np.flatnonzero(unplaced))] = False
    tally.unplaced = _count(gaps, counts)
    tally.n_unplaced = int(np.count_nonzero(unplaced & counts))
    return counts & ~unplaced


def _complete_rows(
    table: MemoryTable, request: Request, placed: Mask | None, suspect: list[str], tally: Tally
) -> tuple[Mask | None, dict[str, Mask]]:
    """The rows to analyse, and where each covariate is to be imputed."""
    required = dict.fromkeys((*request.outcome_columns, *request.covariate_columns))
    gaps = {name: table.is_missing(name) for name in required if name in suspect}
    imputable = set(gaps).difference(request.outcome_columns) if request.options.missing == "impute" else set()
    lost = {name: gap for name, gap in gaps.items() if name not in imputable}
    tally.missing = _count(lost, placed)
    refusals.check_none_missing(tally, request.options.missing)
    used = placed
    if tally.missing:
        complete = ~np.logical_or.reduce(list(lost.values()))
        used = complete if placed is None else placed & complete
    tally.imputed = _count({name: gap for name, gap in gaps.items() if name in imputable}, used)
    unmatched = _count({name: table.is_missing(name) for name in request.options.order_by}, used)
    refusals.check_matching_complete(unmatched)
    return used, {name: gaps[name] for name in tally.imputed}


def _count(gaps: dict[str, Mask], among: Mask | None) -> dict[str, int]:
    counts = {name: int(np.count_nonzero(gap if among is None else gap & among)) for name, gap in gaps.items()}
    return {name: count for name, count in counts.items() if count}


def _row_moments(values: dict[Column, Floats], weight: Floats, used: Mask | None) -> Moments:
    stacked = np.stack([*values.values()])
    if used is not None:
        stacked[:, ~used] = 0.0
        weight = np.where(used, weight, 0.0)
    return Moments.of_single_rows([*values], weight, stacked)
