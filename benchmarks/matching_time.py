"""Processor time of match_pairs() on simulated clusters. Run: python benchmarks/matching_time.py"""

import time

import numpy as np
import pandas as pd

import clusterate as cl

if __name__ == "__main__":
    cl.match_pairs({"a": [0, 1, 3, 7], "b": [2, 0, 1, 5]}, on=["a", "b"])  # imports are not timed
    for n_clusters, n_variables in [(100, 5), (250, 5), (500, 5), (1_000, 5), (1_000_000, 1)]:
        data = pd.DataFrame(np.random.default_rng(0).normal(size=(n_clusters, n_variables))).add_prefix("x")
        start = time.process_time()
        cl.match_pairs(data, on=list(data))
        print(f"{n_clusters:>9,} clusters, {n_variables} variable(s): {time.process_time() - start:.2f} s")
