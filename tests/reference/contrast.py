"""The rows on which one arm is compared with control, weighted for the estimand."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Contrast:
    # One entry a row.
    y: np.ndarray
    t: np.ndarray
    x: np.ndarray
    w: np.ndarray
    # Dummies: rows by clusters, and rows by blocks in the order of their labels.
    clusters: np.ndarray
    blocks: np.ndarray
    # Of the whole design, other arms included.
    m_b: np.ndarray
    w_b: np.ndarray
    x_block: np.ndarray
    # The columns of x on which each arm has its own slope.
    by_arm: list

    @property
    def x_mean(self):
        return self.w_b @ self.x_block / self.w_b.sum()

    @property
    def w_j(self):
        return self.w @ self.clusters

    @property
    def t_j(self):
        return self.t[self.clusters.argmax(axis=0)]

    @property
    def b_j(self):
        return self.blocks.argmax(axis=1)[self.clusters.argmax(axis=0)]

    @property
    def s_j(self):
        return self.w_j / (self.w_b.sum() / self.m_b.sum())

    @property
    def probability_j(self):
        """The chance that each cluster had of the arm it is in."""
        b, t = self.b_j, self.t_j
        return ((b[:, None] == b) & (t[:, None] == t)).sum(axis=1) / self.m_b[b]

    def cells(self, b):
        """Positions of the control clusters, then the treated clusters, of block b."""
        return [np.flatnonzero((self.b_j == b) & (self.t_j == arm)) for arm in (0, 1)]

    def cluster_means(self, values):
        return means(self.clusters, self.w, values)

    def block_centred(self, values):
        return values - self.blocks @ means(self.blocks, self.w, values)


def dummies(labels):
    return (labels[:, None] == np.unique(labels)).astype(float)


def means(groups, w, values):
    return (groups * w[:, None] / (w @ groups)).T @ values


def contrast(
    data,
    covariates=(),
    *,
    arm=1,
    weights=None,
    estimand="individual",
    cluster_size=None,
    aggregate=False,
    interact=False,
    adjust_size=False,
):
    """Read the columns y, treat, block and cluster. Cluster labels must not repeat across blocks.

    `adjust_size` may name a column of sizes.
    """
    y, x = data["y"].to_numpy(float), data[list(covariates)].to_numpy(float)
    treat, block, cluster = (data[name].to_numpy() for name in ("treat", "block", "cluster"))
    w = data[weights].to_numpy(float) if weights else np.ones(len(y))
    clusters, blocks = dummies(cluster), dummies(block)
    by_arm = list(range(x.shape[1])) if interact else []
    if adjust_size:
        column = cluster_size if adjust_size is True else adjust_size
        by_arm.append(x.shape[1])
        x = np.column_stack([x, data[column] if column else clusters @ (w @ clusters)])
    if estimand != "individual" or cluster_size:
        w = w / (clusters @ (w @ clusters))
    if estimand == "block":
        w = w / (blocks @ (w @ blocks))
    if cluster_size:
        w = w * data[cluster_size].to_numpy()
    first = clusters.argmax(axis=0)
    whole = {"m_b": blocks[first].sum(axis=0), "w_b": w @ blocks, "x_block": means(blocks, w, x), "by_arm": by_arm}
    if aggregate:
        y, x, w = means(clusters, w, y), means(clusters, w, x), w @ clusters
        treat, cluster, blocks = treat[first], cluster[first], blocks[first]
    keep = np.isin(treat, (0, arm))
    t = (treat[keep] == arm).astype(float)
    return Contrast(y[keep], t, x[keep], w[keep], dummies(cluster[keep]), blocks[keep], **whole)
