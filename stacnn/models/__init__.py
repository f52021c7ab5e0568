"""Models from epochs (batch, channels, times) to two logits, class 1 the target."""

from stacnn.models.base import ClosedForm, FitData, Network
from stacnn.models.eegnet import EEGNet
from stacnn.models.sta_cnn import STACNN

__all__ = ["STACNN", "ClosedForm", "EEGNet", "FitData", "Network"]
