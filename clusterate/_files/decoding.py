"""Turn bytes into text."""

import codecs
import re

from clusterate._errors import DataError
from clusterate._messages import Message, phrase, warning

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_ESCAPED_TO_WESTERN = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def as_utf8(content: bytes, encoding: str | None, notes: list[Message]) -> bytes:
    if not encoding and content.isascii() and b"\x00" not in content:
        _refuse_binary(content[:4096].decode())
        return content.removesuffix(b"\x1a")
    return _decode(content, encoding, notes).encode("utf-8", "replace")


def _decode(content: bytes, encoding: str | None, notes: list[Message]) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding and marked and not codecs.lookup(encoding).name.startswith(marked):
        raise DataError(f"The file marks itself as {marked}, not {encoding}.", phrase("Leave out {encoding}."))
    chosen = encoding or marked or _unmarked_utf16(content) or "utf-8"
    guessed = False
    try:
        text = content.decode(chosen)
    except UnicodeError as error:
        if encoding or chosen != "utf-8":
            remedy = phrase("Give the encoding that it was saved in, as with {encoding}.", encoding="cp1252")
            raise DataError(f"The file is not valid {chosen} ({error}).", remedy) from error
        text = decode_as_utf8_or_western(content)
        guessed = True
    _refuse_binary(text)
    if guessed:
        notes.append(code_page_note(_first_foreign_word(content)))
    if "\x00" in text:
        notes.append(warning("nul", "Ignored NUL characters in the file. They may be padding, or may mean damage."))
        text = text.replace("\x00", "")
    # DOS programs end a file with Ctrl-Z.
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def decode_as_utf8_or_western(content: bytes) -> str:
    """Falls back byte by byte, so that a name stays one label in a file edited under both encodings."""
    return _ESCAPED_BYTE.sub(lambda byte: _ESCAPED_TO_WESTERN[byte[0]], content.decode("utf-8", "surrogateescape"))


def code_page_note(example: str) -> Message:
    cause = f"The file's text is not UTF-8, and was read as Western European (cp1252), which gives {example!r}."
    remedy = 'If that is right, {encoding} confirms it. If not, name another, such as "cp1251" or "gbk".'
    return warning("encoding", cause, phrase(remedy, encoding="cp1252"))


def _first_foreign_word(content: bytes) -> str:
    escaped = _ESCAPED_BYTE.search(content.decode("utf-8", "surrogateescape"))
    assert escaped is not None
    before = re.split(r'[\s,;"|]', escaped.string[max(0, escaped.start() - 20) : escaped.start()])[-1]
    after = re.split(r'[\s,;"|]', escaped.string[escaped.start() : escaped.start() + 20])[0]
    return decode_as_utf8_or_western((before + after).encode("utf-8", "surrogateescape"))


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:4096]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 8 and min(even_zeros, odd_zeros) < len(start) / 50:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _refuse_binary(text: str) -> None:
    start = text[:4096]
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        cause = "The file is neither text nor an Excel, Stata, SPSS, SAS or Parquet file."
        raise DataError(cause, phrase("Export it as one of those. If it is text, give {encoding}."))
