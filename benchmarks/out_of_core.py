"""Analyse 100 million rows from Parquet through DuckDB and Polars, and report time and peak resident memory.

    python benchmarks/out_of_core.py [--rows 100_000_000] [--covariates 5] [--weights] [--folder DIR]

The files take about 50 bytes a row, in a temporary folder that is removed afterwards. Each step runs in a process of
its own, so that its peak memory is its own. Runs on Linux and macOS.
"""

import argparse
import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

N_CLUSTERS, N_BLOCKS, EFFECT = 2_000, 50, 0.25
ENGINES = ("duckdb", "polars")
VALUES_PER_FILE = 10_000_000
MEMORY_TARGET = 2e9
TOLERANCE = 1e-8


def write_trial(folder: Path, n_rows: int, n_covariates: int, weights: bool) -> None:
    """Shuffled rows in clusters of gamma-distributed size. x2 is constant within clusters."""
    import polars as pl

    rng = np.random.default_rng(0)
    size = rng.gamma(4, 1, N_CLUSTERS)
    per_block = N_CLUSTERS // N_BLOCKS
    treat = rng.permuted(np.tile(np.arange(per_block) % 2, (N_BLOCKS, 1)), axis=1).ravel()
    level, cluster_covariate = rng.normal(0, 0.3, N_CLUSTERS), rng.standard_normal(N_CLUSTERS)
    rows_per_file = VALUES_PER_FILE // (n_covariates + 5)
    for start in range(0, n_rows, rows_per_file):
        n = min(rows_per_file, n_rows - start)
        cluster = rng.choice(N_CLUSTERS, n, p=size / size.sum())
        covariates = {
            f"x{i}": cluster_covariate[cluster] if i == 2 else rng.standard_normal(n)
            for i in range(1, n_covariates + 1)
        }
        y = (level + EFFECT * treat)[cluster] + 0.2 * sum(covariates.values()) + rng.standard_normal(n)
        columns = {"block": cluster // per_block, "cluster": cluster, "treat": treat[cluster], "y": y, **covariates}
        if weights:
            columns["w"] = rng.gamma(4, 1, n)
        pl.DataFrame(columns).write_parquet(folder / f"{start:012}.parquet", compression="snappy")


def analyse(engine: str, folder: Path, n_covariates: int, weights: bool) -> dict[str, Any]:
    import clusterate as cl

    data: Any
    if engine == "duckdb":
        import duckdb

        duckdb.execute("SET enable_progress_bar = false")
        data = duckdb.read_parquet(str(folder / "*.parquet"))
    else:
        import polars as pl

        data = pl.scan_parquet(folder / "*.parquet")
    terms = " + ".join(["treat", *(f"x{i}" for i in range(1, n_covariates + 1))])
    start = time.perf_counter()
    result = cl.ate(f"y ~ {terms} | block / cluster", data, weights="w" if weights else None)
    figures = result.compare_crse()[["estimate", "std_err", "df"]].to_numpy()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"nobs": result.nobs, "figures": figures.tolist(), "seconds": seconds, "peak": peak}


def run_step(step: str, folder: Path) -> Any:
    command = [sys.executable, __file__, *sys.argv[1:], "--step", step, "--folder", str(folder)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def compare_engines(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder, needed = Path(name), options.rows * 8 * (options.covariates + 3)
        if shutil.disk_usage(folder).free < needed:
            sys.exit(f"{folder.parent} lacks the {needed / 1e9:.1f} GB that the files need. Name another in --folder.")
        run_step("write", folder)
        on_disk = sum(path.stat().st_size for path in folder.iterdir())
        runs = {engine: run_step(engine, folder) for engine in ENGINES}

    print(f"{options.rows:,} rows, {options.covariates} covariates, {N_CLUSTERS:,} clusters, {on_disk / 1e9:.1f} GB")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print(f"{'engine':<16}{'seconds':>9}{'peak GB':>9}{'estimate':>14}{'std_err':>14}")
    for engine, run in runs.items():
        estimate, std_err, _ = run["figures"][0]
        label = f"{engine} {version(engine)}"
        print(f"{label:<16}{run['seconds']:>9.1f}{run['peak'] / 1e9:>9.2f}{estimate:>14.10f}{std_err:>14.10f}")
    first, second = (np.array(run["figures"]) for run in runs.values())
    gap = np.abs(first / second - 1).max()
    print(f"\nLargest relative difference in any estimate, standard error or df: {gap:.1e}")
    if not gap < TOLERANCE or any(run["nobs"] != options.rows for run in runs.values()):
        sys.exit("The engines disagree, or one of them lost rows.")
    if any(run["peak"] > MEMORY_TARGET for run in runs.values()):
        sys.exit(f"Peak memory is over the target of {MEMORY_TARGET / 1e9:.0f} GB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=100_000_000)
    parser.add_argument("--covariates", type=int, default=5)
    parser.add_argument("--weights", action="store_true", help="give each row a weight")
    parser.add_argument("--folder", type=Path, help="where to make the temporary folder")
    parser.add_argument("--step", choices=("write", *ENGINES), help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.step is None:
        compare_engines(options)
    elif options.step == "write":
        write_trial(options.folder, options.rows, options.covariates, options.weights)
        print(json.dumps(None))
    else:
        print(json.dumps(analyse(options.step, options.folder, options.covariates, options.weights)))


if __name__ == "__main__":
    main()
