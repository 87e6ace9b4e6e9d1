"""The figures behind contrasts and joint tests of one fit's effects."""

from itertools import combinations

import numpy as np

from clusterate._design import Floats
from clusterate._errors import ClusterateError, DesignError
from clusterate._estimation import Variance
from clusterate._estimation.contrasts import joint_covariance, variance_of_sum
from clusterate._inference.hypotheses import Hypotheses
from clusterate._inference.wald import joint_f_test
from clusterate._results import describe
from clusterate._results.analysis import Analysis


def contrast_variances(analysis: Analysis, matrix: Floats) -> list[Variance]:
    return [variance_of_sum(analysis.trial, analysis.fits, row, analysis.cov_type) for row in matrix]


def every_pair(analysis: Analysis) -> Hypotheses:
    """Each arm less each earlier one, the control included."""
    labels, effects = analysis.trial.arms.labels, np.eye(len(analysis.terms) + 1)[:, 1:]
    pairs = list(combinations(describe.shown_arms(analysis.trial), 2))
    names = [f"{labels[b]} {'/' if analysis.is_ratio else '-'} {labels[a]}" for a, b in pairs]
    titles = [
        f"{describe.arm_name(analysis.trial, b)} against {describe.arm_name(analysis.trial, a)}" for a, b in pairs
    ]
    return Hypotheses(np.array([effects[b] - effects[a] for a, b in pairs]), np.zeros(len(pairs)), names, titles)


def joint_test_of(analysis: Analysis, hypotheses: Hypotheses) -> dict[str, float]:
    """Hypotheses that follow from the others are left out."""
    rows = hypotheses.matrix / np.abs(hypotheses.matrix).max(axis=1, keepdims=True)
    is_new = np.diff([np.linalg.matrix_rank(rows[: n + 1], tol=1e-12) for n in range(len(rows))], prepend=0) > 0
    matrix, values = hypotheses.matrix[is_new], hypotheses.values[is_new]
    implied = hypotheses.matrix @ np.linalg.pinv(matrix) @ values
    if np.abs(implied - hypotheses.values).max() > 1e-9 * np.abs(hypotheses.values).max():
        raise ClusterateError("The hypotheses contradict each other.", "Remove one of them.")
    basis = np.linalg.qr(rows[is_new].T)[0].T
    gaps = fitted_effects(analysis) - np.linalg.pinv(matrix) @ values
    tested = rows[is_new] if np.linalg.cond(rows[is_new]) < 1e3 else basis
    covariance, df = joint_covariance(analysis.trial, analysis.fits, tested, analysis.cov_type)
    test = joint_f_test(tested @ gaps, covariance, df, np.diag(covariance))
    if test is None:
        cause = f"There are too few {analysis.trial.noun}s to test {len(matrix)} hypotheses at once."
        raise DesignError(cause, "Test fewer, or test each with t_test().", kind="too_few_clusters")
    return test


def no_effect(analysis: Analysis) -> Hypotheses:
    return Hypotheses.of(np.eye(len(analysis.terms)), np.zeros(len(analysis.terms)), analysis.terms)


def fitted_effects(analysis: Analysis) -> Floats:
    """On the scale that is tested: for ratios, their logs."""
    return np.array([fit.effect for fit in analysis.fits])
