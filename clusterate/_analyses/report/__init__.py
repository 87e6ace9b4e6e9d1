"""The whole trial as one document."""

import hashlib
import inspect
import os
from collections.abc import Sequence
from typing import Any

from clusterate import __version__
from clusterate._analyses.impact.fitting import TableOptions, one_for_each_outcome
from clusterate._analyses.report import layout
from clusterate._analyses.report.compute import ReportAnalyses, analyse
from clusterate._design import Estimand, IncompleteBlocks, Missing, Options, as_tuple
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import check_alpha, check_count, warning_once
from clusterate._messages import Message, Voice, in_python, not_among, worded
from clusterate._reporting import Document, Facts, Summary
from clusterate._reporting.document import Verbatim
from clusterate._rows.source import DataTable, likely_columns, open_data
from clusterate._rows.table import FileBackedTable


def report(
    formula: str | Sequence[str],
    data: Any,
    *,
    baseline: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    received: str | None = None,
    adjust: str | None = None,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    aggregate: bool = False,
    control: object = None,
    missing: Missing = "drop",
    incomplete_blocks: IncompleteBlocks = "raise",
    order_by: str | Sequence[str] | None = None,
    estimator: str | None = None,
    cov_type: str | None = None,
    interact: bool = False,
    adjust_size: bool = False,
    assignments: Any = None,
    alpha: float = 0.05,
    digits: int | None = None,
    title: str | None = None,
    rng: int = 0,
) -> "TrialReport":
    """The flow of participants, baseline table, effects, sensitivity analyses and methods. `save` it as HTML or Word.

    A part that cannot be estimated says why, and the rest stands. The parameters are those of `impact_table`, and:

    Parameters
    ----------
    baseline : str or list of str, optional
        Columns for the baseline table, besides the covariates and the columns of `by`.
    received : str, optional
        The column of receipt, which adds the complier effects of `cace`.
    assignments : optional
        A constrained design's set, for the randomization tests.
    alpha, digits : optional
        As in `Results.table`.
    title : str, optional
    rng : int
        The seed of the randomization tests.
    """
    arguments = dict(locals())
    options = Options.of(arguments)
    table_options = TableOptions.of(estimator, cov_type, "difference", by, adjust)
    check_count("rng", rng, 0, 2**63)
    if digits is not None:
        check_count("digits", digits, 0, 12)
    assignment_set = None if assignments is None else AssignmentSet.read(assignments)
    baseline_columns = as_tuple(baseline)
    with warning_once() as notes:
        formulas = one_for_each_outcome(formula)
        table = open_data(data, notes, likely_columns(formulas, options, [*table_options.by, *baseline_columns]))
        analyses = analyse(formulas, table, options, table_options, baseline_columns, rng, assignment_set, notes)
    origin = [("Seed", str(rng)), ("Version", f"clusterate {__version__}"), *_data_facts(table)]
    warned = [note for note in notes if note.warns]
    return TrialReport(analyses, _call(arguments), origin, check_alpha(alpha), digits, title, warned)


def _call(arguments: dict[str, Any]) -> str:
    """The call that repeats the report, with the arguments that are not at their defaults."""
    written = [_written("formula", arguments["formula"]), _written("data", arguments["data"])]
    _, _, *keywords = inspect.signature(report).parameters.values()
    for keyword in keywords:
        value = arguments[keyword.name]
        # Only None is ever replaced by a table, which cannot be compared with it.
        is_default = value is None if keyword.default is None else value == keyword.default
        if not is_default:
            written.append(f"{keyword.name}={_written(keyword.name, value)}")
    return f"clusterate.report({', '.join(written)})"


def _written(name: str, value: object) -> str:
    """An argument as Python code. A table stands as the name of its parameter."""
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if name in ("data", "assignments") and not isinstance(value, str):
        return name
    return repr(value)


def _data_facts(table: DataTable) -> list[tuple[str, str]]:
    """What identifies the data: a file's name and checksum."""
    if not isinstance(table, FileBackedTable):
        return [("Data", "a table, not a file, so there is no checksum")]
    path, stored = table.columns.origin
    name = "standard input" if path == "-" else os.path.basename(path)
    return [("File", name), ("SHA-256", hashlib.sha256(stored).hexdigest())]


class TrialReport(Summary):
    """A trial's report. It prints and exports like a summary; only HTML and Word have its figures."""

    def __init__(
        self,
        analyses: ReportAnalyses,
        call: str,
        origin: list[tuple[str, str]],
        alpha: float,
        digits: int | None,
        title: str | None,
        warned: list[Message],
    ) -> None:
        self._analyses = analyses
        self._call = call
        self._origin = origin
        self._alpha = alpha
        self._digits = digits
        self._title = title
        self._warned = warned

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or could not be estimated, and the cautions that apply."""
        return self._notes(in_python)

    def _notes(self, voice: Voice) -> tuple[str, ...]:
        """The analyses' notes, after any warning that none of them repeats, such as one of the file's."""
        notes = layout.all_notes(self._analyses)
        return worded([*not_among(self._warned, notes), *notes], voice)

    def _content(self, voice: Voice = in_python, command: str | None = None, selection: Sequence[str] = ()) -> Document:
        """The report as a document. `selection` tells how the command, if there was one, chose the rows."""
        invocation = ("Command", Verbatim(command)) if command else ("Call", Verbatim(self._call))
        origin = Facts([invocation, *self._origin])
        notes = self._notes(voice)
        return layout.document(self._analyses, self._title, origin, notes, self._alpha, self._digits, voice, selection)
