"""Each paper's variance, as published."""

from clusterate._estimation.combination import Combination
from clusterate._estimation.estimator import Estimator, Solution, Variance


def design(estimator: Estimator, solution: Solution) -> Variance:
    return estimator.design_variance(solution)


def design_of_sum(combination: Combination) -> Variance:
    """Each arm's term times its squared weight, on the degrees of freedom that the arms would have by themselves."""
    parts, estimator = combination.parts, combination.estimator
    terms = (part.solution.scores if part.solution.unmixed is None else part.solution.unmixed for part in parts)
    spent = max(
        part.solution.n_occupied + combination.n_further_parameters(part) - design(estimator, part.solution).df
        for part in parts
    )
    df = combination.n_clusters - spent
    return Variance.of_scores(combination.mixed(combination.scores(each[0] for each in terms)), df, "")
