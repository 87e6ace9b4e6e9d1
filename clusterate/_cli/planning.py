"""clusterate power and clusterate assign."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import clusterate as cl
from clusterate._cli import console
from clusterate._cli.console import UsageError
from clusterate._cli.flags import Given, keywords_for, options_of, spelled
from clusterate._cli.job import Job
from clusterate._cli.output import rows_of
from clusterate._errors import warning_once
from clusterate._inference import with_seed
from clusterate._planning.power.layout import sentence
from clusterate._planning.roster import read_roster
from clusterate._reporting import Summary
from clusterate._reporting.spreadsheet import write_csv
from clusterate._reporting.summary import encode

_DATA_OPTIONS = options_of(cl.power_inputs, cl.read_data) | {"where"}
POWER_OPTIONS = options_of(cl.power) | _DATA_OPTIONS | {"data", "format", "output", "plot"}
ASSIGN_OPTIONS = options_of(cl.assign, cl.balanced_assignments, cl.read_data) | {"save_assignments", "output"}
_ADDED_COLUMNS = ("arm", "seed", "version")  # of the list that assign writes


def _require(given: Given, options: Iterable[str], needed: str) -> None:
    """Refuse any of `options` that was typed without the option `needed`."""
    typed = sorted(set(options) & set(given))
    if typed and needed not in given:
        raise UsageError(f"{spelled(typed[0])} needs {spelled(needed)}.")


def power(job: Job) -> None:
    """Report power, the detectable effect or the number of clusters. A flag overrides a figure from --data."""
    given = job.given
    _require(given, _DATA_OPTIONS, needed="data")
    _require(given, ["data"], needed="cluster")
    if "icc" not in given and "outcome" not in given:
        raise UsageError("Give --icc, or --data with --cluster and --outcome.")
    job.check_destinations()

    inputs = {}
    if "data" in given:
        with job.table(given["data"]) as data:
            inputs = cl.power_inputs(data, **keywords_for(cl.power_inputs, given))
    inputs |= keywords_for(cl.power, given)
    with console.progress_on_terminals_only():
        result = cl.power(**inputs)
        rows = rows_of(result.tidy())
        fields = {"inputs": inputs, "solutions": rows, "protocol": sentence(result._found)}
        job.report(result._content(job.voice), csv_rows=rows, json_fields=lambda: fields, plot=result.plot)


def assign(job: Job) -> None:
    """Randomize the file's clusters and write the list. With --on, also save the set that it was drawn from."""
    seed, _ = with_seed(job.given.get("rng"))
    given = {**job.given, "rng": seed}
    _check_assign(given)
    if "shares" in given:
        given["shares"] = _shares(given["shares"])
    job.check_destinations()
    with warning_once() as notes:
        data = job.file(given["file"]).open(notes).to_frame(notes)

    other_files = {}
    keywords = keywords_for(cl.assign, given)
    if "on" in given:
        with console.progress_on_terminals_only():
            allowed = cl.balanced_assignments(data, **keywords_for(cl.balanced_assignments, given))
        allowed_csv = allowed.to_frame().to_csv(index=False, lineterminator="\n")
        other_files["save_assignments"] = encode(allowed_csv, "csv")
        # The set already fixes the arms and their shares.
        keywords.pop("arms", None)
        keywords.pop("shares", None)
        keywords["assignments"] = allowed
    arms = cl.assign(data, **keywords)
    job.send(_assignment_list(data, arms, given), "csv", other_files, is_record=True)
    if "on" in given:
        console.show_aside(Summary(allowed._content(job.voice)).as_text())


def _check_assign(given: Given) -> None:
    """Refuse the first flag that does not apply beside the others."""
    _require(given, ["keep", "n_candidates", "save_assignments"], needed="on")
    _require(given, ["on"], needed="cluster")
    _require(given, ["on"], needed="save_assignments")
    if "on" in given:
        conflicts = sorted({"leftovers", "small_blocks", "assignments"} & set(given))
        if conflicts:
            raise UsageError(f"{spelled(conflicts[0])} does not apply with --on.")
    if not given.get("output", "-").lower().endswith((".csv", "-", "/dev/stdout")):
        raise UsageError("--output writes the list as CSV, so its name must end in .csv.")


def _shares(typed: list[tuple[str, list[float]]]) -> list[float] | dict[str, list[float]]:
    """What `values.shares` gathered, as assign takes it: one list for every block, or a list for each."""
    by_block = dict(typed)
    repeats_a_block = len(by_block) < len(typed)
    is_for_every_block = "" in by_block
    if repeats_a_block or (is_for_every_block and len(typed) > 1):
        raise UsageError("Give --shares once, or once for each block as BLOCK=SHARES.")
    if is_for_every_block:
        return by_block[""]
    return by_block


def _assignment_list(data: Any, arms: Any, given: Given) -> str:
    """CSV with a row for each cluster, in the file's order. Without clusters, it has each of the file's rows."""
    roster = read_roster(data, given.get("cluster"), given.get("block"), [])
    _, first_in_roster = np.unique(roster.cluster, return_index=True)
    first_rows = np.sort(roster.rows[first_in_roster])
    listed = data.iloc[first_rows][list(roster.key_columns or data.columns)]
    clashes = set(_ADDED_COLUMNS) & set(listed.columns)
    if clashes:
        raise UsageError(f"The list has its own column {clashes.pop()!r}. Rename that column of the file.")

    with_blanks = listed.astype(object).where(listed.notna(), "")
    file_rows = with_blanks.map(_whole_as_int).to_numpy().tolist()
    rows = [[*listed.columns, *_ADDED_COLUMNS]]
    for cells, arm in zip(file_rows, arms.iloc[first_rows].tolist(), strict=True):
        rows.append([*cells, arm, given["rng"], cl.__version__])
    return write_csv(rows)


def _whole_as_int(value: object) -> object:
    """The value, or an int for a whole float, so that an id is written as 7 and not as 7.0."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
