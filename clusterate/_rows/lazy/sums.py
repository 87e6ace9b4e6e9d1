"""The last two passes: find a centre for each piece, then sum the products of the centred columns."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import narwhals.stable.v2 as nw
import numpy as np

from clusterate._design import Column, Moments, Pieces, Request
from clusterate._design.moments import WEIGHT_POWERS
from clusterate._errors import DataError
from clusterate._limits import MAX_LAZY_SUMS
from clusterate._rows.encoding import encode
from clusterate._rows.lazy.census import Census, key_columns
from clusterate._rows.lazy.coding import LazyColumn
from clusterate._rows.lazy.engines import Query
from clusterate._rows.lazy.scan import Scan, numbered, where


def sum_pieces(scan: Scan, request: Request, census: Census, named: Mapping[Column, LazyColumn]) -> Pieces:
    names, weights, columns = key_columns(request), request.options.weights, [*named.values()]
    powers = (0,) if weights is None else WEIGHT_POWERS
    pairs = _pairs(scan, columns, len(powers))
    keys = numbered("key", [scan.label(name) for name in names])
    by = [factor.label for factor in request.grouping]
    # A join drops nulls, yet a row with no subgroup is used.
    links = numbered(
        "link",
        [scan.spelling(name).fill_null("") if name in by else scan.label(name) for name in names],
    )
    values = numbered("x", [column.values for column in columns])
    # Weights are scaled to at most one, so that their squares neither overflow nor vanish.
    weight = {} if weights is None else {"weight": scan.number(weights) / census.largest_weight}
    rows = scan.rows.select(**keys, **links, **values, **weight, placed=census.is_placed, used=census.is_used)
    if census.n_used < census.n_rows:
        # Sums and means skip nulls. The rows stay, so that pieces which lose every row are still reported.
        rows = rows.with_columns(**{alias: nw.when(nw.col("used")).then(nw.col(alias)) for alias in values | weight})

    centres = scan.engine.small(_centres(rows, [*links], columns))
    centred = rows.join(centres, on=[*links], how="left").with_columns(
        *(nw.col(f"x{i}") - nw.col(f"centre{i}") for i in range(len(columns))),
        placed=where(nw.col("placed")),
        # A row that found no centre would add nothing to the sums, so it must show in the recount.
        used=where(nw.col("used") & ~nw.col("centre0").is_null()),
    )
    sums = numbered("sum", [_product(pair, power, len(columns)).sum() for power in powers for pair in pairs])
    shifts = numbered("shift", [nw.col(f"centre{i}").max() for i in range(len(columns))])
    counts = {"n_placed": nw.col("placed").sum(), "n_used": nw.col("used").sum()}
    as_text = [alias for alias, name in zip(keys, names, strict=True) if scan.is_fetched_as_text(name)]
    pieces = centred.group_by(*keys, *links).agg(**sums, **shifts, **counts).drop(*links)
    found = scan.engine.fetch(pieces.with_columns(nw.col(*as_text).cast(nw.String)) if as_text else pieces)

    n_placed, count = (found[alias].to_numpy(dtype=np.intp) for alias in counts)
    scan.check_recount(census.n_placed, n_placed.sum())
    scan.check_recount(census.n_used, count.sum())
    labels = {
        name: encode(scan.parse(name, found[alias]) if alias in as_text else found[alias])
        for alias, name in zip(keys, names, strict=True)
    }
    # Engines return groups in any order.
    order = np.lexsort([key.codes for key in labels.values()])
    products = found[[*sums]].to_numpy(dtype=np.float64)[order].reshape(len(order), len(powers), len(pairs))
    matrices = np.zeros((len(powers), len(order), len(columns) + 1, len(columns) + 1))
    first, second = np.transpose(pairs)
    matrices[..., first, second] = matrices[..., second, first] = products.transpose(1, 0, 2)
    shift = np.where(count > 0, found[[*shifts]].to_numpy(dtype=np.float64).T, 0.0)[:, order]
    with np.errstate(over="ignore", invalid="ignore"):
        moments = Moments.from_shifted_sums([*named], count[order], matrices, shift)
    labels = {name: key.take(order) for name, key in labels.items()}
    treatment, orders = labels[request.treatment.columns[0]], {name: scan.declared_order(name) for name in names}
    return Pieces(treatment, labels, moments, (n_placed - count)[order], census.tally, census.largest_weight, orders)


def _pairs(scan: Scan, columns: Sequence[LazyColumn], n_powers: int) -> list[tuple[int, int]]:
    """The products of [columns, 1] that can differ from zero."""
    pairs = [
        (i, j)
        for i, j in combinations_with_replacement(range(len(columns) + 1), 2)
        if j == len(columns) or not columns[i].excludes(columns[j])
    ]
    if len(pairs) * n_powers > MAX_LAZY_SUMS:
        raise DataError(
            f"These covariates need {len(pairs) * n_powers:,} sums in each cluster, and the limit for a "
            f"{scan.engine.noun} is {MAX_LAZY_SUMS:,}. Use fewer covariates, merge rare categories, "
            f"or analyse the data in memory, with {scan.engine.how_to_collect}."
        )
    return pairs


def _centres(rows: Query, links: list[str], columns: Sequence[LazyColumn]) -> Query:
    """Each piece's mean, or its one value, so that a cluster-level column gives exact zeros.

    A dummy is centred on its minimum, which keeps its product with the other levels' dummies at zero.
    """
    summaries, centres = {}, []
    for i, column in enumerate(columns):
        values, lowest = nw.col(f"x{i}"), nw.col(f"min{i}")
        summaries[f"min{i}"] = values.min()
        if column.dummy_of:
            centres.append(lowest)
        else:
            summaries |= {f"max{i}": values.max(), f"mean{i}": values.mean()}
            centres.append(nw.when(lowest == nw.col(f"max{i}")).then(lowest).otherwise(nw.col(f"mean{i}")))
    return rows.group_by(*links).agg(**summaries).select(*links, **numbered("centre", centres))


def _product(pair: tuple[int, int], power: int, n_columns: int) -> nw.Expr:
    first, *others = [*["weight"] * power, *(f"x{i}" for i in pair if i < n_columns)] or ["used"]
    product = nw.col(first)
    for alias in others:
        product = product * nw.col(alias)
    return product
