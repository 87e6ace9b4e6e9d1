"""Assignments of whole clusters within blocks, all of them or a random sample, in batches of bounded size."""

import math
import secrets
from collections.abc import Iterator
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from clusterate._design import Groups, Ints, Mask
from clusterate._errors import ClusterateError, check_count
from clusterate._limits import MAX_ARRAY_VALUES, MAX_RESAMPLES

_BATCH_VALUES = 1 << 17  # in one array of a batch: small enough for the processor's cache
_PROGRESS_DELAY = 2.0  # seconds before a progress bar appears


def make_generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ClusterateError(f"rng must be a whole number from 0, a NumPy Generator or None, not {rng!r}.") from None


def with_seed(rng: Any) -> tuple[Any, int | None]:
    """`rng`, with a new seed in place of None; and the whole number that repeats its draws, if there is one."""
    rng = secrets.randbelow(10**9) if rng is None else rng
    return rng, int(rng) if isinstance(rng, Integral) else None


def progress(total: int, unit: str, task: str) -> Any:
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, delay=_PROGRESS_DELAY, leave=False, desc=task)


def numbered_batches(n_draws: int, values_per_draw: int) -> Iterator[Ints]:
    """The draws' numbers, a batch at a time, with a progress bar if they take long."""
    size = max(1, _BATCH_VALUES // values_per_draw)
    with progress(n_draws, "draw", "Randomizing") as bar:
        for start in range(0, n_draws, size):
            yield np.arange(start, min(start + size, n_draws))
            bar.update(min(size, n_draws - start))


class Assignments:
    """Orders of clusters over the slots of a design with (blocks, arms) numbers of clusters."""

    def __init__(self, allocation: Ints, n_resamples: int, rng: Any, values_kept: int = 1) -> None:
        check_count("n_resamples", n_resamples, 1, min(MAX_RESAMPLES, MAX_ARRAY_VALUES // (4 * values_kept)))
        self.allocation, self.generator = allocation, make_generator(rng)
        self.blocks = Groups(allocation.sum(axis=1))
        possible = _count_up_to(allocation, int(n_resamples))
        self.exact = possible <= n_resamples
        self.count = possible if self.exact else int(n_resamples)

    def batches(self, values_per_draw: int) -> Iterator[Ints]:
        block = self.blocks.expand(np.arange(len(self.blocks)))
        choices = [_choices(*counts) for counts in self.allocation] if self.exact else []
        for numbers in numbered_batches(self.count, values_per_draw):
            yield self._enumerated(numbers, choices, block) if self.exact else self._sampled(len(numbers), block)

    def _sampled(self, n_draws: int, block: Ints) -> Ints:
        """Sort (block, random bits, position) packed in one integer."""
        m = len(block)
        position_bits, block_bits = m.bit_length(), len(self.blocks).bit_length()
        if position_bits + block_bits > 24:  # too few random bits would be left to make ties negligible
            keys = self.generator.random((n_draws, m))
            return np.argsort(keys / 2 + block, axis=1)
        packed = self.generator.integers(1 << (63 - block_bits - position_bits), size=(n_draws, m))
        packed <<= position_bits
        packed |= block << (63 - block_bits) | np.arange(m)
        packed.sort(axis=1)
        return packed & ((1 << position_bits) - 1)

    def _enumerated(self, numbers: Ints, choices: list[Ints], block: Ints) -> Ints:
        """Read each number in a mixed radix, with one digit for each block."""
        keys = np.tile(3 * block + 1, (len(numbers), 1))
        for start, (n_control, n_treated), chosen in zip(self.blocks.starts, self.allocation, choices, strict=True):
            numbers, digit = np.divmod(numbers, len(chosen))
            keys[np.arange(len(keys))[:, None], start + chosen[digit]] += 1 if n_treated <= n_control else -1
        return np.argsort(keys, axis=1, kind="stable")


class ListedAssignments:
    """The same interface, for a restricted design whose (assignments, slots) treated clusters are listed."""

    def __init__(self, is_treated: Mask, blocks: Groups, n_resamples: int, rng: Any) -> None:
        check_count("n_resamples", n_resamples, 1, MAX_RESAMPLES)
        self.is_treated, self.block = is_treated, blocks.expand(np.arange(len(blocks)))
        n_listed = len(is_treated)
        self.exact = n_listed <= n_resamples
        self.chosen = np.arange(n_listed) if self.exact else make_generator(rng).integers(n_listed, size=n_resamples)

    def batches(self, values_per_draw: int) -> Iterator[Ints]:
        for numbers in numbered_batches(len(self.chosen), values_per_draw):
            yield np.argsort(2 * self.block + self.is_treated[self.chosen[numbers]], axis=1, kind="stable")


def _choices(n_control: int, n_treated: int) -> Ints:
    """Every set of clusters that a block's smaller arm could hold."""
    chosen = min(n_control, n_treated)
    if not chosen:
        return np.empty((1, 0), dtype=np.intp)
    return np.fromiter(combinations(range(n_control + n_treated), chosen), dtype=np.dtype((np.intp, (int(chosen),))))


def _count_up_to(allocation: Ints, limit: int) -> int:
    """The number of assignments, or some number above `limit`."""
    count = 1
    for n_control, n_treated in allocation:
        count *= math.comb(int(n_control + n_treated), int(min(n_control, n_treated, limit.bit_length())))
        if count > limit:
            break
    return count
