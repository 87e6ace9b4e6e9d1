"""What every command does at its two ends: read the file, and send the report."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from clusterate import __version__, read_data
from clusterate._cli import console, figure, formats, values
from clusterate._cli.destination import Destination, deliver
from clusterate._cli.errors import UsageError
from clusterate._cli.findings import Row
from clusterate._cli.flags import Given, keywords_for, spelled
from clusterate._cli.selection import select
from clusterate._errors import import_extra, warning_once
from clusterate._files.options import ReadOptions
from clusterate._files.read import DataFile
from clusterate._formula import names_in
from clusterate._messages import Voice
from clusterate._reporting import Document, Table
from clusterate._reporting.document import Part
from clusterate._reporting.formats import encode
from clusterate._rows.table import FileBackedTable

_STANDARD_OUTPUT = ("-", "/dev/stdout")
_INPUTS = {"file": "the data file", "data": "the data file", "assignments": "the --assignments file"}


@dataclass(frozen=True)
class Job:
    given: Given
    voice: Voice
    warned: list[str]  # the warnings so far
    words: Sequence[str]  # as typed
    told: list[str] = field(default_factory=list)  # of how the rows were chosen
    destinations: dict[str, Destination] = field(default_factory=dict)  # by option

    def check_destinations(self) -> None:
        if self.format_name == "docx":
            if self.given.get("output", "-") in _STANDARD_OUTPUT:
                raise UsageError("A Word document needs --output FILE.")
            import_extra("docx", "word", "Writing a Word file")
        taken = {role: self.given[option] for option, role in _INPUTS.items() if self.given.get(option, "-") != "-"}
        for option in (option for option in ("output", "plot", "save_assignments") if option in self.given):
            destination = Destination(spelled(option), self.given[option])
            if option == "output" and destination.path in _STANDARD_OUTPUT:
                continue
            if option == "plot":
                figure.image_format(destination.path)
            destination.check(taken)
            self.destinations[option], taken[f"also the {destination.flag} file"] = destination, destination.path
        if "plot" in self.given:
            figure.load_pyplot()

    @property
    def format_name(self) -> str:
        return formats.choose_format(self.given.get("format"), self.given.get("output"))

    def file(self, path: str) -> DataFile:
        keywords = keywords_for(read_data, self.given)
        if "na_values" in keywords:
            keywords["na_values"] = values.na_values(keywords["na_values"])
        return DataFile(path, ReadOptions(**keywords), self.voice, takes_digits_as_position=True)

    @contextmanager
    def table(self, path: str) -> Iterator[FileBackedTable]:
        """The rows that --where selects. What the reader has to say of a column comes when the analysis ends."""
        with warning_once() as notes, console.progress_on_terminals_only():
            table = FileBackedTable(self.file(path).open(notes, self._likely_columns()), notes)
            if "where" in self.given:
                table, told = select(table, self.given["where"])
                self.told.append(told)
            yield table

    def _likely_columns(self) -> set[str]:
        """Each text that was given to a flag, and the names in it: any column that the command uses is among them."""
        texts = []
        for value in self.given.values():
            values_given = value if isinstance(value, list | tuple) else [value]
            texts += [text for text in values_given if isinstance(text, str)]
        return set(texts).union(*map(names_in, texts))

    def report(
        self,
        document: Document,
        rows: list[Row],
        fields: Callable[[], Row],
        plot: Callable[[], Any],
        remarks: Sequence[str] = (),
    ) -> None:
        """`rows` are for CSV, with `remarks` for what has no place in them, and `fields` are for JSON."""
        # A saved report should also say what the reader skipped or guessed.
        unrecorded = [warning for warning in self.warned if not any(warning in note for note in document.notes)]
        heading, name = {"command": self.given["command"], "version": __version__}, self.format_name
        noted = replace(document, notes=[*unrecorded, *self.told, *document.notes] if document.title else ())
        if not document.title and self.told:  # a table alone must not pass for the whole trial
            noted = replace(noted, parts=[_with_footnote(part, self.told) for part in noted.parts])
        content = formats.render(noted, name, rows, lambda: heading | fields())
        self.send(content, name, {"plot": figure.draw(plot, self.given["plot"])} if "plot" in self.given else {})
        if name == "csv" or not document.title:
            for note in (note for note in (*remarks, *self.told, *document.notes) if note not in self.warned):
                console.tell("note", note)

    def send(self, content: str | bytes, format_name: str, others: dict[str, bytes], is_record: bool = False) -> None:
        """A record, unlike a report, may be the only copy of a draw, so it replaces no file that differs."""
        contents = others | {"output": encode(content, format_name)}
        files = {destination: contents[option] for option, destination in self.destinations.items()}
        for destination, own in files.items() if is_record else ():
            destination.check_unchanged(own)
        deliver(files, "" if "output" in self.destinations else str(content))


def _with_footnote(part: Part, sentences: Sequence[str]) -> Part:
    return replace(part, footnote=" ".join([*sentences, part.footnote])) if isinstance(part, Table) else part
