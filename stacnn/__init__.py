"""Decode event-related potentials from EEG and MEG for brain-computer interfaces."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stacnn.utils.errors import StacnnError

if TYPE_CHECKING:
    from stacnn import layers, models
    from stacnn.data.datamodule import ERPDataModule
    from stacnn.decoder import Decision, Decoder, Revision, Speller
    from stacnn.reporting.attention_logger import AttentionLogger
    from stacnn.run.api import train
    from stacnn.run.comparison import Comparison, compare
    from stacnn.run.estimator import ERPClassifier
    from stacnn.run.finished import Run
    from stacnn.training.module import ERPModule

__all__ = [
    "AttentionLogger",
    "Comparison",
    "Decision",
    "Decoder",
    "ERPClassifier",
    "ERPDataModule",
    "ERPModule",
    "Revision",
    "Run",
    "Speller",
    "StacnnError",
    "compare",
    "layers",
    "models",
    "train",
]

_HOMES = {
    "AttentionLogger": "reporting.attention_logger",
    "Comparison": "run.comparison",
    "Decision": "decoder",
    "Decoder": "decoder",
    "ERPClassifier": "run.estimator",
    "ERPDataModule": "data.datamodule",
    "ERPModule": "training.module",
    "Revision": "decoder",
    "Run": "run.finished",
    "Speller": "decoder",
    "compare": "run.comparison",
    "train": "run.api",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that commands which need no torch start quickly.
    if name in _HOMES:
        return getattr(import_module(f"stacnn.{_HOMES[name]}"), name)
    if name in ("layers", "models"):
        return import_module(f"stacnn.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("stacnn")
    raise AttributeError(f"module 'stacnn' has no attribute {name!r}")
