"""Models from epochs (batch, channels, times) to two logits, class 1 the target."""

from stacnn.models.base import ClosedForm, FitData, Network

__all__ = ["ClosedForm", "FitData", "Network"]
