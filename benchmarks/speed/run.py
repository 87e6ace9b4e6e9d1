"""Time clusterate, its peers and the floor side by side, check that they agree, and print Markdown tables.

Usage: python benchmarks/speed/run.py [--only TEXT]
"""

import argparse
import math
import platform
import shutil
from functools import partial
from importlib.metadata import version

import contenders
import measure
from workload import Workload

import clusterate as cl

SMALL = Workload(4_000, 84, 7)
MILLION = Workload(10**6, 2_000, 50)
CASES = {
    "4,000 rows, 84 clusters, 7 blocks": SMALL,
    "1e6 rows, 2,000 clusters, 50 blocks": MILLION,
    "1e7 rows, 2,000 clusters, 50 blocks": Workload(10**7, 2_000, 50),
    "1e7 rows, 20,000 clusters, 500 blocks": Workload(10**7, 20_000, 500),
    "5,000 pairs, 1e5 rows": Workload(10**5, 10_000, 5_000),
    "50,000 pairs, 1e6 rows": Workload(10**6, 100_000, 50_000),
    "1e6 rows, text ids": Workload(10**6, 2_000, 50, text_ids=True),
    "1e6 rows, row weights": Workload(10**6, 2_000, 50, weighted=True),
    "1e6 rows, 5% missing": Workload(10**6, 2_000, 50, missing=0.05),
    "1e6 rows, 50 covariates": Workload(10**6, 2_000, 50, covariates=50),
    "1e6 rows, and 10 categories": Workload(10**6, 2_000, 50, categories=10),
    "1e6 rows randomized one by one": Workload(10**6, 0, 50),
}
TABLES = {
    "20 outcomes on 1e6 rows": Workload(10**6, 2_000, 50, outcomes=20),
    "20 outcomes on 1e6 rows, each missing in 5% of its own": Workload(10**6, 2_000, 50, outcomes=20, lost=0.05),
}


def check_agreement(name: str, ours: contenders.Answer, theirs: contenders.Answer) -> None:
    if not all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(ours, theirs, strict=True)):
        raise SystemExit(f"The answers differ on {name}: {ours} and {theirs}")


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.1f}" if seconds < 0.1 else f"{1000 * seconds:,.0f}"


def megabytes(size: float) -> str:
    return f"{size:,.1f}" if size < 100 else f"{size:,.0f}"


def print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(titles: list[str]) -> None:
    print()
    print_row(titles)
    print_row(["---", *["--:"] * (len(titles) - 1)])


def against_pyfixest(name: str, workload: Workload) -> list[str]:
    """A case's times, their ratios, and its memory."""
    data = workload.simulate()
    check_agreement(name, contenders.fixed_effects(workload, data, "CR1"), contenders.pyfixest(workload, data))
    names = ("floor", "interval", "comparison", "summary", "pyfixest")
    tasks = {task: partial(getattr(contenders, task), workload, data) for task in names}
    times = measure.seconds(tasks)
    ratios = [f"{times['pyfixest'] / times[task]:.1f}" for task in ("interval", "comparison", "summary")]
    peaks = [measure.peak_megabytes(tasks[task]) for task in ("interval", "comparison", "pyfixest")]
    size = data.memory_usage(deep=True).sum() / 1e6
    return [name, *map(milliseconds, times.values()), *ratios, *map(megabytes, [size, *peaks])]


def against_one_outcome(name: str, workload: Workload) -> list[str]:
    """The times of ate() on a case's first outcome and of impact_table() on all, and their ratio."""
    data = workload.simulate()
    table = contenders.impacts(workload, data)
    for row in table.itertuples():
        alone = cl.ate(row.outcome + workload.formula.removeprefix("y"), data)
        check_agreement(name, (row.estimate, row.std_err), (alone.params.iloc[0], alone.bse.iloc[0]))
    tasks = {task: partial(getattr(contenders, task), workload, data) for task in ("interval", "impacts")}
    times = measure.seconds(tasks)
    return [name, *map(milliseconds, times.values()), f"{times['impacts'] / times['interval']:.1f}"]


def other_figures() -> None:
    data = SMALL.simulate()
    times = measure.seconds(
        {task: partial(getattr(contenders, task), SMALL, data) for task in ("randomization", "pyfixest")}
    )
    ratio = contenders.N_DRAWS * times["pyfixest"] / times["randomization"]
    print(f"{contenders.N_DRAWS:,} draws: {milliseconds(times['randomization'])} ms, {ratio:,.0f} times refitting")

    data = MILLION.simulate()
    check_agreement(
        "statsmodels", contenders.fixed_effects(MILLION, data, "CR1"), contenders.statsmodels(MILLION, data)
    )
    times = measure.seconds(
        {task: partial(getattr(contenders, task), MILLION, data) for task in ("interval", "statsmodels")}
    )
    theirs = times["statsmodels"]
    print(f"statsmodels, 1e6 rows: {theirs:.1f} s, {theirs / times['interval']:,.0f} times ours")

    if shutil.which("Rscript"):
        workload = Workload(10**5, 200, 10)
        data = workload.simulate()
        answer, theirs = contenders.estimatr(workload, data)
        check_agreement("estimatr", contenders.fixed_effects(workload, data, "CR2"), answer)
        ours = measure.seconds({"CR2": partial(contenders.fixed_effects, workload, data, "CR2")})["CR2"]
        print(f"CR2, 1e5 rows: {milliseconds(ours)} ms; estimatr {theirs:.1f} s, {theirs / ours:,.0f} times ours")
    print(f"import clusterate: {measure.import_seconds():.2f} s over pandas and formulaic")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run only the cases whose names contain this text")
    only = parser.parse_args().only
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "pyfixest", "statsmodels"))
    print(f"Python {platform.python_version()}, {packages}")
    times = ["Floor ms", "ate ms", "with CRSEs ms", "with summary ms", "pyfixest ms"]
    ratios = ["ate ratio", "with CRSEs ratio", "with summary ratio"]
    print_header(["Case", *times, *ratios, "Input MB", "ate MB", "with CRSEs MB", "pyfixest MB"])
    for name, workload in CASES.items():
        if only in name:
            print_row(against_pyfixest(name, workload))
    print_header(["Case", "ate ms", "impact_table ms", "impact_table over ate"])
    for name, workload in TABLES.items():
        if only in name:
            print_row(against_one_outcome(name, workload))
    if not only:
        print()
        other_figures()


if __name__ == "__main__":
    main()
