"""Each command's JSON, CSV and exit status."""

from functools import partial
from pathlib import Path

import pandas as pd

from tests.compatibility.calls.data import BLOCKED, lacking_an_arm, named_roster, trial
from tests.compatibility.calls.figures import Printed
from tests.compatibility.calls.planning import listed
from tests.compatibility.calls.running import (
    CommandError,
    as_file,
    csv_columns,
    folder_with,
    json_fields,
    run,
    standard_input,
)

ARMS = "'y ~ arm + x | block / cluster'"
PASSED = "'passed ~ treat + x | block / cluster'"


def on_file(line):
    """Return the line with trial.csv as its first argument."""
    return line.replace(" ", " trial.csv ", 1)


def both_formats(content, line):
    """Return the JSON and CSV of a command whose trial.csv has this content, or the status with which it fails."""
    with folder_with({"trial.csv": content}):
        try:
            found = json_fields(run(f"{line} --format json"))
        except CommandError as error:
            return {"status": error.status}
        found |= csv_columns(run(f"{line} --format csv"))
    # These two are in words.
    if line.startswith("compare"):
        del found["csv"]["estimand"]
        for row in found["json"]["effects"]:
            del row["estimand"]
    for row in found["json"].get("joint_tests", []):
        row.pop("hypothesis", None)
    return found


def analysis(design, line):
    """Return the JSON and CSV of a design's analysis."""
    return both_formats(as_file(trial(design)), on_file(line))


def analysis_calls():
    for design, line in [
        ("two_of_twelve", f"fit '{BLOCKED}' --weights w --alpha 0.1"),
        ("three_arms_mixed", "fit 'y ~ arm | block / cluster' --randomization-test --seed 3 --n-resamples 99"),
        ("many_pairs", f"fit '{BLOCKED}' --estimator matched-pairs --order-by z,N --cov-type PCVE"),
        ("large_blocks", f"fit '{BLOCKED}' --estimator ratio --no-r2-adjust --covariate-df all --cluster-size N"),
        ("one_block", "fit 'y ~ treat + x | cluster' --estimator model_assisted --no-interact --no-adjust-size"),
        ("mixed", "compare 'y ~ treat | block / cluster' --estimand cluster --aggregate --control 1"),
        ("two_of_twelve", "impact 'y + passed ~ treat + x_gaps | block / cluster' --by sex --missing impute"),
        ("mixed", "balance 'y_gaps ~ treat + x + sex | block / cluster' --seed 2 --n-resamples 99"),
        ("mixed", "fit 'y ~ nothing | block / cluster'"),
        ("mixed", f"fit '{BLOCKED}' --seed 1"),
        ("two_of_twelve", f"fit '{BLOCKED}' --where \"sex == 'girl' and x_gaps > -2\""),
        ("two_of_twelve", f"fit '{BLOCKED}' --received took --randomization-test --seed 4 --n-resamples 99"),
        ("many_pairs", f"fit '{BLOCKED}' --received took --estimator hajek"),
        ("two_of_twelve", f"fit '{BLOCKED}' --interact --adjust-size --cov-type CR3"),
        ("large_blocks", f"fit '{BLOCKED}' --estimator ratio --heterogeneity-bound"),
        ("one_block", "fit 'y ~ treat + x | cluster' --estimator model_assisted --level average --interact"),
        ("two_of_twelve", f"fit {PASSED} --scale ratio"),
        ("many_pairs", f"fit {PASSED} --scale odds_ratio --estimator hajek"),
        ("three_arms_large", f"fit {ARMS} --contrast 'arm[T.books] - arm[T.cash]' --contrast 'arm[T.cash] = 1'"),
        ("three_arms_large", f"fit {ARMS} --contrast 'arm[T.books] - arm[T.cash]' --joint-test"),
        ("three_arms_large", f"fit {ARMS} --pairwise --adjust holm --joint-test"),
        ("three_arms_large", f"fit {ARMS} --wild-bootstrap --randomization-test --null 0.5 --seed 5 --n-resamples 99"),
        ("two_of_twelve", f"impact '{BLOCKED}' --also {PASSED} --by sex --by 'w > 1.5' --adjust bh"),
        ("two_of_twelve", f"impact {PASSED} --scale ratio --interact --adjust-size --where 'w < 2.8'"),
        ("mixed", "compare 'y ~ treat | block / cluster' --where 'block > 0' --cov-type CR3"),
        ("mixed", "balance 'x + z ~ treat | block / cluster' --where 'block > 0' --seed 1 --n-resamples 99"),
    ]:
        yield f"clusterate {line}", partial(analysis, design, line)
    yield "clusterate fit with a block kept", block_kept
    yield "clusterate fit from a later row", later_row
    yield "clusterate fit from standard input", piped


def block_kept():
    """Return the JSON and CSV of a fit to a trial in which one block lacks an arm."""
    line = f"fit trial.csv '{BLOCKED}' --incomplete-blocks keep --estimator fixed_effects"
    return both_formats(as_file(lacking_an_arm("mixed")), line)


def later_row():
    """Return the JSON and CSV of a fit that skips the file's first rows of data."""
    return both_formats(as_file(trial("two_of_twelve")), f"fit trial.csv '{BLOCKED}' --first-data-row 6")


def piped():
    """Return the JSON of a fit to standard input."""
    with standard_input(as_file(trial("mixed"))):
        return json_fields(run(f"fit - '{BLOCKED}' --format json"))


def printed(design, line):
    """Return the document that a command prints for a design."""
    with folder_with({"trial.csv": as_file(trial(design))}):
        return Printed(run(f"{on_file(line)} --digits 4 --format csv"))


def printed_calls():
    for design, line in [
        ("two_of_twelve", f"fit {PASSED} --table --alpha 0.1"),
        ("two_of_twelve", f"impact '{BLOCKED}' --table --by sex"),
        ("mixed", "compare 'y ~ treat | block / cluster' --table"),
        ("mixed", "balance 'x + sex ~ treat | block / cluster' --table --seed 1 --n-resamples 99"),
        ("mixed", f"report '{BLOCKED}' --also {PASSED} --baseline wc,sex --received took --title Trial --seed 6"),
        ("one_block", "report 'y ~ treat | cluster' --where 'w < 2.8' --by sex --adjust bh --aggregate"),
    ]:
        yield f"clusterate {line}", partial(printed, design, line)


def power(flags):
    """Return the JSON and CSV of a power calculation, which may read a pilot from trial.csv."""
    return both_formats(as_file(trial("two_of_twelve")), f"power {flags}")


def power_calls():
    formula = "--method formula"
    pilot = f"{formula} --data trial.csv --cluster cluster"
    covariates = "--r2-within 0.2 --r2-between 0.4 --n-cluster-covariates 1"
    blocks = "--clusters-per-block 4 --block-sd 0.05"
    for flags in [
        "--n-clusters 10 --power 0.8 --mean-size 20 --size-cv 0.4 --icc 0.1 --seed 7",
        f"{formula} --effect 3 --sd 10 --power 0.9 --mean-size 30 --icc 0.15 --treated-share 1/3 {covariates}",
        f"{formula} --effect -0.1 --control-rate 0.3 --n-clusters 40 --mean-size 30 --icc 0.05 {blocks}",
        f"{formula} --n-clusters 20 --power 0.8 --mean-size 30 --icc 0.05 --alternative less --alpha 0.1",
        f"{pilot} --outcome y --covariates x,z --treatment arm --control books --effect 1 --power 0.8",
        f"{pilot} --outcome y --block block --same-clusters --where 'w < 2.8' --icc 0.2 --power 0.8",
    ]:
        yield f"clusterate power {flags}", partial(power, flags)


def assign(flags):
    """Return the list that the command prints for the roster, and any set that it saves."""
    with folder_with({"roster.csv": as_file(named_roster())}):
        found = csv_columns(run(f"assign roster.csv {flags}"))
        if Path("set.csv").exists():
            found["set"] = listed(pd.read_csv("set.csv"))
    return found


def assign_calls():
    districts = "--cluster id --block district"
    saving = "--save-assignments set.csv"
    for flags in [
        "--seed 1",
        f"{districts} --seed 48213",
        f"{districts} --arms 3 --leftovers even --seed 2",
        f"{districts} --arms control,books,cash --shares 2,1,1 --seed 3",
        f"{districts} --shares east=1,1 --shares north=2,1 --shares south=1,3 --shares west=3,2 --seed 4",
        "--cluster id --block stratum --small-blocks pool --seed 5",
        f"{districts} --on a,kind --keep 0.2 --n-candidates 400 {saving} --seed 6",
        f"--cluster id --on b --arms usual,new --shares 2,1 --n-candidates 400 {saving} --seed 7",
    ]:
        yield f"clusterate assign {flags}", partial(assign, flags)


def calls():
    yield from analysis_calls()
    yield from printed_calls()
    yield from power_calls()
    yield from assign_calls()
