"""Coverage of ate() after select_covariates(), on simulated trials. Run: python benchmarks/lasso_coverage.py"""

import numpy as np
import pandas as pd

import clusterate as cl

N_BLOCKS, BLOCK_SIZE, N_TRIALS = 7, 12, 300
SLOPES = [1.0, 0.5, 0.5]  # the other candidates are noise


def simulate(n_candidates, rng):
    """One row a cluster, and an effect of zero."""
    x = rng.normal(size=(N_BLOCKS * BLOCK_SIZE, n_candidates))
    treat = rng.permuted(np.tile(np.arange(BLOCK_SIZE) % 2, (N_BLOCKS, 1)), axis=1).ravel()
    y = x[:, : len(SLOPES)] @ SLOPES + rng.normal(size=len(x))
    return pd.DataFrame(x).add_prefix("x").assign(block=np.arange(len(x)) // BLOCK_SIZE, treat=treat, y=y)


def trial(n_candidates, interactions, seed):
    data = simulate(n_candidates, np.random.default_rng(seed))
    offered = f"y ~ treat + {' + '.join(data.columns[:n_candidates])} | block / 1"
    result = cl.ate(cl.select_covariates(offered, data, interactions=interactions), data)
    return result.pvalues["treat"] > 0.05, len(result.covariate_params)


if __name__ == "__main__":
    for n_candidates, interactions in [(8, False), (46, False), (46, True)]:
        covered, chosen = np.mean([trial(n_candidates, interactions, seed) for seed in range(N_TRIALS)], axis=0)
        print(f"{n_candidates} candidates, {interactions=}: covers {covered:.1%}, {chosen:.1f} columns", flush=True)
