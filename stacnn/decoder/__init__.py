"""The saved decoder: preprocessing, models, calibration and codes in one file."""

from stacnn.decoder.decoder import Decoder, Prediction, Ranking
from stacnn.decoder.speller import Speller
from stacnn.spelling.selector import Decision, Revision

__all__ = ["Decision", "Decoder", "Prediction", "Ranking", "Revision", "Speller"]
