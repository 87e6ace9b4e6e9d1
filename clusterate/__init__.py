"""Treatment effects with design-based standard errors for trials that randomize clusters."""

from clusterate import datasets
from clusterate._analyses.ate import ate
from clusterate._errors import ClusterateError, ClusterateWarning, DataError, DesignError, FormulaError
from clusterate._models import (
    FixedEffectsATE,
    HajekATE,
    HorvitzThompsonATE,
    MatchedPairsATE,
    ModelAssistedATE,
    RatioATE,
)
from clusterate._results.results import Results

__version__ = "0.1.0"

__all__ = [
    "ClusterateError",
    "ClusterateWarning",
    "DataError",
    "DesignError",
    "FixedEffectsATE",
    "FormulaError",
    "HajekATE",
    "HorvitzThompsonATE",
    "MatchedPairsATE",
    "ModelAssistedATE",
    "RatioATE",
    "Results",
    "ate",
    "datasets",
]
