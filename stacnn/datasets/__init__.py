"""Public data sets by name."""

from stacnn.datasets.moabb_sets import load_moabb
from stacnn.datasets.public import is_at_hand, load_public

__all__ = ["is_at_hand", "load_moabb", "load_public"]
