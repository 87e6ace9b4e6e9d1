"""Workbooks that are merged, oddly stored or locked, and what is called damage. See `samples/make.js`."""

import io
import re
import struct
import zipfile
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pandas as pd
import pytest
import python_calamine

from clusterate import ClusterateWarning, DataError, read_data
from tests.files.helpers import values

SAMPLES = Path(__file__).with_name("samples")
PUPILS = "Élèves & co"
MERGED = {
    "school": ["Oak", "Oak", "Oak", "Elm", "Elm", None],
    "arm": [1, 1, 1, 0, 0, 1],
    "y": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5],
}
WITH_ERROR = {"school": ["Oak", "Oak", "Elm"], "y": [1, None, 3]}


def parts_of(source):
    with zipfile.ZipFile(source) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def xlsx_parts(*other_titles):
    """A sheet with merged cells and an error, which only its XML tells of. Each other sheet has one word."""
    book = openpyxl.Workbook()
    for row in [["school", "y"], ["Oak", 1], [None, "#DIV/0!"], ["Elm", 3]]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    for title in other_titles:
        book.create_sheet(title).append(["word"])
    book.save(stored := io.BytesIO())
    return parts_of(stored)


def edited(parts, pattern, replacement, within=""):
    changed = {name: re.sub(pattern, replacement, part) for name, part in parts.items() if within in name}
    assert parts | changed != parts
    return parts | changed


def with_far_cell(parts, cell, sheet="sheet1"):
    return edited(parts, b"</sheetData>", b'<row r="1048576">%s</row></sheetData>' % cell, sheet)


@pytest.fixture
def zipped(tmp_path):
    def save(parts, rename=str):
        path = tmp_path / "book"
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                archive.writestr(rename(name), part)
        return path

    return save


def check_read_in_full(path):
    with pytest.warns(ClusterateWarning, match="#DIV/0!"):
        assert values(read_data(path, sheet=0)) == WITH_ERROR


def refusal(path, **options):
    with pytest.raises(DataError) as caught:
        read_data(path, **options)
    return str(caught.value).replace(str(path), "")


def with_backslashes(name):
    return name.replace("/", "\\")


@pytest.mark.parametrize("name", ["merged.xlsb", "merged.ods"])
@pytest.mark.parametrize("rename", [str, with_backslashes])
def test_merged_cells_fill_their_own_rows_in_their_own_sheet(zipped, name, rename):
    assert values(read_data(zipped(parts_of(SAMPLES / name), rename), sheet=PUPILS)) == MERGED


def test_ods_merged_cells_are_placed_past_repeated_rows_and_columns(zipped):
    def cell(value, attributes=""):
        return f'<table:table-cell office:value-type="string" office:string-value="{value}" {attributes}/>'

    def row(*cells, times=1):
        margin = '<table:table-cell table:number-columns-repeated="2"/>'
        return f'<table:table-row table:number-rows-repeated="{times}">{margin}{"".join(cells)}</table:table-row>'

    covered = '<table:covered-table-cell table:number-columns-repeated="2"/>'
    rows = [
        row(times=3),
        f"<table:table-header-rows>{row(cell('a'), cell('b'), cell('c'), cell('d'))}</table:table-header-rows>",
        row(cell(1, 'table:number-columns-repeated="4"'), times=2),
        row(cell(2, 'table:number-columns-repeated="2" table:number-rows-spanned="3"'), cell(3), cell(4)),
        row(covered, cell(5), cell(6), times=2),
        row(cell(7, 'table:number-columns-spanned="3"'), covered, cell(8, 'table:number-rows-spanned="2"')),
        row(cell(9)),
        row('<table:table-cell table:number-columns-repeated="16000"/>', times=1_000_000),
    ]
    table = f'<table:table table:name="Data">{"".join(rows)}</table:table>'
    parts = edited(parts_of(SAMPLES / "merged.ods"), rb"<table:table .*</table:table>", table.encode())
    assert values(read_data(zipped(parts))) == {
        "a": [1, 1, 2, 2, 2, 7, 9],
        "b": [1, 1, 2, 2, 2, None, None],
        "c": [1, 1, 3, 5, 5, None, None],
        "d": [1, 1, 4, 6, 6, 8, 8],
    }


@pytest.mark.parametrize("rename", [with_backslashes, str.upper, str.lower, "/{}".format])
def test_the_spelling_of_part_names_does_not_matter(zipped, rename):
    check_read_in_full(zipped(xlsx_parts(), rename))


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (b'Target="/xl/', b'Target="'),
        (rb"schemas.openxmlformats.org/(\w+)/2006/(main|relationships\")", rb"purl.oclc.org/ooxml/\1/\2"),
        (b"<dimension[^>]*>", b""),
        (b"A1:B4", b"A1:XFD1048576"),
        (b'"', b"'"),
        (b'r="B3"', b'r="b3"'),
        (b"<c ", b"<c\n"),
        (rb'xmlns:r="[^"]*"', b""),
        (b"^<workbook", b'\n<?xml version="1.0"?><workbook'),
    ],
)
def test_other_ways_to_write_the_xml(zipped, pattern, replacement):
    check_read_in_full(zipped(edited(xlsx_parts(), pattern, replacement)))


def test_xml_that_only_calamine_parses_is_read_with_a_warning(zipped):
    parts = edited(xlsx_parts(), b"</workbook>", b"</workbook><more/>")
    with pytest.warns(ClusterateWarning, match="not checked for errors"):
        assert values(read_data(zipped(parts)))["y"] == [1, 3]
    parts = edited(parts_of(SAMPLES / "merged.ods"), b"</office:document-content>", rb"\g<0><more/>")
    with pytest.warns(ClusterateWarning, match="not checked for merged cells"):
        assert values(read_data(zipped(parts), sheet=PUPILS))["y"] == MERGED["y"]


@pytest.mark.parametrize(
    "ending", [b"/>", b"></c>", b"><v/></c>", b' t="str"><f>""</f><v></v></c>', b' t="inlineStr"/>']
)
def test_an_empty_cell_far_away_is_ignored(zipped, ending):
    check_read_in_full(zipped(with_far_cell(xlsx_parts(), b'<c r="XFD1048576" s="0"' + ending)))


def test_a_stray_value_in_another_sheet_does_not_stop_the_data(zipped):
    stray = b'<c r="XFD1048576"><v>1</v></c>'
    with pytest.warns(ClusterateWarning) as caught:
        assert values(read_data(zipped(with_far_cell(xlsx_parts("Notes"), stray, "sheet2")))) == WITH_ERROR
    assert "and not 'Notes'" in str(caught[0].message)
    assert "several sheets" in refusal(zipped(with_far_cell(xlsx_parts("Endline"), stray, "sheet2")))


def test_a_stray_value_is_refused_in_ods_and_xlsb_too(zipped):
    far = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
    far += b'office:value="1" table:number-columns-repeated="16000"/></table:table-row></table:table>'
    assert "stray cells" in refusal(zipped(edited(parts_of(SAMPLES / "merged.ods"), b"</table:table>", far)))

    row = struct.pack("<BBI13x", 0, 17, 1_048_575)
    number = struct.pack("<BBIId", 5, 16, 16_383, 0, 1.0)
    parts = parts_of(SAMPLES / "merged.xlsb")
    end_of_cells = b"\x92\x01\x00"
    name = "xl/worksheets/sheet2.bin"
    parts[name] = parts[name].replace(end_of_cells, row + number + end_of_cells)
    assert "spans 1,048,576 rows and 16,384 columns" in refusal(zipped(parts), sheet=PUPILS)


@pytest.mark.parametrize("name", ["locked.xlsx", "locked.xls", "locked.ods"])
def test_a_workbooks_password_is_named(name):
    assert "locked by a password" in refusal(SAMPLES / name)


@pytest.mark.parametrize(
    ("offset", "byte", "cause"), [(8, 1, "locked by a password"), (10, 9, "not supported). Unpack it")]
)
def test_a_zip_archive_with_a_password_or_a_rare_compression(zipped, offset, byte, cause):
    path = zipped({"trial.csv": "x,y\n1,2\n"})
    content = bytearray(path.read_bytes())
    content[content.index(b"PK\x01\x02") + offset] = byte
    path.write_bytes(content)
    assert cause in refusal(path)
    assert "damaged" not in refusal(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x1c\x00\x00\x00\x00\x00\x00\x00ENCRYPTEDSAV\x15" + bytes(50), "SPSS file that is locked"),
        (b"PARE" + bytes(50) + b"PARE", "Parquet file that is locked"),
        (b"\xd0\xcf\x11\xe0" + bytes(1020) + "WordDocument".encode("utf-16-le"), "Word document"),
        (b"B\n" + struct.pack("<3i", 3, 0x040103, 0x030500), "xdr=FALSE"),
    ],
    ids=["SPSS", "Parquet", "Word", "R"],
)
def test_other_sound_files_are_named(tmp_path, content, cause):
    (tmp_path / "trial").write_bytes(content)
    assert cause in refusal(tmp_path / "trial")


def test_an_opendocument_text_is_named(zipped):
    parts = parts_of(SAMPLES / "merged.ods") | {"mimetype": b"application/vnd.oasis.opendocument.text"}
    assert "Writer document" in refusal(zipped(parts))


def test_a_release_of_stata_that_pandas_lacks_is_not_called_damage(tmp_path):
    path = tmp_path / "trial.dta"
    pd.DataFrame({"x": [1]}).to_stata(path, version=118)
    path.write_bytes(path.read_bytes().replace(b"<release>118", b"<release>199"))
    assert "199" in refusal(path)
    assert "damaged" not in refusal(path)


def test_a_sheet_that_fails_its_checksum_is_damaged(zipped):
    path = zipped(xlsx_parts())
    path.write_bytes(path.read_bytes().replace(b"<v>3</v>", b"<v>4</v>"))
    assert "damaged" in refusal(path)
    path = zipped(with_ods_rows(b""))
    path.write_bytes(path.read_bytes().replace(b"Oak", b"Ash"))
    assert "damaged" in refusal(path)


@pytest.mark.parametrize("within", ["sheet1", ""])
@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be"])
def test_xml_in_utf16(zipped, within, encoding):
    parts = xlsx_parts()
    for name in filter(lambda name: within in name, parts):
        text = re.sub(r"^<\?xml[^>]*>", "", parts[name].decode())
        parts[name] = f'<?xml version="1.0" encoding="UTF-16"?>{text}'.encode(encoding)
    check_read_in_full(zipped(parts))


@pytest.mark.parametrize("text", [b"<t/>", b"<t></t>", b'<t xml:space="preserve"> </t>', b"<r><t/></r>"])
@pytest.mark.parametrize("column", [b"DZ", b"XFD"])
def test_blank_text_far_away_is_ignored(zipped, text, column):
    inline = b'<c r="%s1048576" t="inlineStr"><is>%s</is></c>' % (column, text)
    check_read_in_full(zipped(with_far_cell(xlsx_parts(), inline)))

    parts = with_far_cell(with_shared_texts(text), b'<c r="%s1048576" t="s"><v>2</v></c>' % column)
    check_read_in_full(zipped(parts))


def with_shared_texts(last):
    """The sheet, with "Elm" as the second of three shared texts. The first is empty."""
    parts = edited(xlsx_parts(), rb'<c r="A4".*?</c>', b'<c r="A4" t="s"><v>1</v></c>', "sheet1")
    parts = edited(parts, rb'<c r="A1".*?</c>', b'<c r="A1" t="str"><v>school</v></c>', "sheet1")
    parts = edited(parts, rb'<c r="B1".*?</c>', b'<c r="B1" t="inlineStr"><is><t> y</t></is></c>', "sheet1")
    parts = edited(parts, rb'<c r="A2".*?</c>', b'<c r="A2" t="inlineStr"><is><r><t>Oak</t></r></is></c>', "sheet1")
    texts = b"<sst><si><t/></si><si><t>Elm</t></si><si>%s</si></sst>" % last
    return parts | {"xl/sharedStrings.xml": texts}


def test_shared_text_far_away_is_refused(zipped):
    parts = with_far_cell(with_shared_texts(b"<t>stray</t>"), b'<c r="XFD1048576" t="s"><v>2</v></c>')
    assert "stray cells" in refusal(zipped(parts))


def with_ods_rows(rows):
    """An .ods file of one sheet, with no merged cells, in which these rows follow three of data."""
    table = b'<table:table table:name="Data">'
    for word, number in ((b"school", b"y"), (b"Oak", b"1"), (b"Elm", b"3")):
        table += b'<table:table-row><table:table-cell office:value-type="string"><text:p>%s</text:p>' % word
        table += b'</table:table-cell><table:table-cell office:value-type="string" office:string-value="%s"/>' % number
        table += b'<table:table-cell table:number-columns-repeated="16382"/></table:table-row>'
    return edited(parts_of(SAMPLES / "merged.ods"), rb"<table:table .*</table:table>", table + rows + b"</table:table>")


@pytest.mark.parametrize(
    "ending",
    [
        b'"void"/>',
        b'"string" office:string-value=""/>',
        b'"string"><text:p/></table:table-cell>',
        b'"string"><text:p><text:s/></text:p></table:table-cell>',
    ],
)
def test_a_blank_ods_cell_far_away_is_ignored(zipped, ending):
    far = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    far += b'<table:table-row><table:table-cell table:number-columns-repeated="300"/>'
    far += b"<table:table-cell office:value-type=%s</table:table-row>" % ending
    assert values(read_data(zipped(with_ods_rows(far)))) == {"school": ["Oak", "Elm"], "y": [1, 3]}


def test_an_ods_value_that_ends_its_row_far_away_is_refused(zipped):
    far = b"<table:table-row><table:table-cell/></table:table-row>" * 15_000
    far += b'<table:table-row><table:table-cell office:value-type="float" office:value="1" '
    far += b'table:number-columns-repeated="16000"/></table:table-row>'
    assert "stray cells" in refusal(zipped(with_ods_rows(far)))


def test_an_ods_sheet_that_calamine_refuses_for_its_size(zipped, monkeypatch):
    def refuse(_):
        raise python_calamine.CalamineError("Cannot detect file format")

    # Early versions would fill the memory.
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", SimpleNamespace(from_filelike=refuse))
    far = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
    far += b'office:value="1" table:number-columns-repeated="150"/></table:table-row>'
    assert "spans 1,000,003 rows and 150 columns" in refusal(zipped(with_ods_rows(far)))
    assert "Cannot detect" in refusal(zipped(with_ods_rows(b"")))


def test_a_plain_ods_sheet_is_not_walked(zipped, monkeypatch):
    monkeypatch.setattr("clusterate._files.ods.walk_xml", lambda *_: pytest.fail("It was walked."))
    formatted = b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
    assert values(read_data(zipped(with_ods_rows(formatted)))) == {"school": ["Oak", "Elm"], "y": [1, 3]}


def test_indented_ods_xml(zipped):
    parts = edited(parts_of(SAMPLES / "merged.ods"), rb"</?table:table-row|<table:(covered-)?table-cell", rb"\n \g<0>")
    assert values(read_data(zipped(parts), sheet=PUPILS)) == MERGED
