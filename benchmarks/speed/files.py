"""Time the way from a file to an answer, against pandas and pyfixest, and print a Markdown table.

Usage: python benchmarks/speed/files.py
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import measure
import pandas as pd
from workload import Workload

import clusterate as cl

WORKLOAD = Workload(10**6, 2_000, 50)
SCRIPT = (
    "import sys, pandas, pyfixest; "
    f"pyfixest.feols('{WORKLOAD.terms} | block', pandas.read_csv(sys.argv[1]), vcov={{'CRV1': 'cluster'}}).summary()"
)


def python(*arguments: object) -> Callable[[], object]:
    return partial(subprocess.run, [sys.executable, *map(str, arguments)], check=True, capture_output=True)


def without_pyarrow(path: Path) -> pd.DataFrame:
    with mock.patch("clusterate._files.regular.find_spec", return_value=None):
        return cl.read_data(path)


def report(name: str, ours: Callable[[], object], theirs: Callable[[], object]) -> None:
    times = measure.seconds({"ours": ours, "theirs": theirs})
    print(
        f"| {name} | {times['ours']:.2f} | {times['theirs']:.2f} | {times['ours'] / times['theirs']:.2f} |", flush=True
    )


def main(folder: Path) -> None:
    data, clean, messy = WORKLOAD.simulate(), folder / "clean.csv", folder / "messy.csv"
    data.to_csv(clean, index=False)
    messy.write_text("Our trial\n\n" + clean.read_text().translate(str.maketrans(",.", ";,")))
    print("| Case | Ours, s | Theirs, s | Ours over theirs |\n|---|--:|--:|--:|")
    cases = {
        "clean": (clean, {}),
        "title, semicolons, decimal commas": (messy, {"sep": ";", "decimal": ",", "skiprows": 2}),
    }
    for name, (path, options) in cases.items():
        for route, read in (("", cl.read_data), (", without pyarrow", without_pyarrow)):
            pd.testing.assert_frame_equal(read(path), data, check_exact=True)
            report(f"`read_data`, {name}{route}", partial(read, path), partial(pd.read_csv, path, **options))
    report("`clusterate fit`", python("-m", "clusterate", "fit", clean, WORKLOAD.formula), python("-c", SCRIPT, clean))
    report("`clusterate --help`, against `python -c pass`", python("-m", "clusterate", "--help"), python("-c", "pass"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        main(Path(scratch))
