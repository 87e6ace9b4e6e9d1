"""The course of every command that analyses a file by a formula."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace

import clusterate as cl
from clusterate._cli.errors import UsageError
from clusterate._cli.findings import Findings, Row, rows_of
from clusterate._cli.flags import Given, keywords_for, spelled
from clusterate._cli.job import Job
from clusterate._messages import Voice
from clusterate._rows.table import MemoryTable

_NOT_IN_TABLE = {"contrast", "pairwise", "joint_test", "randomization_test", "wild_bootstrap"}


@dataclass(frozen=True)
class FileAnalysis:
    analyse: Callable[[str, MemoryTable, Given, float, Voice], Findings]
    check: Callable[[Given], None] | None = None  # refuses flags that conflict, before the file is read

    def __call__(self, job: Job) -> None:
        given, alpha = job.given, job.given.get("alpha", 0.05)
        if self.check is not None:
            self.check(given)
        if "digits" in given and "table" not in given:
            raise UsageError("--digits applies only with --table.")
        if "table" in given and (job.format_name == "json" or (others := sorted(_NOT_IN_TABLE & set(given)))):
            raise UsageError(f"--table has no place for {'JSON' if job.format_name == 'json' else spelled(others[0])}.")
        job.check_destinations()
        with job.table(given["file"]) as data:
            found = self.analyse(given["formula"], data, given, alpha, job.voice)
        if "table" in given:
            table = found.result.table(given.get("digits"), alpha=alpha)._content()
            job.report(replace(table, notes=found.document.notes), [], dict, lambda: found.result.plot(alpha=alpha))
            return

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


def report(job: Job) -> None:
    given = job.given
    if job.format_name == "json":
        raise UsageError("A report is for reading. For JSON, use fit, impact or balance.")
    job.check_destinations()
    with job.table(given["file"]) as data:
        found = cl.report([given["formula"], *given.get("also", [])], data, **keywords_for(cl.report, given))
    job.report(found._content(job.voice, shlex.join(["clusterate", *job.words]), job.told), [], dict, dict)
