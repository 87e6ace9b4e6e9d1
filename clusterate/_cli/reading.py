"""The data file, read with the flags that were given."""

import pandas as pd

from clusterate import DataError, read_data
from clusterate._cli import values
from clusterate._cli.flags import Given, keywords_for


def read_file(path: str, given: Given) -> pd.DataFrame:
    keywords = keywords_for(read_data, given)
    if "na_values" in keywords:
        keywords["na_values"] = values.na_values(keywords["na_values"])
    try:
        return read_data(path, **keywords)
    except DataError as error:
        # Digits are a sheet's name, such as 2024, if the workbook has it, and otherwise a position.
        sheet = keywords.get("sheet", "")
        if not sheet.isdecimal() or f"no sheet {sheet!r}" not in str(error):
            raise
    keywords["sheet"] = int(sheet)
    return read_data(path, **keywords)
