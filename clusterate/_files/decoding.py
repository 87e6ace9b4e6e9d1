"""Turn bytes into text."""

import codecs
import re

from clusterate._errors import DataError
from clusterate._messages import Message, phrase, warning

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_LENGTH = 4096
_WORD_BREAK = re.compile(r'[\s,;"|]')
# Python's "surrogateescape" puts one of these for each byte that is not UTF-8.
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
# cp1252 leaves five bytes undefined, which are read as Latin-1.
_ESCAPED_TO_WESTERN = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)
}


def as_utf8(content: bytes, encoding: str | None, notes: list[Message]) -> bytes:
    """The file's text as UTF-8, without a byte-order mark, NULs or the Ctrl-Z with which DOS programs end a file."""
    if not encoding and content.isascii() and b"\x00" not in content:
        _refuse_binary(content[:_SAMPLE_LENGTH].decode())
        return content.removesuffix(b"\x1a")
    return _decode(content, encoding, notes).encode("utf-8", "replace")


def _decode(content: bytes, encoding: str | None, notes: list[Message]) -> str:
    """The text, by the user's encoding, else the file's mark, else UTF-16 or UTF-8, and cp1252 where that fails."""
    marked = _marked_encoding(content)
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
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def decode_as_utf8_or_western(content: bytes) -> str:
    """The text as UTF-8, with cp1252 for each byte that is not.

    It falls back byte by byte, so that a name stays one label in a file edited under both encodings.
    """
    escaped = content.decode("utf-8", "surrogateescape")
    return _ESCAPED_BYTE.sub(lambda byte: _ESCAPED_TO_WESTERN[byte[0]], escaped)


def code_page_note(example: str) -> Message:
    """The warning that cp1252 was guessed, with a word by which to check the guess."""
    cause = f"The file's text is not UTF-8, and was read as Western European (cp1252), which gives {example!r}."
    remedy = 'If that is right, {encoding} confirms it. If not, name another, such as "cp1251" or "gbk".'
    return warning("encoding", cause, phrase(remedy, encoding="cp1252"))


def _first_foreign_word(content: bytes) -> str:
    """The word around the first byte that is not UTF-8, up to 20 characters to either side."""
    text = content.decode("utf-8", "surrogateescape")
    escaped = _ESCAPED_BYTE.search(text)
    assert escaped is not None
    position = escaped.start()
    before = _WORD_BREAK.split(text[max(0, position - 20) : position])[-1]
    after = _WORD_BREAK.split(text[position : position + 20])[0]
    return decode_as_utf8_or_western((before + after).encode("utf-8", "surrogateescape"))


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that the file's byte-order mark names, if it has one."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(content: bytes) -> str | None:
    """The kind of UTF-16, if many bytes are zero and nearly all of those are at even, or at odd, positions."""
    start = content[:_SAMPLE_LENGTH]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 8 and min(even_zeros, odd_zeros) < len(start) / 50:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _refuse_binary(text: str) -> None:
    """Refuse text of whose start more than 2% is control characters."""
    start = text[:_SAMPLE_LENGTH]
    control_characters = re.findall("[\x01-\x08\x0e-\x19]", start)
    if len(control_characters) > len(start) / 50:
        cause = "The file is neither text nor an Excel, Stata, SPSS, SAS or Parquet file."
        raise DataError(cause, phrase("Export it as one of those. If it is text, give {encoding}."))
