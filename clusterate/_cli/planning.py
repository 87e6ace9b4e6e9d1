"""clusterate power and clusterate assign."""

from typing import Any

import numpy as np

import clusterate as cl
from clusterate._cli import console
from clusterate._cli.errors import UsageError
from clusterate._cli.findings import rows_of
from clusterate._cli.flags import Given, keywords_for, options_of, spelled
from clusterate._cli.job import Job
from clusterate._errors import warning_once
from clusterate._inference import with_seed
from clusterate._planning.power.layout import sentence
from clusterate._planning.roster import read_roster
from clusterate._reporting import Summary
from clusterate._reporting.formats import encode
from clusterate._reporting.spreadsheet import write_csv

_OF_DATA = options_of(cl.power_inputs, cl.read_data) | {"where"}
POWER_OPTIONS = options_of(cl.power) | _OF_DATA | {"data", "format", "output", "plot"}
ASSIGN_OPTIONS = options_of(cl.assign, cl.balanced_assignments, cl.read_data) | {"save_assignments", "output"}


def _require(given: Given, options: Any, needed: str) -> None:
    for option in sorted(set(options) & set(given)):
        if needed not in given:
            raise UsageError(f"{spelled(option)} needs {spelled(needed)}.")


def power(job: Job) -> None:
    given, inputs = job.given, {}
    _require(given, _OF_DATA, "data")
    _require(given, ["data"], "cluster")
    if "icc" not in given and "outcome" not in given:
        raise UsageError("Give --icc, or --data with --cluster and --outcome.")
    job.check_destinations()
    if "data" in given:
        with job.table(given["data"]) as data:
            inputs = cl.power_inputs(data, **keywords_for(cl.power_inputs, given))
    inputs |= keywords_for(cl.power, given)
    with console.progress_on_terminals_only():
        found = cl.power(**inputs)
        rows = rows_of(found.tidy())
        fields = {"inputs": inputs, "solutions": rows, "protocol": sentence(found._found)}
        job.report(found._content(job.voice), rows, lambda: fields, found.plot)


def assign(job: Job) -> None:
    given = {**job.given, "rng": with_seed(job.given.get("rng"))[0]}
    _require(given, ["keep", "n_candidates", "save_assignments"], "on")
    _require(given, ["on"], "cluster")
    _require(given, ["on"], "save_assignments")
    if "on" in given and (others := sorted({"leftovers", "small_blocks", "assignments"} & set(given))):
        raise UsageError(f"{spelled(others[0])} does not apply with --on.")
    if not given.get("output", "-").lower().endswith((".csv", "-", "/dev/stdout")):
        raise UsageError("--output writes the list as CSV, so its name must end in .csv.")
    if "shares" in given:
        given["shares"] = _shares(given["shares"])
    job.check_destinations()
    with warning_once() as notes:
        data = job.file(given["file"]).open(notes).to_frame(notes)
    files, keywords = {}, keywords_for(cl.assign, given)
    if "on" in given:
        with console.progress_on_terminals_only():
            allowed = cl.balanced_assignments(data, **keywords_for(cl.balanced_assignments, given))
        files["save_assignments"] = encode(allowed.to_frame().to_csv(index=False, lineterminator="\n"), "csv")
        keywords = {name: value for name, value in keywords.items() if name not in ("arms", "shares")}
        keywords["assignments"] = allowed
    job.send(_as_list(data, cl.assign(data, **keywords), given), "csv", files, is_record=True)
    if "on" in given:
        console.show_aside(Summary(allowed._content(job.voice)).as_text())


def _shares(given: list[tuple[str, list[float]]]) -> Any:
    by_block = dict(given)
    if len(by_block) < len(given) or ("" in by_block and len(given) > 1):
        raise UsageError("Give --shares once, or once for each block as BLOCK=SHARES.")
    return by_block.get("", by_block)


def _as_list(data: Any, arms: Any, given: Given) -> str:
    """A row for each cluster, in the file's order. Without clusters, each of the file's rows."""
    roster = read_roster(data, given.get("cluster"), given.get("block"), [])
    firsts = np.sort(roster.rows[np.unique(roster.cluster, return_index=True)[1]])
    listed = data.iloc[firsts][list(roster.key_columns or data.columns)]
    if taken := {"arm", "seed", "version"} & set(listed.columns):
        raise UsageError(f"The list has its own column {taken.pop()!r}. Rename that column of the file.")
    cells = listed.astype(object).where(listed.notna(), "").map(_cell).to_numpy().tolist()
    rows = (
        [*own, arm, given["rng"], cl.__version__] for own, arm in zip(cells, arms.iloc[firsts].tolist(), strict=True)
    )
    return write_csv([[*listed.columns, "arm", "seed", "version"], *rows])


def _cell(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value
