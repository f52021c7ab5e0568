"""Building blocks of the models."""

from stacnn.layers.blda import BLDA

__all__ = ["BLDA"]
