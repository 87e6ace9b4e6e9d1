"""--where: the rows of the file that meet a condition."""

import re

import numpy as np
import pandas as pd

from clusterate._arrays import Ints
from clusterate._errors import DataError, FormulaError
from clusterate._formula.tokens import first_line
from clusterate._messages import Message, counted, did_you_mean, warning
from clusterate._rows.encoding import encode
from clusterate._rows.gate import check_labels
from clusterate._rows.table import FileBackedTable

_EXAMPLE = """Write it as in "age >= 18 and site == 'north'", with backticks around a name that has spaces."""
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|([^\W\d]\w*)""")


def select(table: FileBackedTable, condition: str) -> tuple[FileBackedTable, str]:
    """Also what to say of it. pandas evaluates the condition."""
    words = dict.fromkeys(quoted or bare for quoted, bare in _QUOTED.findall(condition))
    used = pd.DataFrame({name: table.series(name) for name in words if name in table.positions})
    for name, column in used.items():
        table.check_unambiguous(str(name))
        if column.dtype.kind == "O":
            table.notes += check_labels(str(name), encode(column))
    try:
        met = used.eval(condition, engine="python", local_dict={}, global_dict={})
    except MemoryError:
        raise
    except Exception as error:  # the user's own code can raise anything
        unknown = [word for word in words if word and word not in table.positions and f"'{word}'" in str(error)]
        remedy = did_you_mean(unknown[0], table.positions) if isinstance(error, NameError) and unknown else ""
        raise FormulaError(
            f"--where cannot be computed: {first_line(error)}.", f"{remedy} {_EXAMPLE}".strip()
        ) from None
    if not (isinstance(met, pd.Series) and pd.api.types.is_bool_dtype(met) and len(met) == table.n_rows):
        raise FormulaError("--where must be true or false for each row.", _EXAMPLE)
    rows = np.flatnonzero(met.fillna(False))
    if not len(rows):
        raise DataError("No row meets --where.", "Check its spelling and case; a labelled column holds codes.")
    table.notes += _undecided(used, rows, condition)
    told = f"Analysed the {len(rows):,} of {counted(table.n_rows, 'row')} where {condition}."
    return FileBackedTable(table.columns, table.notes, rows), told


def _undecided(used: pd.DataFrame, rows: Ints, condition: str) -> list[Message]:
    lacks_value = used.isna().any(axis=1).to_numpy()
    if not lacks_value.any() or re.search(r"\.(isna|notna|isnull|notnull)\(", condition):
        return []
    cause = f"--where uses a value that is missing in {counted(int(lacks_value.sum()), 'row')}"
    return [
        warning(
            "undecided",
            f"{cause}, and kept {int(lacks_value[rows].sum()):,} of them.",
            "x.notna() or x.isna() says which you mean.",
        )
    ]
