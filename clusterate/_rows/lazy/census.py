"""The first pass: count the pieces and the faulty rows, and apply the input rules. One row comes back."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw

from clusterate._design import Request, Tally
from clusterate._messages import Message
from clusterate._rows import refusals
from clusterate._rows.lazy.scan import Scan, all_of, numbered, where
from clusterate._rows.missing_codes import CODES, missing_code_warnings

_Figure = tuple[str, str]  # what is measured, and in which column


@dataclass(frozen=True)
class Census:
    """A row is placed if it has a treatment, block, cluster and positive weight, and used if it is also complete."""

    tally: Tally
    n_rows: int
    n_placed: int
    n_used: int
    n_pieces: int
    is_placed: nw.Expr
    is_used: nw.Expr
    largest_weight: float
    means: Mapping[str, float]  # of the numeric covariates that are to be imputed
    extremes: Mapping[str, tuple[float, float]]  # of the quantities, in the rows that are used


def key_columns(request: Request) -> list[str]:
    """The columns whose labels make a piece."""
    by = (factor.label for factor in request.grouping)
    return list(dict.fromkeys((*request.treatment.columns, *request.design_columns, *by)))


def take_census(scan: Scan, request: Request) -> Census:
    options, roles = request.options, _Roles(scan, request)
    figures = _read_figures(scan, request, roles)

    def counts(measure: str, names: Iterable[str]) -> dict[str, int]:
        return {name: int(figures[measure, name]) for name in names if figures[measure, name]}

    n_rows, n_placed, n_used, n_pieces = (int(figures[total, ""]) for total in ("rows", "placed", "used", "pieces"))
    if not n_rows:
        raise refusals.no_rows()
    if options.weights is not None and figures["bad weight", ""]:
        raise refusals.bad_weights(options.weights, int(figures["bad weight", ""]))
    tally = Tally(missing=counts("missing", roles.required), imputed=counts("gap", roles.imputable))
    tally.n_zero_weight = int(figures.get(("zero weight", ""), 0))
    unplaced = counts("unplaced", roles.placing)
    # Every column must be read to know that a row is empty, so that waits until some row may be.
    n_empty = scan.count(scan.is_wholly_empty()) if len(unplaced) == len(roles.placing) else 0
    tally.unplaced = {name: count - n_empty for name, count in unplaced.items() if count > n_empty}
    tally.n_unplaced = n_rows - tally.n_zero_weight - n_placed - n_empty

    refusals.check_none_missing(tally, options.missing)
    refusals.check_matching_complete(counts("gap", options.order_by))
    if not n_used:
        raise refusals.nothing_left(tally)
    for name, count in counts("infinite", roles.unbounded).items():
        raise refusals.infinite_values(name, count)
    means = {}
    for name, count in tally.imputed.items():
        if count == n_used:
            raise refusals.never_observed(name)
        if scan.is_number(name):
            means[name] = figures["sum", name] / (n_used - count)
    largest_weight = figures.get(("largest weight", ""), 1.0)
    extremes = {name: (-figures["lowest", name], figures["highest", name]) for name in roles.quantities}
    is_used = roles.is_complete(roles.is_placed, tally.missing)
    return Census(tally, n_rows, n_placed, n_used, n_pieces, roles.is_placed, is_used, largest_weight, means, extremes)


class _Roles:
    """The columns that each input rule applies to."""

    def __init__(self, scan: Scan, request: Request) -> None:
        self.scan, options = scan, request.options
        self.placing = {request.treatment.name: request.treatment.columns[0]}
        self.placing |= {name: name for name in (*request.design_columns, options.weights) if name is not None}
        analysed = dict.fromkeys((*request.outcome_columns, *request.covariate_columns))
        self.required = list(request.outcome_columns if options.missing == "impute" else analysed)
        self.imputable = [name for name in analysed if name not in self.required]
        self.unbounded = [name for name in (*analysed, *options.order_by) if scan.can_be_infinite(name)]
        self.quantities = [name for name in request.quantities if scan.is_number(name)]
        zeros = [scan.number(name) == 0 for name in (options.weights, options.cluster_size) if name is not None]
        self.is_weightless = where(nw.any_horizontal(*zeros, ignore_nulls=True)) if zeros else None
        conditions = [~scan.is_missing(name) for name in self.placing.values()]
        self.is_placed = all_of(conditions if self.is_weightless is None else [*conditions, self.is_weightless == 0])

    def is_complete(self, is_placed: nw.Expr, columns: Iterable[str]) -> nw.Expr:
        return all_of([is_placed, *(~self.scan.is_missing(name) for name in columns)])


def _read_figures(scan: Scan, request: Request, roles: _Roles) -> dict[_Figure, float]:
    placed, used = nw.col("placed"), nw.col("used")
    rows = scan.rows.with_columns(placed=roles.is_placed).with_columns(used=roles.is_complete(placed, roles.required))
    summed: dict[_Figure, nw.Expr] = {("placed", ""): where(placed), ("used", ""): where(used)}
    gaps = {name: scan.is_missing(column) for name, column in roles.placing.items()}
    largest: dict[_Figure, nw.Expr] = {}
    if request.options.weights is not None:
        weight = scan.number(request.options.weights)
        summed["bad weight", ""] = where((weight < 0) | ~weight.is_finite())
        largest["largest weight", ""] = weight
    if roles.is_weightless is not None:
        summed["zero weight", ""] = roles.is_weightless
        gaps = {name: gap & (roles.is_weightless == 0) for name, gap in gaps.items()}
    summed |= {("unplaced", name): where(gap) for name, gap in gaps.items()}
    summed |= {("missing", name): where(placed & scan.is_missing(name)) for name in roles.required}
    for name in (*roles.imputable, *request.options.order_by):
        summed["gap", name] = where(used & scan.is_missing(name))
    for name in roles.unbounded:
        summed["infinite", name] = where(used & ~scan.number(name).is_finite())
    for name in roles.imputable:
        if scan.is_number(name):
            summed["sum", name] = nw.when(used).then(scan.number(name))

    for name in roles.quantities:
        value = nw.when(used & ~scan.is_missing(name)).then(scan.number(name))
        largest |= {("lowest", name): value * -1, ("highest", name): value}

    keys = numbered("key", [scan.label(name) for name in key_columns(request)])
    to_sum, to_max = numbered("sum", [*summed.values()]), numbered("max", [*largest.values()])
    pooled = [*(nw.col(alias).sum() for alias in to_sum), *(nw.col(alias).max() for alias in to_max)]
    pieces = rows.select(**keys, **to_sum, **to_max).group_by(*keys).agg(*pooled, nw.len())
    totals = pieces.select(*pooled, n_rows=nw.col("len").cast(nw.Float64).sum(), n_pieces=nw.len())
    found = scan.engine.fetch(totals).to_numpy(dtype=float)[0].tolist()
    return dict(zip([*summed, *largest, ("rows", ""), ("pieces", "")], found, strict=True))


def missing_codes(scan: Scan, census: Census) -> Iterator[Message]:
    def fetch(name: str, summarize: Callable[[nw.Expr], list[nw.Expr]]) -> list[Any]:
        rows = scan.rows.filter(census.is_used & ~scan.is_missing(name)).select(value=scan.number(name))
        figures = rows.select(**numbered("figure", summarize(nw.col("value"))))
        return scan.engine.fetch(figures).to_numpy(dtype=float)[0].tolist()

    def others(name: str) -> tuple[float, float]:
        low, high = fetch(name, lambda v: [(kept := nw.when(~v.is_in(list(CODES))).then(v)).min(), kept.max()])
        return low, high

    def count(name: str, codes: Sequence[float]) -> list[int]:
        return list(map(int, fetch(name, lambda value: [where(value == code).sum() for code in codes])))

    for name, extremes in census.extremes.items():
        yield from missing_code_warnings(name, extremes, partial(others, name), partial(count, name))
