"""A real trial and a simulated one, for examples, teaching and planning."""

from clusterate.datasets._osnap import load_osnap
from clusterate.datasets._simulate import simulate_trial

__all__ = ["load_osnap", "simulate_trial"]
