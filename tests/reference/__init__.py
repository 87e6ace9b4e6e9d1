"""Slow, dense, literal versions of the published formulas. Nothing here imports the package under test."""
