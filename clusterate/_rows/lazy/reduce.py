"""The lazy engine: from a frame that is never collected to pieces."""

from clusterate._design import Pieces, Request
from clusterate._design.moments import WEIGHT_POWERS
from clusterate._errors import DataError, DesignError, FormulaError
from clusterate._limits import MAX_LAZY_SMALL_PIECES
from clusterate._messages import Message, first_few
from clusterate._rows.lazy.census import Census, key_columns, missing_codes, take_census
from clusterate._rows.lazy.coding import LazyColumn, covariate_columns
from clusterate._rows.lazy.levels import find_levels
from clusterate._rows.lazy.scan import Scan
from clusterate._rows.lazy.sums import sum_pieces
from clusterate._rows.refusals import ROLE_NAMES, check_size


def reduce_scan(scan: Scan, request: Request, notes: list[Message]) -> Pieces:
    options = request.options
    _check_pushdown(scan, request)
    _check_types(scan, request)
    census = take_census(scan, request)
    _check_pieces_are_not_rows(scan, request, census)
    notes += missing_codes(scan, census)
    covariates = covariate_columns(scan, request, census, find_levels(scan, request, census, notes))
    others = {column: outcome.columns[0] for column, outcome in request.responses.items()}
    others |= {column: column.name for column in request.matching}
    columns = covariates | {column: LazyColumn(scan.number(name)) for column, name in others.items()}
    n_powers = 1 if options.weights is None else len(WEIGHT_POWERS)
    check_size(len(covariates), census.n_pieces * len(columns) ** 2 * n_powers)
    return sum_pieces(scan, request, census, columns)


def _check_pushdown(scan: Scan, request: Request) -> None:
    engine = scan.engine
    if not request.formula.cluster:
        raise DesignError(
            f"The formula randomizes rows one by one, so every row of the {engine.noun} would be brought into memory. "
            f"If clusters were randomized, name them: | block / cluster. Otherwise select the columns that you need "
            f"and pass {engine.how_to_collect}."
        )
    for expression in (*request.responses.values(), request.treatment, *request.factors, *request.grouping):
        if expression.code is not None:
            plain = " To code a category, write C(column) with no options." if expression.categorical else ""
            raise FormulaError(
                f"{expression.name!r} cannot be computed inside a {engine.noun}, where a term is a column, C(column) "
                f"or an interaction of those. Compute it as a column first, with {engine.how_to_add_column}.{plain}"
            )


def _check_types(scan: Scan, request: Request) -> None:
    options = request.options
    roles = [(options.cluster_size, "cluster size"), (options.weights, "weight")]
    roles += [(expression.columns[0], ROLE_NAMES[column.role]) for column, expression in request.responses.items()]
    roles += [(name, ROLE_NAMES["matching"]) for name in options.order_by]
    for name, role in roles:
        if name is not None:
            scan.check_numeric(name, role)
    for factor in request.factors:
        scan.check_covariate(factor.columns[0], in_c=bool(factor.categorical))


def _check_pieces_are_not_rows(scan: Scan, request: Request, census: Census) -> None:
    if census.n_pieces > max(MAX_LAZY_SMALL_PIECES, census.n_rows / 2):
        raise DataError(
            f"The labels of {first_few(key_columns(request), limit=10)} split {census.n_rows:,} rows into "
            f"{census.n_pieces:,} groups, so most rows of the {scan.engine.noun} would be brought into memory. Check "
            f"that none of those columns is continuous or a row's id. If they are right, pass "
            f"{scan.engine.how_to_collect}."
        )
