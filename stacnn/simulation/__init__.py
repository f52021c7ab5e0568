"""Recordings from a head model. They show that code works, not how accurate a method is."""

from stacnn.simulation.simulate import simulate, simulate_eog_calibration

__all__ = ["simulate", "simulate_eog_calibration"]
