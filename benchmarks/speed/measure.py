"""Wall time and peak memory."""

import gc
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Mapping

_BUDGET = 6.0  # seconds of repeats for each contender
_LARGE = 0.2  # seconds; after a longer task, free the reference cycles in which a peer's fit keeps its data
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 200


def seconds(tasks: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """Medians after one warm-up. The tasks take turns, so a busy spell on the machine slows them all alike."""
    for task in tasks.values():
        task()
        gc.collect()
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for round_number in range(_MOST_ROUNDS):
        for name, task in tasks.items():
            if round_number < _FEWEST_ROUNDS or sum(times[name]) < _BUDGET:
                start = time.perf_counter()
                task()
                times[name].append(time.perf_counter() - start)
                if times[name][-1] > _LARGE:
                    gc.collect()
        if round_number >= _FEWEST_ROUNDS and sum(map(sum, times.values())) > _BUDGET * len(tasks) / 2:
            break
    return {name: statistics.median(values) for name, values in times.items()}


def peak_megabytes(task: Callable[[], object]) -> float:
    """The most that Python and NumPy hold during the task, above what they held before it."""
    gc.collect()
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def import_seconds(repeats: int = 9) -> float:
    """What loading all of clusterate adds to pandas and formulaic, with bytecode cached as it is once installed."""
    code = "import pandas, formulaic, time; t = time.perf_counter(); from clusterate import *"
    code += "; print(time.perf_counter() - t)"
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        times = [float(subprocess.check_output([sys.executable, "-c", code], env=settings)) for _ in range(1 + repeats)]
    return statistics.median(times[1:])
