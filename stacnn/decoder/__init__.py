"""The saved decoder: preprocessing, models, calibration and codes in one file."""

from stacnn.decision.selector import Decision, Revision
from stacnn.decoder.decoder import Decoder, Prediction, Ranking
from stacnn.decoder.speller import Speller

__all__ = ["Decision", "Decoder", "Prediction", "Ranking", "Revision", "Speller"]
