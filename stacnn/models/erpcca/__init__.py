"""Decoding by canonical correlation with model signals (Reichert et al. 2017, 2020, 2024)."""

from stacnn.models.erpcca.model import ERPCCA

__all__ = ["ERPCCA"]
