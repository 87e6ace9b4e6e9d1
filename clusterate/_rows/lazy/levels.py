"""The levels of all categorical covariates, found in one pass."""

from dataclasses import dataclass

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from clusterate._design import Ints, Labels, Request
from clusterate._formula import Expression
from clusterate._limits import MAX_COVARIATE_COLUMNS
from clusterate._messages import Message
from clusterate._rows.encoding import encode
from clusterate._rows.gate import check_categories, check_labels
from clusterate._rows.lazy.census import Census
from clusterate._rows.lazy.engines import Query
from clusterate._rows.lazy.scan import Scan, numbered
from clusterate._rows.refusals import check_size, not_numeric

_MAX_LEVELS = MAX_COVARIATE_COLUMNS + 1


@dataclass(frozen=True, eq=False)
class Levels:
    spellings: list[str]  # as the engine writes them; it may write one level in two ways, as 0.0 and -0.0
    labels: Labels  # the level of each spelling
    order: Ints  # of the levels for coding: the reference first

    def spellings_of(self, level: int) -> list[str]:
        return [self.spellings[position] for position in np.flatnonzero(self.labels.codes == level)]


def is_categorical(scan: Scan, factor: Expression) -> bool:
    return bool(factor.categorical) or scan.is_text(factor.columns[0])


def find_levels(scan: Scan, request: Request, census: Census, notes: list[Message]) -> dict[str, Levels]:
    names = list(dict.fromkeys(factor.columns[0] for factor in request.factors if is_categorical(scan, factor)))
    if not names:
        return {}
    rows = scan.rows.filter(census.is_used)
    columns = numbered("covariate", [scan.spelling(name) for name in names])
    found = scan.engine.fetch(_count_levels(scan.engine.stacked(rows.select(**columns))))
    levels = {}
    for name, alias in zip(names, columns, strict=True):
        own = found[found["variable"] == alias]
        scan.check_recount(census.n_used - census.tally.imputed.get(name, 0), own["n_rows"].sum())
        levels[name] = _checked(scan, request, rows, name, own, notes)
    return levels


def _count_levels(stacked: Query) -> Query:
    """The rows of each level. Of a column with too many levels, only their number is let out of the engine."""
    value, n_levels = nw.col("value"), nw.col("n_levels")
    return (
        stacked.filter(~value.is_null())
        .group_by("variable", "value")
        .agg(n_rows=nw.len().cast(nw.Float64))
        .with_columns(n_levels=nw.len().over("variable"))
        .with_columns(value=nw.when(n_levels <= _MAX_LEVELS).then(value))
        .group_by("variable", "value", "n_levels")
        .agg(nw.col("n_rows").sum())
    )


def _checked(scan: Scan, request: Request, rows: Query, name: str, found: pd.DataFrame, notes: list[Message]) -> Levels:
    factors = [factor for factor in request.factors if factor.columns == (name,) and is_categorical(scan, factor)]
    is_undeclared_text = scan.is_text(name) and not scan.is_declared_categorical(name)
    is_bare_text = is_undeclared_text and any(not factor.categorical for factor in factors)
    n_levels = int(found["n_levels"].iloc[0])
    if n_levels > _MAX_LEVELS:
        if is_bare_text and len(words := scan.words(name, rows)) < _MAX_LEVELS / 2:
            raise not_numeric(name, "covariate", words, may_be_category=True)
        check_size(n_levels - 1, cause=f" in {factors[0].name!r}")
    labels = encode(scan.parse(name, found["value"]))
    notes += check_labels(name, labels, found["n_rows"], are_confirmed=not is_bare_text)
    if is_bare_text:
        notes += check_categories(name, labels.values, np.bincount(labels.codes, found["n_rows"]).astype(np.intp))
    declared = {label: rank for rank, label in enumerate(scan.declared_order(name))}
    order = np.argsort([declared[label] for label in labels.values]) if declared else np.arange(len(labels.values))
    return Levels(found["value"].tolist(), labels, order)
