"""Read a literal fit and a result of the package in the same terms."""

from .contrast import contrast
from .estimators import ESTIMATORS

DATA_OPTIONS = ("arm", "weights", "estimand", "cluster_size", "aggregate")


def literal(model, data, covariates=(), **options):
    """The literal fit, given the options of the package's constructor and `fit` together."""
    names = DATA_OPTIONS + ("interact", "adjust_size") * (model != "ModelAssistedATE")
    rows = {name: options.pop(name) for name in names if name in options}
    return ESTIMATORS[model](contrast(data, covariates, **rows), **options)


def inference(result, term="treat"):
    """Estimate, standard error and degrees of freedom."""
    return result.params[term], result.bse[term], result.df_inference[term]
