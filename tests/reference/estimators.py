"""Each paper's estimator and variance, term by term."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .contrast import means
from .regression import Regression, unexplained


@dataclass(frozen=True)
class Fit:
    estimate: float
    # cov_type -> a function that gives (variance, df), so that enumerations pay only for the one they use.
    variances: dict[str, Callable]
    regression: Regression
    block_effects: dict = field(default_factory=dict)
    means: tuple = ()  # adjusted, of the control and the treated arm
    is_log: bool = False

    def inference(self, cov_type="design"):
        """Estimate, standard error and degrees of freedom."""
        variance, df = self.variances[cov_type]()
        if self.is_log:
            return np.exp(self.estimate), np.exp(self.estimate) * np.sqrt(variance), df
        return self.estimate, np.sqrt(variance), df


def robust(regression):
    return {"CR0": regression.cr0, "CR1": regression.cr1, "CR2": regression.cr2, "CR3": regression.cr3}


def linked(reg, contrasts, scale):
    """The arms' means, the effect g(mu_1) - g(mu_0), g' at each mean, and the regression with the effect's gradient."""
    mu = contrasts @ reg.beta
    if scale == "difference":
        return mu, reg.estimate, np.ones(2), reg
    g, slopes = (np.log(mu), 1 / mu) if scale == "ratio" else (np.log(mu / (1 - mu)), 1 / mu + 1 / (1 - mu))
    gradient = slopes[1] * contrasts[1] - slopes[0] * contrasts[0]
    return mu, g[1] - g[0], slopes, Regression(reg.y, [reg.z], reg.u, reg.clusters, gradient)


def levels(d, mu, scale):
    """Each cluster's working variance: for a ratio, its block's weighted mean of y over the arm's mean."""
    if scale == "difference":
        return 1.0
    y, mu_of_row = d.y, np.where(d.t == 1, mu[1], mu[0])
    if scale == "odds_ratio" and mu[0] + mu[1] > 1:
        y, mu_of_row = 1 - y, 1 - mu_of_row
    return np.maximum(means(d.blocks, d.w, y / mu_of_row), 0.05)[d.b_j]


def v_star(d, covariate_df):
    x = np.column_stack([d.x, d.x[:, d.by_arm]])
    if covariate_df == "cluster":
        return sum(np.allclose(column, d.clusters @ d.cluster_means(column)) for column in x.T)
    return x.shape[1] if covariate_df == "all" else covariate_df


def ratio(d, covariate_df="cluster", r2_adjust=True, heterogeneity_bound=False, scale="difference"):
    """Schochet, Pashley, Miratrix and Kautz (2021), section 4."""
    (_, m), h = d.clusters.shape, len(d.m_b)
    q, p = d.w_b / d.w_b.sum(), means(d.blocks, d.w, d.t)
    plain = np.column_stack([d.x, d.t[:, None] * (d.x - d.blocks @ d.x_block)[:, d.by_arm]])
    interactions, x = d.blocks * d.block_centred(d.t)[:, None], d.block_centred(plain)
    reg = Regression(d.y, [interactions, d.blocks, x], d.w, d.clusters, c=q)  # (5)
    tau = reg.beta[:h]
    at_mean = np.r_[d.x_mean, np.zeros(len(d.by_arm))] - q @ means(d.blocks, d.w, plain)
    mu, estimate, slopes, on_scale = linked(reg, np.array([np.r_[q * (t - p), q, at_mean] for t in (0, 1)]), scale)
    slopes = slopes[d.t_j.astype(int)]
    if m == 2 * h:
        # Imai, King and Nall (2009).
        variance = h / (h - 1) * np.sum((q * tau - reg.estimate / h) ** 2)
        return Fit(reg.estimate, {"design": lambda: (variance, h - 1)}, reg)

    v, e, w = v_star(d, covariate_df), slopes * reg.e_j, d.w_j
    by_block, k = np.zeros(h), np.zeros(m)
    for b in range(h):
        s2 = []
        for cell, share in zip(d.cells(b), (1 - p[b], p[b]), strict=True):
            s2.append(np.sum((w[cell] / w[cell].mean() * e[cell]) ** 2) / (len(cell) - v * share * q[b] - 1))
            by_block[b] += s2[-1] / len(cell)  # (9)
            k[cell] = (q[b] * w[cell] / w[cell].sum()) ** 2 * len(cell) / (len(cell) - 1)
        if heterogeneity_bound:
            # The heterogeneity term of (8) is over the population's clusters, other arms included.
            by_block[b] -= (np.sqrt(s2[1]) - np.sqrt(s2[0])) ** 2 / d.m_b[b]
        if r2_adjust:
            by_block[b] /= unexplained(interactions[:, b], [x, np.delete(interactions, b, axis=1)], d.w)
    variances = {
        "design": lambda: (q**2 @ by_block, m - 2 * h - v),
        "design_bm": lambda: reg.design_bm(np.diag(k), slopes, levels(d, mu, scale)),
    }
    effects = {"estimate": tau, "std_err": np.sqrt(by_block), "weight": q}
    return Fit(estimate, variances | robust(on_scale), reg, effects, mu, scale != "difference")


def fixed_effects(d, covariate_df="cluster", r2_adjust=True):
    """Schochet, Pashley, Miratrix and Kautz (2021), section 5."""
    (_, m), h = d.clusters.shape, len(d.m_b)
    t, x, p = d.block_centred(d.t), d.block_centred(d.x), means(d.blocks, d.w, d.t)
    reg = Regression(d.y, [t, d.blocks, x], d.w, d.clusters)  # (12)
    k, df = (d.w_j * d.cluster_means(t)) ** 2, m - h - v_star(d, covariate_df) - 1
    variance = m / df * (k @ reg.e_j**2) / np.sum(p * (1 - p) * (d.w @ d.blocks)) ** 2  # (15)
    if r2_adjust:
        variance /= unexplained(t, [x], d.w)
    variances = {"design": lambda: (variance, df), "design_bm": lambda: reg.design_bm(np.diag(k))}
    return Fit(reg.estimate, variances | robust(reg), reg)


def wang_hansen_form(d):
    """The matrix K for which Wang and Hansen's (9) is e'Ke.

    Row j of gamma holds the coefficients of gamma_j on the e's, so each square in the paper is an outer product.
    """
    gamma = np.diag(d.m_b[d.b_j] * d.w_j)
    k = np.zeros_like(gamma)
    for b in range(len(d.m_b)):
        control, treated = arms = [gamma[cell] for cell in d.cells(b)]
        spread = [(arm - arm.mean(axis=0)).T @ (arm - arm.mean(axis=0)) / len(arm) for arm in arms]
        if min(len(control), len(treated)) >= 2:
            k += spread[0] / (len(control) - 1) + spread[1] / (len(treated) - 1)  # (7)
        else:
            across = sum(np.outer(g1 - g0, g1 - g0) for g1 in treated for g0 in control)
            k += across / (len(control) * len(treated)) - spread[0] - spread[1]  # (8)
    return k / d.w_b.sum() ** 2


def hajek(d, scale="difference"):
    """Wang and Hansen, sections 2.2 and 7."""
    x = d.x - d.x_mean
    columns = [d.t, np.ones_like(d.t), x, d.t[:, None] * x[:, d.by_arm]]
    reg = Regression(d.y, columns, d.w / (d.clusters @ d.probability_j), d.clusters)  # (11)
    v = reg.z.shape[1] - 2
    mu, estimate, slopes, on_scale = linked(reg, np.array([np.r_[t, 1, np.zeros(v)] for t in (0, 1)]), scale)
    k, slopes = wang_hansen_form(d), slopes[d.t_j.astype(int)]
    e = slopes * reg.e_j
    variances = {
        "design": lambda: (e @ k @ e, len(e) - 2 - v),
        "design_bm": lambda: reg.design_bm(k, slopes, levels(d, mu, scale)),
    }
    return Fit(estimate, variances | robust(on_scale), reg, {}, mu, scale != "difference")


def calibrated_statistic(d, null):
    """Wang and Hansen, section 4.4: the residuals come from a fit that imposes the null."""
    e = Regression(d.y - null * d.t, [np.ones_like(d.t), d.x], d.w, d.clusters).e_j
    return (hajek(d).estimate - null) / np.sqrt(e @ wang_hansen_form(d) @ e)


def horvitz_thompson(d):
    y, t = d.cluster_means(d.y), d.t_j
    estimate = np.sum((2 * t - 1) * d.w_j * y / d.probability_j) / d.w_b.sum()
    reg = Regression(d.s_j * y, [t, np.ones_like(t)], 1 / d.probability_j)
    return Fit(estimate, {"design": lambda: (y @ wang_hansen_form(d) @ y, len(y) - 2)} | robust(reg), reg)


def matched_pairs(d, order=None):
    """Bai, Liu, Shaikh and Tabord-Meehan (2024). `order` lists the pairs so that neighbours are adjacent."""
    g = len(d.m_b)
    control, treated = np.array([np.concatenate(d.cells(b)) for b in (range(g) if order is None else order)]).T
    size, y, psi, t = d.w_j, d.cluster_means(d.y), d.cluster_means(d.x), d.t_j

    def mu(totals, arm):
        return totals[arm].sum() / size[arm].sum()

    y_hat = size / size.mean() * (y - np.where(t == 1, mu(size * y, treated), mu(size * y, control)))
    differences = size.mean() * (y_hat[treated] - y_hat[control])
    beta = Regression(differences, [np.ones(g), psi[treated] - psi[control]], np.ones(g)).beta[1:]
    adjustment = (psi - psi.mean(axis=0)) @ beta
    estimate = mu(size * y - adjustment, treated) - mu(size * y - adjustment, control)  # (3), (11)

    y_ring = y_hat - psi @ beta / size.mean()
    gap = y_ring[treated] - y_ring[control]
    tau2 = np.sum(gap**2) / g
    lambda2 = 2 / g * sum(gap[2 * j] * gap[2 * j + 1] for j in range(g // 2))
    reg = Regression(d.y - d.clusters @ (adjustment / size), [d.t, np.ones_like(d.t)], d.w, d.clusters)
    variances = {
        "design": lambda: ((tau2 - lambda2 / 2) / g, np.inf),  # (6)
        "PCVE": lambda: (reg.sandwich(d.blocks), np.inf),  # (18)
    }
    return Fit(estimate, variances | robust(reg), reg)


def model_assisted(d, level="total", interact=True, adjust_size=True):
    """Su and Ding (2021), table 1."""
    y, t, x, u, clusters = d.y, d.t, d.x - d.x_mean, d.w, d.clusters
    if level != "individual":
        y, t, x, u, clusters = d.cluster_means(y), d.t_j, d.cluster_means(x), d.w_j, None
    if level == "total":
        # Over the whole design s_j has mean 1 and s_j (xbar_j - xbar) has mean 0.
        y, x, u = d.s_j * y, d.s_j[:, None] * x, np.ones_like(u)
        if adjust_size and not np.allclose(d.s_j, 1):
            x = np.column_stack([x, d.s_j - 1])
    reg = Regression(y, [t, np.ones_like(t), x, *([t[:, None] * x] if interact else [])], u, clusters)
    return Fit(reg.estimate, {"design": lambda: (reg.sandwich(reg.clusters), np.inf)} | robust(reg), reg)


ESTIMATORS = {
    "RatioATE": ratio,
    "FixedEffectsATE": fixed_effects,
    "HajekATE": hajek,
    "HorvitzThompsonATE": horvitz_thompson,
    "MatchedPairsATE": matched_pairs,
    "ModelAssistedATE": model_assisted,
}
