"""However a table stores its values, the result is that of plain doubles and integers."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import clusterate as cl
from tests.inputs import DESIGN, adjust, adjust_by_hand, assert_refused, assert_same, blank, fit, trial

D = trial()
D = D.assign(n=(D.p * 40).astype(int), score=(D.y * 4 + 40).astype(int))
GAPS = [3, 50, 51]
DAY = datetime.date(2024, 1, 1)
ARROW_TEXT = pa.dictionary(pa.int8(), pa.string())


def in_pandas(dtype):
    return lambda columns: pd.DataFrame({name: pd.Series(values, dtype=dtype) for name, values in columns.items()})


def in_polars(dtype):
    return lambda columns: pl.DataFrame({name: pl.Series(values, dtype=dtype) for name, values in columns.items()})


def in_arrow(dtype):
    """In two chunks, each with a dictionary of its own."""

    def chunk(values):
        return pa.array(values).dictionary_encode() if dtype == "dictionary" else pa.array(values, dtype)

    return lambda columns: pa.table(
        {name: pa.chunked_array([chunk(v[:20]), chunk(v[20:])]) for name, v in columns.items()}
    )


def stored(store, convert, names, gaps=()):
    """The trial with the columns `names` converted and stored, and the last of them missing in `gaps`."""
    columns = {name: [convert(value) for value in D[name].tolist()] for name in names}
    for row in gaps:
        columns[names[-1]][row] = None
    table = store(columns)
    others = {name: D[name].to_numpy() for name in ("block", "cluster", "treat", "x", "y") if name not in names}
    if isinstance(table, pd.DataFrame):
        return table.assign(**others)
    if isinstance(table, pl.DataFrame):
        return table.with_columns(**others)
    return pa.table({**{name: table[name] for name in names}, **others})


def cases(library, convert, *dtypes):
    return [
        pytest.param(library(dtype), convert, id=f"{library.__name__}-{convert.__name__}-{dtype}") for dtype in dtypes
    ]


def long_id(value):
    return 2**62 + value


def huge_id(value):
    return 2**63 + value


def text(value):
    return f"unit {value}"


def day(value):
    return DAY + datetime.timedelta(value)


def moment(value):
    return datetime.datetime(2024, 1, 1, value)


def as_bytes(value):
    return str(value).encode()


NUMBERS = [
    *cases(in_pandas, int, "Int8", "UInt64", "Float32", "float32", object, "int8[pyarrow]", "Sparse[float]"),
    *cases(in_pandas, float, "double[pyarrow]", ">f8"),
    *cases(in_pandas, Decimal, object, pd.ArrowDtype(pa.decimal128(10, 2))),
    *cases(in_polars, int, pl.Int8, pl.UInt64, pl.Int128, pl.Float32),
    *cases(in_polars, Decimal, pl.Decimal(10, 2)),
    *cases(in_arrow, int, pa.int8(), pa.uint64(), pa.float32()),
    *cases(in_arrow, Decimal, pa.decimal128(10, 2)),
]
TEXT = [
    *cases(in_pandas, text, object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string())),
    *cases(in_pandas, text, pd.ArrowDtype(pa.large_string()), pd.ArrowDtype(ARROW_TEXT), "category"),
    *cases(in_polars, text, pl.String, pl.Categorical, pl.Enum([text(i) for i in range(30)])),
    *cases(in_arrow, text, pa.string(), pa.large_string(), pa.string_view(), "dictionary"),
]
OTHER_LABELS = [
    *cases(in_pandas, long_id, "Int64", "int64[pyarrow]", object),
    *cases(in_pandas, huge_id, "UInt64"),
    *cases(in_pandas, int, "category"),
    *cases(in_pandas, str, object),
    *cases(in_pandas, as_bytes, object),
    *cases(in_pandas, day, object, "datetime64[ns]", "date32[pyarrow]", "period[D]"),
    *cases(in_pandas, moment, "datetime64[ns, UTC]"),
    *cases(in_polars, long_id, pl.Int64, pl.Int128),
    *cases(in_polars, day, pl.Date),
    *cases(in_polars, datetime.timedelta, pl.Duration),
    *cases(in_arrow, long_id, pa.int64(), "dictionary"),
    *cases(in_arrow, huge_id, pa.uint64()),
    *cases(in_arrow, day, pa.date32()),
]
WITHOUT_NULLS = cases(in_pandas, int, "int8", "uint8", "uint64", "float16", "Sparse[int]", ">i4")
NUMERIC_FORMULA = f"score ~ treat + n + n:k + I(n * n) + I((k - n)**3) + C(k){DESIGN}"


@pytest.mark.parametrize(("store", "convert"), NUMBERS + WITHOUT_NULLS)
def test_numbers(store, convert, request):
    gaps = [] if any(request.node.callspec.id == case.id for case in WITHOUT_NULLS) else GAPS
    data = stored(store, convert, ["block", "cluster", "treat", "size", "score", "k", "n"], gaps)
    result = fit(data, NUMERIC_FORMULA, weights="size")
    assert_same(result, fit(D.drop(gaps), NUMERIC_FORMULA, weights="size"))
    assert list(result.params.index) == ["treat"]
    assert "C(k)[T.3]" in result.covariate_params


@pytest.mark.parametrize(("store", "convert"), TEXT + OTHER_LABELS)
def test_labels(store, convert):
    data = stored(store, convert, ["block", "treat", "k", "cluster"], GAPS)
    control = "2024-01-01 00:00:00+00:00" if convert is moment else convert(0)
    with pytest.warns(cl.ClusterateWarning, match="'cluster' in 3 rows"):
        result = adjust(data, "C(k)", control=control)
    assert_same(result, adjust(D.drop(GAPS), "C(k)"))


@pytest.mark.parametrize(("store", "convert"), TEXT)
def test_text_covariates(store, convert):
    result = adjust(stored(store, convert, ["k"], GAPS), "k + I(k == 'unit 1'):x")
    kept = D.drop(GAPS)
    assert_same(result, adjust_by_hand(kept, kept.k == 2, kept.k == 3, (kept.k == 1) * kept.x))
    assert list(result.covariate_params.index[:2]) == ["k[T.unit 2]", "k[T.unit 3]"]


@pytest.mark.parametrize(
    ("store", "convert"),
    [
        *cases(in_pandas, bool, "boolean", object, "bool[pyarrow]"),
        *cases(in_polars, bool, pl.Boolean),
        *cases(in_arrow, bool, pa.bool_()),
    ],
)
def test_booleans(store, convert):
    result = adjust(stored(store, convert, ["treat", "flag"], GAPS), "C(flag) + I(~flag):x")
    kept = D.drop(GAPS)
    assert_same(result, adjust_by_hand(kept, kept.flag, ~kept.flag * kept.x))
    assert [*result.params.index, result.covariate_params.index[0]] == ["treat", "C(flag)[T.True]"]


def arrow_backed(columns):
    return in_arrow(pa.float64())(columns).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("store", [in_polars(pl.Float64), in_arrow(pa.float64()), arrow_backed])
def test_nan_and_null_are_both_missing(store):
    def with_nan(columns):
        columns["cluster"][0] = columns["x"][1] = columns["k"][2] = np.nan
        return store(columns)

    with pytest.warns(cl.ClusterateWarning, match="'cluster' in 4 rows"):
        result = adjust(stored(with_nan, float, ["x", "k", "cluster"], GAPS), "x + C(k)")
    assert_same(result, adjust(D.drop([0, 1, 2, *GAPS]), "x + C(k)"))


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.table, lambda data: pa.table(data).to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_declared_order_of_categories(convert):
    levels = ["none", "low", "mid", "high"]
    data = convert(D.assign(rank=pd.Categorical.from_codes(D.k, levels, ordered=True)))
    if isinstance(data, pl.DataFrame):
        data = data.with_columns(pl.col("rank").cast(pl.String).cast(pl.Enum(levels)))
    assert list(adjust(data, "rank").covariate_params.index) == ["rank[T.mid]", "rank[T.high]"]
    assert_same(adjust(data, "I(rank > 'low')"), adjust_by_hand(D, D.k > 1))
    assert_same(adjust(data, "C(rank, contr.poly)"), adjust(D, "C(k, contr.poly)"))


def test_categories_of_numbers_are_categories_until_calculated_with():
    data = D.astype({"k": "category", "score": "category"})
    assert_same(fit(data, "score ~ treat + k + I(k * x)"), fit(D, "score ~ treat + C(k) + I(k * x)"))


def test_dates_name_blocks_and_enter_calculations():
    data = D.assign(block=pd.to_datetime(D.block.map(day)), born=pd.to_datetime(D.n.map(day)))
    result = cl.RatioATE(f"y ~ treat + {{born.dt.day_of_year}}{DESIGN}", data).fit()
    assert_same(result, cl.RatioATE(f"y ~ treat + n{DESIGN}", D).fit())
    assert_refused(cl.DesignError, r"\('2024-01-02'\)", data[(D.block != 1) | (D.treat == 0)])


@pytest.mark.parametrize(
    "values",
    [
        pd.to_datetime(D.n.map(day)),
        D.n.map(day),
        pd.to_timedelta(D.n),
        D.x + 1j,
        (D.x + 1j).astype(object),
        D.n.map(lambda n: [n]),
        D.n.map(lambda n: {"a": n}),
    ],
    ids=["datetime", "date", "timedelta", "complex", "complex objects", "list", "dict"],
)
@pytest.mark.parametrize("formula", ["odd ~ treat", "y ~ treat + odd"])
def test_values_that_are_neither_numbers_nor_categories(values, formula):
    assert_refused(cl.DataError, "'odd'", D.assign(odd=values), formula)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_other_columns_may_hold_anything(convert):
    odd = {"null": None, "list": D.n.map(lambda n: [n, n]), "struct": D.n.map(lambda n: {"a": n}), "bytes": b"\xff"}
    data = convert(pd.concat([pd.DataFrame(odd), blank(D, "treat", GAPS)], axis=1))
    with pytest.warns(cl.ClusterateWarning, match="'treat' in 3 rows"):
        assert_same(fit(data), fit(D.drop(GAPS)))
    assert_refused(cl.DataError, "'list'", data, "y ~ treat | list")


def test_column_names_that_are_not_text():
    data = D.rename(columns={"y": 0, "treat": 1, "x": ("pre", 2), "cluster": 2.5, "z": None})
    assert_same(fit(data, "`0` ~ `1` + `('pre', 2)` | block / `2.5`"), fit(D))


def test_repeated_column_name_matters_only_if_used():
    assert_same(fit(pd.concat([D, D.z], axis=1)), fit(D))
    assert_refused(cl.DataError, "2 columns named 'x'", pd.concat([D, D.x], axis=1))


def test_dictionary_of_columns():
    assert_same(fit(D.to_dict("list")), fit(D))


@pytest.mark.parametrize("data", [None, D.y, D.to_numpy(), {"y": [1, 2], "treat": [0]}, D[:0], pl.from_pandas(D[:0])])
def test_what_is_not_a_table_of_rows(data):
    assert_refused(cl.DataError, "data|table", data)


@pytest.mark.parametrize(("start", "dtype"), [(2**53, "float64"), (2**24, "float32")])
def test_ids_too_long_for_their_floats(start, dtype):
    data = D.assign(cluster=(start + D.cluster // 2 + 100 * D.treat).astype(dtype))
    assert_refused(cl.DataError, "'cluster'.*as text", data)


@pytest.mark.parametrize("formula", ["score ~ treat", "y ~ treat + score"])
def test_column_that_a_file_leaves_ambiguous_is_refused_with_its_option(formula, tmp_path):
    path = tmp_path / "trial.csv"
    D[["block", "cluster", "treat"]].assign(y=D.k, score=np.where(D.flag, "1.234", "2.500")).to_csv(
        path, sep=";", index=False
    )
    with pytest.warns(cl.ClusterateWarning, match="score"):
        assert_refused(cl.DataError, "decimal=", path, formula + " | block / cluster")
