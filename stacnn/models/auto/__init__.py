"""The recommended decoder and its members."""

from stacnn.models.auto.blend import Auto

__all__ = ["Auto"]
