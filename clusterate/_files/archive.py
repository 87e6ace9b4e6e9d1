"""The parts of a zip archive, however its writer spelt their names and encoded their XML."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable
from xml.parsers import expat

from clusterate._files.failures import damaged, locked

_ENCRYPTED = 1  # among a member's flags
_XML_SUFFIXES = (".xml", ".rels")
_UTF16_STARTS = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16", b"<\x00": "utf-16-le", b"\x00<": "utf-16-be"}
_XML_DECLARATION = re.compile(r"\A<\?xml[^>]*>")

Attributes = dict[str, str]


def part_name(written: str) -> str:
    """A path within an archive, without the backslashes and the leading slash that some programs write."""
    return written.replace("\\", "/").lstrip("/")


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """The member's content. One that is encrypted, or fails its checksum, is refused."""
    if member.flag_bits & _ENCRYPTED:
        raise locked()
    with archive.open(member) as stream:
        try:
            return stream.read()
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise damaged(error) from error


class Parts:
    """The parts of an office file, by names in any case."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._members = {part_name(member.filename).lower(): member for member in self._archive.infolist()}

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._members

    def read(self, name: str) -> bytes:
        """The part's content. XML in UTF-16 is given in UTF-8."""
        part = read_member(self._archive, self._members[name.lower()])
        encoding = _UTF16_STARTS.get(part[:2])
        if encoding is None or not name.lower().endswith(_XML_SUFFIXES):
            return part
        return _XML_DECLARATION.sub("", part.decode(encoding)).encode()

    def links(self, name: str) -> list[Attributes]:
        """The links from a part, or from "" for the file itself. Each has an "Id", a "Type" and a "Target" part."""
        folder, file_name = posixpath.split(name)
        links = elements(self.read(posixpath.join(folder, "_rels", f"{file_name}.rels")), "Relationship")
        for link in links:
            target = link["Target"].replace("\\", "/")
            link["Target"] = part_name(posixpath.normpath(posixpath.join(folder, target)))
            if link["Target"] not in self:  # some programs start from the top without saying so
                link["Target"] = part_name(target)
        return links

    def linked(self, name: str, link_id: str) -> str:
        """The name of the part that another refers to by this id."""
        targets = {link["Id"]: link["Target"] for link in self.links(name)}
        return targets[link_id]

    def in_usual_form(self) -> bytes:
        """The archive, written again if it has an oddly spelt name or UTF-16, which python-calamine may not read."""
        for name, member in self._members.items():
            if member.orig_filename != part_name(member.filename) or self._is_utf16(name):
                return self.rewritten({})
        return self._content

    def _is_utf16(self, name: str) -> bool:
        """Whether the part is XML in UTF-16. Excel keeps its queries so, in a folder that is never read."""
        if not name.endswith(_XML_SUFFIXES) or name.startswith("customxml/"):
            return False
        with self._archive.open(self._members[name]) as stream:
            return stream.read(2) in _UTF16_STARTS

    def rewritten(self, new_parts: dict[str, bytes]) -> bytes:
        """The archive with plain names and UTF-8, and with these parts in place of its own."""
        replacements = {name.lower(): part for name, part in new_parts.items()}
        written = io.BytesIO()
        with zipfile.ZipFile(written, "w") as archive:
            for name, member in self._members.items():
                archive.writestr(part_name(member.filename), replacements.get(name) or self.read(name))
        return written.getvalue()


def walk_xml(xml: bytes, start: Callable[[str, Attributes], None], end: Callable[[str], None] | None = None) -> None:
    """Call `start` and `end` for each element. Names keep their prefixes, which need not be declared."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.Parse(xml.lstrip(), True)


def elements(xml: bytes, name: str) -> list[Attributes]:
    """The attributes of each element of this name, whatever its prefix."""
    found = []

    def keep(tag: str, attributes: Attributes) -> None:
        if tag.rpartition(":")[2] == name:
            found.append(attributes)

    walk_xml(xml, keep)
    return found
