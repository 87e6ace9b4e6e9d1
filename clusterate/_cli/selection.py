"""--where: the rows of the file that meet a condition."""

import re
from typing import Any

import numpy as np
import pandas as pd

from clusterate._cli.conditions import Condition
from clusterate._errors import DataError, FormulaError
from clusterate._formula.tokens import first_line
from clusterate._messages import counted, did_you_mean
from clusterate._rows.encoding import encode
from clusterate._rows.gate import check_labels
from clusterate._rows.missing_codes import missing_codes_in
from clusterate._rows.table import FileBackedTable

_EXAMPLE = """Write it as in "age >= 18 and site == 'north'", with backticks around a name that has spaces."""
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|([^\W\d]\w*)""")


def select(table: FileBackedTable, condition: str) -> tuple[FileBackedTable, str]:
    """Also what to say of it. pandas evaluates the condition."""
    words = dict.fromkeys(quoted or bare for quoted, bare in _QUOTED.findall(condition))
    used = pd.DataFrame({name: _as_typed(table.series(name)) for name in words if name in table.positions})
    for name, column in used.items():
        table.check_unambiguous(str(name))
        if column.dtype.kind == "O":
            table.notes += check_labels(str(name), encode(column))
        elif column.dtype.kind in "if":
            table.notes += missing_codes_in(str(name), column.to_numpy(float, na_value=np.nan))
    try:
        parsed = Condition(condition, used)
        table.notes += parsed.check()
        met = used.eval(condition, engine="python", local_dict={}, global_dict={})
    except (MemoryError, FormulaError):
        raise
    except Exception as error:  # the user's own code can raise anything
        unknown = [word for word in words if word and word not in table.positions and f"'{word}'" in str(error)]
        remedy = did_you_mean(unknown[0], table.positions) if isinstance(error, NameError) and unknown else ""
        raise FormulaError(
            f"--where cannot be computed: {first_line(error)}.", f"{remedy} {_EXAMPLE}".strip()
        ) from None
    if not (isinstance(met, pd.Series) and pd.api.types.is_bool_dtype(met) and len(met) == table.n_rows):
        raise FormulaError("--where must be true or false for each row.", _EXAMPLE)
    rows = np.flatnonzero(met := met.fillna(False))
    if not len(rows):
        raise DataError("No row meets --where.", "Check its spelling and case; a labelled column holds codes.")
    table.notes += parsed.undecided(met)
    told = f"Only the {len(rows):,} of {counted(table.n_rows, 'row')} where {condition} were used."
    return FileBackedTable(table.columns, table.notes, rows), told


def _as_typed(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A file's single-precision 0.2 should equal the condition's."""
    if column.dtype != np.float64:
        return column
    values, codes = np.unique(column.to_numpy(), return_inverse=True)
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if not np.array_equal(single, values, equal_nan=True):
        return column
    return pd.Series(
        np.where(np.floor(values) == values, values, single.astype(str).astype(float))[codes], name=column.name
    )
