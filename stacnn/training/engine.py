"""Checking the `trainer` config while a run is planned."""

from stacnn.training.trainer import make_trainer

__all__ = ["make_trainer"]
