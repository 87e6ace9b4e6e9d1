"""Sets of assignments that a release saved, in the folders saved-VERSION. Every later release must open them."""

import hashlib
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import clusterate as cl
from tests.compatibility.calls.figures import Printed
from tests.compatibility.calls.running import as_file, csv_columns, folder_with, json_fields, run
from tests.compatibility.calls.values import randomized

HOME = Path(__file__).parents[1]
SEEDS = (0, 1, 48213)

NUMBERED = {"district": np.repeat(["east", "west"], 6), "school": np.arange(101, 113)}
ZEROS = {"school": [f"{number:03}" for number in range(1, 11)]}
ESCAPED = {
    "@area": np.repeat(["R&D=50%", "Côte, nord"], 6),
    "school": ["a=b", "a&b", "a%26b", "9%", "-1", "+2", 'the "old"', "a,b", "two\nlines", "学校", "@home", "x;y"],
}


class Design(NamedTuple):
    """The schools that a set was made for, and its arms with control first."""

    labels: dict  # by column: any block's, then the cluster's
    arms: list

    @property
    def block(self):
        """The block's column, or None."""
        columns = list(self.labels)
        return columns[0] if len(columns) > 1 else None

    @property
    def keywords(self):
        """The design as keywords of assign."""
        return {"cluster": "school", "block": self.block}

    @property
    def flags(self):
        """The design as flags of clusterate assign."""
        return f"--cluster school --block {self.block}" if self.block else "--cluster school"

    @property
    def formula(self):
        """The formula of the trial's analysis."""
        units = f"`{self.block}` / school" if self.block else "school"
        return f"y ~ treat + score | {units}"

    def schools(self):
        """Return a row for each school, with its baseline score."""
        schools = pd.DataFrame(self.labels)
        schools["score"] = np.random.default_rng(1).normal(size=len(schools)).round(3)
        return schools

    def pupils(self, arms):
        """Return the trial that followed, given each school's arm. Schools have three to five pupils."""
        schools = self.schools().assign(treat=list(arms))
        pupils = schools.loc[schools.index.repeat(3 + schools.index % 3)].reset_index(drop=True)
        effect = np.where(pupils["treat"] == self.arms[1], 0.5, 0)
        noise = np.random.default_rng(2).normal(size=len(pupils))
        return pupils.assign(y=(pupils["score"] + effect + noise).round(3))


# By the name of the file.
DESIGNS = {
    "python-blocks": Design(NUMBERED, [0, 1]),
    "python-escaped": Design(ESCAPED, ["control", "cash, then books"]),
    "python-index-crlf": Design(ZEROS, [False, True]),
    "command-blocks": Design(NUMBERED, [0, 1]),
    "command-escaped": Design(ESCAPED, ["control", "école"]),
}


def saved_sets():
    """Return the path of every set that any release saved."""
    return sorted(HOME.glob("saved-*/*.csv"))


def followed_trial(path):
    """Return the pupils of a trial that was drawn from the set."""
    design = DESIGNS[path.stem]
    return design.pupils(cl.assign(design.schools(), assignments=path, rng=48213, **design.keywords))


def in_python(path):
    """Return the file's checksum, what each seed draws from it, and the randomization tests within it."""
    design = DESIGNS[path.stem]
    pupils = followed_trial(path)
    result = cl.ate(design.formula, pupils)
    whole = result.randomization_test(assignments=path)
    fewer = cl.ate(design.formula, pupils[pupils["school"] != pupils["school"].iloc[0]])
    return {
        "checksum": hashlib.sha256(path.read_bytes()).hexdigest(),
        "draws": [list(cl.assign(design.schools(), assignments=path, rng=seed, **design.keywords)) for seed in SEEDS],
        "whole": randomized(whole) | {"draws": whole.null_distribution},
        "sampled": randomized(result.randomization_test(0.2, assignments=str(path), n_resamples=19, rng=3)),
        "a school lost": randomized(fewer.randomization_test(assignments=path, alternative="greater")),
    }


def trial_folder(path):
    """Return a context that works in a folder with set.csv, schools.csv and pupils.csv."""
    schools = as_file(DESIGNS[path.stem].schools())
    pupils = as_file(followed_trial(path))
    return folder_with({"set.csv": path.read_bytes(), "schools.csv": schools, "pupils.csv": pupils})


def on_command_line(path):
    """Return the list that the command draws from the set, and its randomization tests within it."""
    design = DESIGNS[path.stem]
    fit = f"fit pupils.csv '{design.formula}' --randomization-test --assignments set.csv --format json"
    with trial_folder(path):
        return {
            "list": csv_columns(run(f"assign schools.csv {design.flags} --assignments set.csv --seed 48213")),
            "whole": json_fields(run(fit))["json"]["randomization_tests"],
            "sampled": json_fields(run(f"{fit} --n-resamples 19 --seed 3"))["json"]["randomization_tests"],
        }


def in_reports(path):
    """Return the reports of Python and of the command, whose randomization tests keep within the set."""
    formula = DESIGNS[path.stem].formula
    with trial_folder(path):
        return {
            "python": Printed(cl.report(formula, "pupils.csv", assignments="set.csv", digits=4).as_csv()),
            "command": Printed(run(f"report pupils.csv '{formula}' --assignments set.csv --digits 4 --format csv")),
        }


def calls():
    for path in saved_sets():
        name = f"{path.parent.name}/{path.name}"
        yield f"{name} in Python", partial(in_python, path)
        yield f"{name} on the command line", partial(on_command_line, path)
        if path.stem == "python-blocks":
            yield f"{name} in reports", partial(in_reports, path)
