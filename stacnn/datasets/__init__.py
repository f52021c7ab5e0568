"""Public data sets by name."""

from stacnn.datasets.moabb_sets import load_moabb
from stacnn.datasets.public import load_public

__all__ = ["load_moabb", "load_public"]
