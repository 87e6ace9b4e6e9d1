"""What the reader of each format hands on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from clusterate._files.cells import Column


@dataclass(frozen=True)
class Table:
    """Columns of untyped cells, or Series where the format declares types. Labels are keyed by the file's names."""

    names: list[str]
    columns: Sequence["Column | pd.Series[Any]"]
    separator: str | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    variable_labels: Mapping[str, str | None] = field(default_factory=dict)
