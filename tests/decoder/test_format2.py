"""Decoders of format 2, trained on simulated data, must give their scores in every release."""

import json
from pathlib import Path

import numpy as np
import pytest

from stacnn import Decoder, Speller
from tests.decoder.test_format1 import predicted

FOLDER = Path(__file__).parent / "format2"
PATHS = sorted(FOLDER.glob("*.pt"))
# Where the release's `predict` named another symbol than its Speller: the Speller's confidence.
OF_THE_SPELLER = {"adapted": [0.036521], "uncalibrated": [0.070534]}
# Where the release's confidence mixed single epochs into ERPCCA's score of the whole sequence.
OF_THE_SEQUENCE = {"two_stage": [0.045566]}


def answers(path):
    prediction = predicted(path)
    return {"scores": prediction.scores, "confidence": prediction.selections["confidence"]}


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_a_stored_decoder_gives_what_it_gave_and_can_adapt(path):
    expected = json.loads((FOLDER / "expected.json").read_text())[path.stem]
    assert np.ptp(expected["scores"]) > 0.01
    expected["confidence"] = (OF_THE_SPELLER | OF_THE_SEQUENCE).get(
        path.stem, expected["confidence"]
    )
    for key, values in answers(path).items():
        np.testing.assert_allclose(values, expected[key], rtol=1e-3, atol=1e-3)

    speller = Speller(decoder := Decoder.load(path), threshold=1, adapt=True)
    shape = (len(decoder.contents.channels.names), decoder.contents.settings.n_times)
    for onset, code in enumerate(decoder.codebook.members):
        speller.add_epoch(np.random.default_rng(code).normal(0, 1e-5, shape), code, onset)
    speller.finish()
    before, after = (one.contents.pipelines[""][1].statistics for one in (decoder, speller.decoder))
    assert after.user.count > (before.user.count if before.user else 0)
