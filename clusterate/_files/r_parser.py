"""Parse an R file with rdata, and make up for what it lacks. Importing this needs the `r` extra."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import Parser
from rdata.parser._xdr import ParserXDR

from clusterate._files.failures import cut_short

# Each object starts with an integer: its lowest byte is the type, and two bits tell what else is stored.
_TYPE_BITS = 0xFF
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10

_LINKED_LIST = 2
_BYTE_CODE = 21
_WEAK_REFERENCE = 23
_RAW = 24
_NAMED_ENVIRONMENTS = (247, 248, 249)  # persistent, package and namespace
_CONSTANTS = (250, 252)  # base's namespace, and the value of a promise that was never used

# Byte code has its own way to store calls.
_SHARED_CALL = 244
_LINK_TO_CALL = 243
_CALLS_WITH_ATTRIBUTES = (239, 240)
_CALLS = (_LINKED_LIST, 6, _SHARED_CALL, *_CALLS_WITH_ATTRIBUTES)

_DIGITS_IN_TEXT = 15
_WORKSPACE_MARK_LENGTH = len(b"RDX3\n")

_Expanded = tuple[RObjectInfo, Any]


def parse(content: bytes, is_workspace: bool) -> RData:
    """rdata's tree of the file's objects, with R's compact forms of vectors expanded."""
    extension = ".rda" if is_workspace else ".rds"
    try:
        return parse_data(content, extension=extension, altrep_constructor_dict=_expanders())
    except MemoryError:
        raise
    except Exception:  # it fails with errors of every type on what it lacks
        start = _WORKSPACE_MARK_LENGTH if is_workspace else 0
        return _parse_every_type(content[start:])


def _parse_every_type(content: bytes) -> RData:
    """The tree of a file that rdata alone cannot parse. One that ends within an object is cut short."""
    form, _, body = content.partition(b"\n")
    parser_class = _AsciiParser if form.startswith(b"A") else _XdrParser
    parser = parser_class(memoryview(body), expand_altrep=True, altrep_constructor_dict=_expanders())
    try:
        parsed = parser.parse_all()
    except (ValueError, IndexError, AssertionError) as error:
        if not parser.file.read(1):
            raise cut_short("R") from error
        raise
    parser.check_complete()
    return parsed


class _CompleteParser(Parser):
    """Steps over the types that fitted models and functions hold, and reads a linked list of any length.

    R does not store an object's size, so the only way to a data frame is through all that comes before it.
    """

    _put_back: int | None = None

    def parse_int(self) -> int:
        if self._put_back is None:
            return super().parse_int()
        number = self._put_back
        self._put_back = None
        return number

    def parse_R_object(
        self, reference_list: list[RObject] | None = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        flags = self.parse_int()
        kind = flags & _TYPE_BITS
        if kind == _LINKED_LIST:
            return self._linked_list(flags, references)

        unread = RObject(_info(RObjectType.NIL), None, None)
        if kind == _BYTE_CODE:
            self.parse_int()  # the number of shared calls
            self._skip_byte_code(references)
        elif kind == _RAW:
            self._skip_raw(self.parse_int())
        elif kind == _WEAK_REFERENCE:
            references.append(unread)
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()  # always 0
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
            references.append(unread)
        elif kind not in _CONSTANTS:
            self._put_back = flags
            return super().parse_R_object(references)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return unread

    def _linked_list(self, flags: int, references: list[RObject]) -> RObject:
        """The list's first link. rdata recurses for each, and so fails on a workspace of a thousand objects."""
        links = []
        while flags & _TYPE_BITS == _LINKED_LIST:
            link = RObject(_info(RObjectType.LIST), None, None)
            if flags & _HAS_ATTRIBUTES:
                link.attributes = self.parse_R_object(references)
            if flags & _HAS_TAG:
                link.tag = self.parse_R_object(references)
            links.append((link, self.parse_R_object(references)))
            flags = self.parse_int()
        self._put_back = flags
        rest = self.parse_R_object(references)
        for link, value in reversed(links):
            link.value = (value, rest)
            rest = link
        return rest

    def _skip_byte_code(self, references: list[RObject]) -> None:
        """Pass a compiled function's instructions and constants. Later objects may refer to names among them."""
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            self._skip_constant(references)

    def _skip_constant(self, references: list[RObject]) -> None:
        """Pass one constant of byte code: a call, more byte code, or an ordinary object."""
        kind = self.parse_int()
        while kind in _CALLS:
            if kind == _SHARED_CALL:
                self.parse_int()  # its position among them
                kind = self.parse_int()
            if kind in _CALLS_WITH_ATTRIBUTES:
                self.parse_R_object(references)
            self.parse_R_object(references)  # the argument's name
            self._skip_constant(references)
            kind = self.parse_int()
        if kind == _LINK_TO_CALL:
            self.parse_int()
        elif kind == _BYTE_CODE:
            self._skip_byte_code(references)
        else:
            self.parse_R_object(references)

    def _skip_raw(self, n_bytes: int) -> None:
        self.parse_string(n_bytes)


class _XdrParser(_CompleteParser, ParserXDR):
    """For R's usual binary form."""


class _AsciiParser(_CompleteParser, ParserASCII):
    """For files saved with ascii=TRUE, which have a line for each value."""

    def _skip_raw(self, n_bytes: int) -> None:
        for _ in range(n_bytes):
            self.file.readline()


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


def _expanders() -> dict[bytes, Callable[[RObject], _Expanded]]:
    """The function that expands each compact form. A package's own form, which only it can expand, is left unread."""
    expanders = defaultdict(lambda: _leave_unread, DEFAULT_ALTREP_MAP)
    expanders[b"compact_intseq"] = _expand_sequence
    expanders[b"deferred_string"] = _expand_numbers_as_text
    expanders[b"wrap_list"] = expanders[b"wrap_real"]
    return expanders


def _leave_unread(state: RObject, /) -> _Expanded:
    return _info(RObjectType.NIL), None


def _expand_sequence(state: RObject) -> _Expanded:
    """A sequence's type and values. rdata 1.1 leaves the last two values off a descending one, such as 6:1."""
    length, start, step = map(int, state.value)
    values = start + step * np.arange(length)
    return _info(RObjectType.INT), values.astype(np.int32)


def _expand_numbers_as_text(state: RObject) -> _Expanded:
    """The type and cells of as.character(numbers). rdata 1.1 spells NA as a word, and 100000L with an exponent."""
    numbers, penalty = state.value
    cell_info = _info(RObjectType.CHAR)
    cells = []
    for number in numbers.value.tolist():
        cell = RObject(cell_info, None, None)
        if number is not None and not np.isnan(number):
            cell.value = _as_character(number, int(penalty.value[0])).encode()
        cells.append(cell)
    return _info(RObjectType.STR), cells


def _as_character(number: float, penalty: int) -> str:
    """The number as R writes it: with an exponent only where that saves more than `penalty` characters."""
    if isinstance(number, int):
        return str(number)
    if np.isinf(number):
        return str(number).title()
    rounded = float(f"{number:.{_DIGITS_IN_TEXT}g}")
    scientific = np.format_float_scientific(rounded, trim="-")
    fixed = np.format_float_positional(rounded, trim="-")
    if number.is_integer():
        fixed = str(int(number))
    if len(fixed) > len(scientific) + penalty:
        return scientific
    return fixed
