"""A real trial and a simulated one, for examples, teaching and planning."""

from clusterate.datasets._trials import load_osnap, simulate_trial

__all__ = ["load_osnap", "simulate_trial"]
