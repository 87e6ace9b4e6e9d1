"""Treatment effects with design-based standard errors for trials that randomize clusters."""

from clusterate import datasets
from clusterate._analyses.ate import ate
from clusterate._analyses.balance import balance
from clusterate._analyses.cace import cace
from clusterate._analyses.compare import compare
from clusterate._analyses.estimators import compare_estimators
from clusterate._analyses.impact import impact_table
from clusterate._analyses.select_covariates import select_covariates
from clusterate._errors import ClusterateError, ClusterateWarning, DataError, DesignError, FormulaError
from clusterate._files import read_data
from clusterate._models.fixed_effects import FixedEffectsATE
from clusterate._models.hajek import HajekATE
from clusterate._models.horvitz_thompson import HorvitzThompsonATE
from clusterate._models.matched_pairs import MatchedPairsATE
from clusterate._models.model_assisted import ModelAssistedATE
from clusterate._models.ratio import RatioATE
from clusterate._planning.assign import assign
from clusterate._planning.constrained import balanced_assignments
from clusterate._planning.match_pairs import match_pairs
from clusterate._planning.power import power
from clusterate._planning.power_inputs import power_inputs
from clusterate._results import Results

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
    "assign",
    "ate",
    "balance",
    "balanced_assignments",
    "cace",
    "compare",
    "compare_estimators",
    "datasets",
    "impact_table",
    "match_pairs",
    "power",
    "power_inputs",
    "read_data",
    "select_covariates",
]
