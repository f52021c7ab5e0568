"""Front end, model and calibration: what a fit yields and a decoder holds."""

from stacnn.pipeline.pipeline import Pipeline, raw_scores

__all__ = ["Pipeline", "raw_scores"]
