"""Treatment effects with design-based standard errors for trials that randomize clusters."""

from clusterate._errors import ClusterateError, ClusterateWarning, DataError, DesignError, FormulaError

__version__ = "0.1.0"

__all__ = ["ClusterateError", "ClusterateWarning", "DataError", "DesignError", "FormulaError"]
