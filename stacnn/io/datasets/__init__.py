"""Public data sets by name."""

from stacnn.io.datasets.moabb_sets import load_moabb
from stacnn.io.datasets.public import is_at_hand, load_public

__all__ = ["is_at_hand", "load_moabb", "load_public"]
