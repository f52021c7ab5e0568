"""Decoders of format 3, trained on planted signals, must give their answers in every release."""

import json
from pathlib import Path

import numpy as np
import pytest

from stacnn import Decoder, Speller
from tests.planted import epochs_of, pictures, speller

FOLDER = Path(__file__).parent / "format3"


def answers(path):
    decoder = Decoder.load(path)
    if decoder.codebook is None:
        table = decoder.predict(pictures((2, 2, 2), seed=3)).epochs
        return {"scores": table.filter(like="probability_").to_numpy().ravel().tolist()}
    recording = speller("FAD", seed=2, repetitions=6, size=15.0)
    epochs = epochs_of(recording, settings=decoder.contents.settings)
    player, decisions = Speller(decoder, threshold=1, adapt=True), []
    for rows in epochs.table.groupby("trial").indices.values():
        player.new_selection()
        for row in rows:
            last = player.add_epoch(epochs.X[row], epochs.column("code")[row], epochs.clock[row])
            decisions.append(last)
        player.finish()
    return {
        "scores": [decision.score for decision in decisions[::6]],
        "confidence": [decision.confidence for decision in decisions[::6]],
        "text": player.text,
    }


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pt")), ids=lambda path: path.stem)
def test_a_stored_decoder_gives_what_it_gave(path):
    expected, found = json.loads((FOLDER / "expected.json").read_text())[path.stem], answers(path)
    assert np.ptp(expected["scores"]) > 0.01
    assert found.pop("text", None) == expected.pop("text", None)
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[key], rtol=2e-3, atol=2e-3)
