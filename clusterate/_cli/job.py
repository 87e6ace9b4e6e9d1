"""What every command does at its two ends: read the file, and send the report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from clusterate import __version__, read_data
from clusterate._cli import console, figure, formats, values
from clusterate._cli.destination import Destination, deliver
from clusterate._cli.findings import Row
from clusterate._cli.flags import Given, keywords_for, spelled
from clusterate._errors import DataError, message_of, warning_once
from clusterate._files.options import ReadOptions
from clusterate._files.read import read_file
from clusterate._messages import Voice
from clusterate._reporting import Document

_STANDARD_OUTPUT = ("-", "/dev/stdout")
_INPUTS = {"file": "the data file", "data": "the data file", "assignments": "the --assignments file"}


@dataclass(frozen=True)
class Job:
    given: Given
    voice: Voice
    warned: list[str]  # the warnings so far
    destinations: dict[str, Destination] = field(default_factory=dict)  # by option

    def check_destinations(self) -> None:
        taken = {role: self.given[option] for option, role in _INPUTS.items() if option in self.given}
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

    def read(self, path: str) -> pd.DataFrame:
        keywords = keywords_for(read_data, self.given)
        if "na_values" in keywords:
            keywords["na_values"] = values.na_values(keywords["na_values"])
        with warning_once() as notes:
            try:
                return read_file(path, ReadOptions(**keywords), notes, self.voice)
            except DataError as error:
                # Digits are a sheet's name, such as 2024, if the workbook has it, and otherwise a position.
                if message_of(error).kind != "no_sheet" or not keywords["sheet"].isdecimal():
                    raise
            keywords["sheet"] = int(keywords["sheet"])
            return read_file(path, ReadOptions(**keywords), notes, self.voice)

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
        text = formats.render(
            replace(document, notes=[*unrecorded, *document.notes]), name, rows, lambda: heading | fields()
        )
        self.send(text, name, {"plot": figure.draw(plot, self.given["plot"])} if "plot" in self.given else {})
        if name == "csv":
            for note in (note for note in (*remarks, *document.notes) if note not in self.warned):
                console.tell("note", note)

    def send(self, text: str, format_name: str, others: dict[str, bytes]) -> None:
        contents = others | {"output": formats.encode(text, format_name)}
        files = {destination: contents[option] for option, destination in self.destinations.items()}
        deliver(files, "" if "output" in self.destinations else text)
