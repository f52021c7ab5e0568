"""Decode event-related potentials from EEG and MEG for brain-computer interfaces."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stacnn.errors import StacnnError

if TYPE_CHECKING:
    from stacnn import layers, models
    from stacnn.decoder import Decoder
    from stacnn.estimator import ERPClassifier

__all__ = ["Decoder", "ERPClassifier", "StacnnError", "layers", "models"]

_HOMES = {"Decoder": "stacnn.decoder", "ERPClassifier": "stacnn.estimator"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that commands which need no torch start quickly.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("layers", "models"):
        return import_module(f"stacnn.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("stacnn")
    raise AttributeError(f"module 'stacnn' has no attribute {name!r}")
