"""Seeds, the command line and the result files that every study shares."""

import argparse
import csv
import time
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

RESULTS = Path(__file__).parent / "results"

Row = dict[str, object]


def generator(*names: object) -> np.random.Generator:
    """Seeded by name, so that adding a cell or running one alone changes no other cell's draws."""
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


def run(study: Callable[[int], Iterable[Row]], name: str, description: str | None, trials: int) -> None:
    """Run a study from the command line, saving each row as soon as it is known."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials, help="simulated trials a cell (default: %(default)s)")
    parser.add_argument("--output", type=Path, default=RESULTS / f"{name}.csv")
    arguments = parser.parse_args()
    with arguments.output.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for number, row in enumerate(study(arguments.trials)):
            if not number:
                writer.writerow(row)
            writer.writerow(f"{value:.5g}" if isinstance(value, float) else value for value in row.values())
            file.flush()
    print(f"Wrote {arguments.output} in {time.process_time():.0f} CPU seconds.")
