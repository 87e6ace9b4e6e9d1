"""The course of every command that analyses a file by a formula."""

from collections.abc import Callable
from dataclasses import dataclass

from clusterate._cli import console, formats
from clusterate._cli.findings import Findings, Row, rows_of
from clusterate._cli.flags import Given
from clusterate._cli.job import Job
from clusterate._files.read import DataFile
from clusterate._messages import Voice


@dataclass(frozen=True)
class FileAnalysis:
    analyse: Callable[[str, DataFile, Given, float, Voice], Findings]
    check: Callable[[Given], None] | None = None  # refuses flags that conflict, before the file is read

    def __call__(self, job: Job) -> None:
        given, alpha = job.given, job.given.get("alpha", 0.05)
        if self.check is not None:
            self.check(given)
        formats.choose_format(given.get("format"), given.get("output"))
        job.check_destinations()
        data = job.file(given["file"])
        with console.progress_on_terminals_only():
            found = self.analyse(given["formula"], data, given, alpha, job.voice)

        def fields() -> Row:
            tables = {"effects": found.effects, "comparison": rows_of(found.result.compare_crse(alpha))}
            return {
                "formula": given["formula"],
                "alpha": alpha,
                **tables,
                **found.further_tables,
                "design": found.design,
            }

        added = found.csv_columns or [{}] * len(found.effects)
        rows = [effect | columns for effect, columns in zip(found.effects, added, strict=True)]
        job.report(found.document, rows, fields, lambda: found.result.plot(alpha=alpha), found.csv_remarks)
