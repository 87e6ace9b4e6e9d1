"""Functions that choose, fit and combine models."""
