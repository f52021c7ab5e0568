"""The saved decoder: preprocessing, models, calibration and codes in one file."""

from stacnn.decoder.decoder import Decoder, Prediction, Ranking

__all__ = ["Decoder", "Prediction", "Ranking"]
