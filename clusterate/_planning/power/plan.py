"""What is assumed of a trial that has not been run, checked once."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

from clusterate._design import Floats, Groups, Ints
from clusterate._errors import ClusterateError, DesignError, check_choice, check_count, check_number
from clusterate._inference import Alternative
from clusterate._messages import Setting, phrase

_LARGEST_SIZE = 1e9


@dataclass(frozen=True, eq=False)
class KnownClusters:
    sizes: Floats
    blocks: Groups

    @classmethod
    def read(cls, given: Any) -> "KnownClusters":
        try:
            if isinstance(given, pd.Series) and given.index.nlevels == 2:
                given = [own for _, own in given.groupby(level=0, observed=True)]
            items = list(given.values() if isinstance(given, dict) else given)
            blocks = [np.asarray(own, dtype=float) for own in (items if np.ndim(items[0]) else [items])]
            sizes = np.concatenate(blocks)
        except (TypeError, ValueError, IndexError):
            sizes = np.zeros(1)
        if isinstance(given, str) or sizes.ndim != 1 or not ((sizes >= 1) & (sizes <= _LARGEST_SIZE)).all():
            cause = "sizes must list each cluster's number of rows, from 1, or hold one such list for each block."
            raise ClusterateError(cause)
        return cls(sizes, Groups([len(own) for own in blocks]))


@dataclass(frozen=True, eq=False)
class Plan:
    mean_size: float
    icc: float
    size_cv: float
    treated_share: float
    clusters_per_block: int | None
    r2_within: float
    r2_between: float
    n_cluster_covariates: int
    sd: float
    control_rate: float | None
    block_sd: float
    alpha: float
    alternative: Alternative
    known: KnownClusters | None

    def __post_init__(self) -> None:
        check_number("mean_size", self.mean_size, 1, _LARGEST_SIZE, closed="low high")
        check_number("icc", self.icc, 0, 1, closed="low high")
        check_number("size_cv", self.size_cv, 0, 10 if self.known is None else math.inf, closed="low")
        if self.known is None and self.size_cv > self.mean_size - 1:
            raise ClusterateError(phrase("Clusters have at least one row, so {size_cv} is too large for {mean_size}."))
        check_number("sd", self.sd, 0, math.inf)
        check_number("block_sd", self.block_sd, 0, math.inf, closed="low")
        check_number("treated_share", self.treated_share, 0, 1)
        check_number("alpha", self.alpha, 0, 0.5)
        check_number("r2_within", self.r2_within, -math.inf, 1)
        check_number("r2_between", self.r2_between, -math.inf, 1)
        check_count("n_cluster_covariates", self.n_cluster_covariates, 0, 100)
        check_choice("alternative", self.alternative, get_args(Alternative))
        if self.clusters_per_block is not None:
            check_count("clusters_per_block", self.clusters_per_block, 2, 1_000_000)
        if self.control_rate is not None:
            check_number("control_rate", self.control_rate, 0, 1)
            if self.sd != 1:
                raise ClusterateError(phrase("{control_rate} sets a 0/1 outcome's spread."), phrase("Leave out {sd}."))
        if self.block_sd and not self.is_blocked:
            raise ClusterateError(
                phrase("{block_sd} needs blocks."), phrase("Give {clusters_per_block}, or leave it out.")
            )
        if self.is_blocked:
            smallest = self.clusters_per_block or self.blocks(0).sizes.min()
            if smallest * min(self.treated_share, 1 - self.treated_share) < 0.98:  # 0.33 is a third
                cause = phrase(
                    "A block of {} cannot hold both arms at {treated_share}.",
                    smallest,
                    treated_share=self.treated_share,
                )
                raise DesignError(cause, "Use larger blocks, or a more even share.")

    @property
    def is_blocked(self) -> bool:
        return self.clusters_per_block is not None or (self.known is not None and len(self.known.blocks) > 1)

    @cached_property
    def step(self) -> int:
        """The fewest clusters that make whole blocks and whole arms."""
        share, block = Fraction(self.treated_share).limit_denominator(10), self.clusters_per_block or 1
        for simple in (Fraction(1, 3), Fraction(2, 3)):
            share = simple if abs(self.treated_share - simple) < 0.005 else share
        return math.lcm(block, share.denominator) if abs(share - self.treated_share) < 0.005 else block

    @property
    def fewest(self) -> int:
        """The first multiple of `step` that can be analysed."""
        return next(m for m in range(self.step, 10**9, self.step) if self._can_analyse(m))

    def _can_analyse(self, m: int) -> bool:
        return min(self.treated_share, 1 - self.treated_share) * m > 1.5 and self.df(m) >= 1

    def check_clusters(self, m: int) -> None:
        check_count("n_clusters", m, 1, 10**8)
        if m % (size := self.clusters_per_block or 1):
            remedy = phrase("Use {}.", Setting("n_clusters", int(max(m - m % size + size, self.fewest))))
            raise DesignError(f"{m:,} clusters do not make whole blocks of {size}.", remedy)
        if not self._can_analyse(m):
            cause = f"{m:,} clusters are too few: a standard error needs two in each arm, and a degree of freedom."
            raise DesignError(cause, "" if self.known else phrase("Use at least {n_clusters}.", n_clusters=self.fewest))

    def blocks(self, m: int) -> Groups:
        if self.known is not None:
            return self.known.blocks
        size = self.clusters_per_block or m
        return Groups(np.full(m // size, size))

    def allocation(self, m: int) -> Ints:
        """(blocks, 2) control and treated clusters, with the leftovers evened out."""
        sizes = self.blocks(m).sizes
        treated = np.diff(np.floor(np.cumsum(sizes) * self.treated_share + 0.5), prepend=0)
        treated = np.clip(treated, 1, sizes - 1).astype(np.intp)
        return np.column_stack([sizes - treated, treated])

    def df(self, m: int) -> int:
        """The textbook's. Each pair costs one, and each larger block two."""
        if self.known is not None:
            n_pairs, n_blocks = int((self.known.blocks.sizes == 2).sum()), len(self.known.blocks)
        else:
            n_blocks = m // (self.clusters_per_block or m)
            n_pairs = n_blocks * (self.clusters_per_block == 2)
        return m - 2 * n_blocks + max(n_pairs - 1, 0) - self.n_cluster_covariates

    def arm_variances(self, effect: float) -> Floats:
        """Of one row within a block, in the control and the treated arm."""
        if self.control_rate is None:
            return np.full(2, float(self.sd) ** 2)
        risks = self.control_rate + np.array([0.0, effect])
        return np.maximum(risks * (1 - risks) - self.block_sd**2, risks * (1 - risks) / 10)

    def unexplained(self, size: Any, size_cv: float = 0.0) -> Any:
        """The variance of a cluster's adjusted mean, over that of a row."""
        return self.icc * (1 - self.r2_between) * (1 + size_cv**2) + (1 - self.icc) * (1 - self.r2_within) / size

    @property
    def direction(self) -> int:
        """The sign of the effect that is solved for."""
        return -1 if self.alternative == "less" else 1

    @property
    def tail(self) -> float:
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha
