"""What every command does at its two ends: read the file, and send the report."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from clusterate import __version__, read_data
from clusterate._cli import console, output, values
from clusterate._cli.console import UsageError
from clusterate._cli.destination import Destination, deliver
from clusterate._cli.flags import Given, keywords_for, spelled
from clusterate._cli.output import Row
from clusterate._cli.where import select
from clusterate._errors import import_extra, warning_once
from clusterate._files.options import ReadOptions
from clusterate._files.read import DataFile
from clusterate._formula import names_in
from clusterate._messages import Message, Voice, WordedMessage, not_among, worded
from clusterate._reporting import Document, Table
from clusterate._reporting.summary import encode
from clusterate._rows.table import FileBackedTable

_STANDARD_OUTPUT = ("-", "/dev/stdout")
_ROLE_OF_INPUT = {"file": "the data file", "data": "the data file", "assignments": "the --assignments file"}
_OUTPUT_OPTIONS = ("output", "plot", "save_assignments")


@dataclass(frozen=True)
class Job:
    """One run of a command."""

    given: Given
    voice: Voice
    warned: list[Message]  # the warnings so far
    words: Sequence[str]  # as typed
    selection: list[str] = field(default_factory=list)  # sentences on how the rows were chosen
    destinations: dict[str, Destination] = field(default_factory=dict)  # by option

    @property
    def format_name(self) -> str:
        return output.choose_format(self.given.get("format"), self.given.get("output", ""))

    def check_destinations(self) -> None:
        """Fill in `destinations`, and refuse before the analysis any that could not be written after it."""
        if self.format_name == "docx":
            if self.given.get("output", "-") in _STANDARD_OUTPUT:
                raise UsageError("A Word document needs --output FILE.")
            import_extra("docx", "word", "Writing a Word file")

        taken = self._input_paths()
        for option in _OUTPUT_OPTIONS:
            path = self.given.get(option)
            if path is None or (option == "output" and path in _STANDARD_OUTPUT):
                continue
            if option == "plot":
                output.image_format(path)
            destination = Destination(spelled(option), path)
            destination.check(taken)
            self.destinations[option] = destination
            taken[f"also the {destination.flag} file"] = path

        if "plot" in self.given:
            output.load_pyplot()

    def _input_paths(self) -> dict[str, str]:
        """The files that the command reads, by their role."""
        paths = {}
        for option, role in _ROLE_OF_INPUT.items():
            path = self.given.get(option, "-")
            if path != "-":
                paths[role] = path
        return paths

    def file(self, path: str) -> DataFile:
        """The data file, not yet opened, with the flags for reading it."""
        keywords = keywords_for(read_data, self.given)
        if "na_values" in keywords:
            keywords["na_values"] = values.na_values(keywords["na_values"])
        return DataFile(path, ReadOptions(**keywords), self.voice, takes_digits_as_position=True)

    @contextmanager
    def table(self, path: str) -> Iterator[FileBackedTable]:
        """The rows that --where selects. What the reader has to say of a column comes when the analysis ends."""
        with warning_once() as notes:
            table = FileBackedTable(self.file(path).open(notes, self._likely_columns()), notes)
            for destination in self.destinations.values():
                destination.check({})  # only now is it known what standard input held
            if "where" in self.given:
                table, sentence = select(table, self.given["where"])
                self.selection.append(sentence)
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
        *,
        csv_rows: Sequence[Row] = (),
        csv_remarks: Sequence[str] = (),
        json_fields: Callable[[], Row] = dict,
        plot: Callable[[], Any] | None = None,
    ) -> None:
        """Send the document in the chosen format, with its plot. Notes that it has no place for go to standard error.

        `csv_remarks` say what has no place in `csv_rows`. `json_fields` and `plot` are called only if needed.
        """
        format_name = self.format_name
        saved = self._with_context(document)
        content: str | bytes
        if format_name == "json":
            heading = {"command": self.given["command"], "version": __version__}
            content = output.as_json(heading | json_fields() | {"notes": list(saved.notes)})
        else:
            content = output.render(saved, format_name, csv_rows)

        images = {}
        if plot is not None and "plot" in self.given:
            images["plot"] = output.draw(plot, self.given["plot"])
        self.send(content, format_name, images)

        if format_name == "csv" or not document.title:
            for note in (*csv_remarks, *self.selection, *document.notes):
                was_warned = isinstance(note, WordedMessage) and note.message in self.warned
                if not was_warned:
                    console.tell("note", note)

    def _with_context(self, document: Document) -> Document:
        """The document as it is saved, which also says how the rows were chosen and what the reader skipped or guessed.

        A table alone has no notes, but must not pass for the whole trial, so its footnote names the rows.
        """
        if document.title:
            recorded = [note.message for note in document.notes if isinstance(note, WordedMessage)]
            unrecorded = worded(not_among(self.warned, recorded), self.voice)
            return replace(document, notes=[*unrecorded, *self.selection, *document.notes])
        parts = []
        for part in document.parts:
            if isinstance(part, Table):
                part = replace(part, footnote=" ".join([*self.selection, part.footnote]))
            parts.append(part)
        return replace(document, parts=parts, notes=())

    def send(
        self, content: str | bytes, format_name: str, other_files: dict[str, bytes], is_record: bool = False
    ) -> None:
        """Write `content` to --output or standard output, and `other_files` to the destinations of their options.

        A record, unlike a report, may be the only copy of a draw, so it replaces no file that differs.
        """
        by_option = other_files | {"output": encode(content, format_name)}
        files = {destination: by_option[option] for option, destination in self.destinations.items()}
        if is_record:
            for destination, file_content in files.items():
                destination.check_unchanged(file_content)
        printed = "" if "output" in self.destinations else str(content)
        deliver(files, printed, is_report=not is_record)
