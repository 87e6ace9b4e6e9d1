"""What the tests of several formats share."""

import pandas as pd

from clusterate._files import regular

ROUTES = ("careful", "pyarrow", "pandas")


def force_route(patch, route):
    """Send text files of any size to the careful reader, or to one of the compiled parsers."""
    smallest = 10**12 if route == "careful" else 0
    patch.setattr(regular, "SMALLEST", smallest)
    patch.setattr(regular, "find_spec", lambda name: route == "pyarrow")


def values(frame):
    """Each column as a list, with None for a missing value. The index must number the rows."""
    assert frame.index.equals(pd.RangeIndex(len(frame)))
    columns = {}
    for name, column in frame.items():
        columns[name] = [_none_if_missing(value) for value in column.tolist()]
    return columns


def _none_if_missing(value):
    return None if pd.isna(value) else value
