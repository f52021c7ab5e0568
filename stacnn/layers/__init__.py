"""Building blocks of the models."""

from stacnn.layers.blda import BLDA
from stacnn.layers.cca import CCA

__all__ = ["BLDA", "CCA"]
