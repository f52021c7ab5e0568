"""Decoders of format 1, trained on simulated data, must give their scores in every release."""

import json
from pathlib import Path

import numpy as np
import pytest

from stacnn import Decoder

FOLDER = Path(__file__).parent / "format1"


def predicted(path):
    decoder = Decoder.load(path)
    times = np.arange(8 * 256) / 256
    frequencies = 2.3 + 1.7 * np.arange(3 * len(decoder.ch_names)).reshape(3, -1, 1)
    signal = 5e-6 * np.sin(2 * np.pi * frequencies * times).sum(0)
    codes = sorted(decoder._contents.codebook.members)
    return decoder.predict(signal, sfreq=256, onsets=2 + 0.25 * np.arange(len(codes)), codes=codes)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pt")), ids=lambda path: path.stem)
def test_a_stored_decoder_gives_the_scores_that_it_gave(path):
    expected = json.loads((FOLDER / "expected.json").read_text())[path.stem]
    prediction = predicted(path)
    assert np.ptp(expected["scores"]) > 0.01
    np.testing.assert_allclose(prediction.scores, expected["scores"], rtol=1e-3, atol=1e-3)
    assert prediction.text == expected["text"]
