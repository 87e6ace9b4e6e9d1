"""What read_data makes of a file."""

from functools import partial

import pandas as pd
import rdata
import xlwt

import clusterate as cl
from tests.compatibility.calls.running import folder_with, standard_input

ROWS = [["id", "treat", "y"], ["01", 0, 1.25], ["1", 1, None], ["02", 1, 980]]


def described(data):
    """Return a table, and which of its columns are numeric."""
    return {"data": data, "numeric": [column.dtype.kind in "if" for _, column in data.items()]}


def read(text, **options):
    """Return the table that is read from a text file."""
    with folder_with({"trial.csv": text.encode()}):
        return described(cl.read_data("trial.csv", **options))


def read_piped():
    """Return the table that is read from standard input."""
    with standard_input(b"id,y\n01,1.5\n2,\n"):
        return described(cl.read_data("-"))


def frame():
    """Return the rows as a table."""
    return pd.DataFrame(ROWS[1:], columns=ROWS[0]).astype({"id": object})


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(ROWS):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


WRITERS = {
    "xls": write_xls,
    "xlsx": lambda path: frame().to_excel(path, index=False),
    "ods": lambda path: frame().to_excel(path, index=False, engine="odf"),
    "feather": lambda path: frame().to_feather(path),
    "rds": lambda path: rdata.write_rds(path, frame()),
    "RData": lambda path: rdata.write_rda(path, {"pupils": frame(), "schools": frame().head(2)}),
}


def read_format(suffix, **options):
    """Return the table that is read from a file of this format."""
    path = f"trial.{suffix}"
    with folder_with({}):
        WRITERS[suffix](path)
        return described(cl.read_data(path, **options))


def calls():
    yield "read", partial(read, "id,y,g\n007,1.5,a\n008,NA,b\n009,-99,\n", na_values=-99)
    yield "read European", partial(read, "A title\n\nid;y;ok\n1;1,5;TRUE\n2;1.002,25;FALSE\n3;;TRUE\n")
    yield "read as text", partial(read, "id\ty\n1\t2\n2\t3\n", sep="\t", text_columns="id", header_row=1)
    later = "A title\nid,y\nWho?,How much?\n0,0\n1,2.5\n2,3\n"
    yield "read from a later row", partial(read, later, header_row=2, first_data_row=5)
    yield "read lists of choices", partial(read, 'y,chosen\n1.5,2\n2.25,"1,3"\n3,1 888\n4,"1,2,4"\n')
    yield "read ids like decimals", partial(read, "id,y\n1.1,1\n1.10,2\n2,3\n")
    yield "read a code with a decimal comma", partial(read, "id;y\n1;99,90\n2;1,25\n", na_values="99,9")
    yield "read standard input", read_piped
    for suffix in ("xls", "ods", "feather", "rds"):
        yield f"read {suffix}", partial(read_format, suffix)
    yield "read RData", partial(read_format, "RData", sheet="schools")
    yield "read xlsx from a later row", partial(read_format, "xlsx", first_data_row=3)
