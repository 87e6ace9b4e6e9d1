"""The randomization distribution of a blocked design, written independently of the package's own."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Blocks = Sequence[tuple[int, int]]  # each block's clusters, and how many of them each treatment arm gets


def block_labels(blocks: Blocks) -> NDArray[np.int64]:
    return np.repeat(np.arange(len(blocks)), [size for size, _ in blocks])


def count_assignments(blocks: Blocks) -> int:
    return math.prod(math.comb(size, treated) for size, treated in blocks)


def draw_assignment(blocks: Blocks, rng: np.random.Generator, arms: int = 2) -> NDArray[np.int64]:
    """Each cluster's arm, 0 for control, with the clusters in block order."""
    labels = block_labels(blocks)
    slots = np.array([slot // treated + 1 for size, treated in blocks for slot in range(size)], dtype=np.int64)
    return np.where(slots < arms, slots, 0)[np.lexsort([rng.random(len(labels)), labels])]


def every_assignment(blocks: Blocks) -> Iterator[NDArray[np.int64]]:
    by_block = [
        [[int(slot in chosen) for slot in range(size)] for chosen in itertools.combinations(range(size), treated)]
        for size, treated in blocks
    ]
    return (np.concatenate(parts) for parts in itertools.product(*by_block))


def assignments(blocks: Blocks, limit: int, rng: np.random.Generator) -> Iterator[NDArray[np.int64]]:
    """Every assignment if there are at most `limit`, and otherwise that many random ones."""
    if count_assignments(blocks) <= limit:
        return every_assignment(blocks)
    return (draw_assignment(blocks, rng) for _ in range(limit))
