"""The whole trial as one document."""

import hashlib
import inspect
import os
from collections.abc import Sequence
from typing import Any

from clusterate import __version__
from clusterate._analyses.impact.fitting import Choices
from clusterate._analyses.report import layout
from clusterate._analyses.report.compute import ReportAnalyses, analyse
from clusterate._design import Estimand, IncompleteBlocks, Missing, Options
from clusterate._design.assignment_set import AssignmentSet
from clusterate._errors import check_alpha, check_count, warning_once
from clusterate._messages import Message, Voice, in_python, worded
from clusterate._reporting import Document, Facts, Summary
from clusterate._reporting.document import Verbatim
from clusterate._rows.source import Source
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
    given = dict(locals())
    options, choices = Options.of({**given, "by": None}), Choices.of(estimator, cov_type, "difference", by, adjust)
    check_count("rng", rng, 0, 2**63)
    if digits is not None:
        check_count("digits", digits, 0, 12)
    named = () if baseline is None else baseline if isinstance(baseline, list | tuple) else (baseline,)
    listed = None if assignments is None else AssignmentSet.read(assignments)
    with warning_once() as notes:
        source = Source(data, notes, formula, options, by, baseline)
        study = analyse(formula, source, options, choices, named, rng, listed, notes)
    origin = [("Seed", str(rng)), ("Version", f"clusterate {__version__}"), *_data_facts(source)]
    return TrialReport(
        study, _call(given), origin, check_alpha(alpha), digits, title, [note for note in notes if note.warns]
    )


def _call(given: dict[str, Any]) -> str:
    def written(name: str) -> str:
        value = given[name]
        is_table = name in ("data", "assignments") and not isinstance(value, str | os.PathLike)
        return name if is_table else repr(os.fspath(value) if isinstance(value, os.PathLike) else value)

    _, _, *keywords = inspect.signature(report).parameters.values()
    changed = (
        each.name
        for each in keywords
        if given[each.name] is not each.default and (each.default is None or given[each.name] != each.default)
    )
    arguments = [written("formula"), written("data"), *(f"{name}={written(name)}" for name in changed)]
    return f"clusterate.report({', '.join(arguments)})"


def _data_facts(source: Source) -> list[tuple[str, str]]:
    if not isinstance(source.table, FileBackedTable):
        return [("Data", "a table, not a file, so there is no checksum")]
    path, stored = source.table.columns.origin
    return [
        ("File", "standard input" if path == "-" else os.path.basename(path)),
        ("SHA-256", hashlib.sha256(stored).hexdigest()),
    ]


class TrialReport(Summary):
    """A trial's report. It prints and exports like a summary; only HTML and Word have its figures."""

    def __init__(
        self,
        study: ReportAnalyses,
        call: str,
        origin: list[tuple[str, str]],
        alpha: float,
        digits: int | None,
        title: str | None,
        warned: list[Message],
    ) -> None:
        self._study, self._call, self._origin, self._warned = study, call, origin, warned
        self._style = title, alpha, digits

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or could not be estimated, and the cautions that apply."""
        return self._notes(in_python)

    def _notes(self, voice: Voice) -> tuple[str, ...]:
        own = worded(layout.all_notes(self._study), voice)
        return (*(text for text in worded(self._warned, voice) if not any(text in note for note in own)), *own)

    def _content(self, voice: Voice = in_python, command: str | None = None, selection: Sequence[str] = ()) -> Document:
        """`selection` tells how the command chose the rows."""
        title, alpha, digits = self._style
        origin = Facts([("Command" if command else "Call", Verbatim(command or self._call)), *self._origin])
        return layout.document(self._study, title, origin, self._notes(voice), alpha, digits, voice, selection)
