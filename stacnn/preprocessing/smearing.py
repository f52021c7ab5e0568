"""How far the band-pass filter moves the start of a response."""

import numpy as np

from stacnn.preprocessing.cutting import band_pass
from stacnn.preprocessing.settings import Preprocessing

RESPONSE_SECONDS = 0.1
VISIBLE_SHARE = 0.05
_QUIET_SECONDS = 30  # on either side, for the filter to ring out


def onset_shift(settings: Preprocessing, sfreq: float) -> float:
    """Return the seconds by which a brief response shows too early, or too late if negative.

    A response that starts abruptly is filtered as a recording at `sfreq` is. It shows from where
    it first has `VISIBLE_SHARE` of its peak, with either sign, since a decoder can use either.
    """
    onset = round(_QUIET_SECONDS * sfreq)
    response = np.zeros((1, 2 * onset))
    response[0, onset : onset + max(1, round(RESPONSE_SECONDS * sfreq))] = 1
    size = np.abs(band_pass(response, sfreq, settings)[0])
    return float(onset - np.argmax(size >= VISIBLE_SHARE * size.max())) / sfreq
