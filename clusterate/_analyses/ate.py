"""The recommended analysis."""

from typing import Any

from clusterate._analyses.choice import recommend
from clusterate._models.model import read_trial
from clusterate._reduction.request import Estimand, IncompleteBlocks, Missing, Options
from clusterate._results.results import Results


def ate(
    formula: str,
    data: Any,
    *,
    weights: str | None = None,
    estimand: Estimand = "individual",
    cluster_size: str | None = None,
    aggregate: bool = False,
    control: object = None,
    missing: Missing = "drop",
    incomplete_blocks: IncompleteBlocks = "raise",
    cov_type: str = "design_bm",
) -> Results:
    """Fit the recommended analysis for this design.

    The estimator depends on the design alone: `RatioATE` if every block has at least 10 clusters and two in each arm,
    and otherwise `HajekATE`. Both target the same effect. The parameters are those of every model (see `Model`), and:

    Parameters
    ----------
    cov_type : {"design_bm", "design", "CR0", "CR1", "CR2"}
        By default, the design-based variance with this package's small-sample correction.
    """
    options = Options(weights, estimand, cluster_size, aggregate, control, missing, incomplete_blocks)
    trial = read_trial(formula, data, options)
    model_class, reason = recommend(trial)
    model = model_class._of_trial(trial)
    return Results(model, model._analyse(model._estimator, cov_type, reason))
