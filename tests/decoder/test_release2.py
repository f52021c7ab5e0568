"""Decoders that release 7cef29c trained on a planted signal must go on typing as they did."""

import json
from pathlib import Path

import numpy as np
import pytest

from stacnn import Decoder, Speller
from tests.planted import epochs_of, speller

FOLDER = Path(__file__).parent / "release2"


def answers(path, adapt):
    decoder, epochs = Decoder.load(path), epochs_of(speller("FADE", seed=2, repetitions=6))
    player, decisions = Speller(decoder, adapt=adapt), []
    for rows in epochs.table.groupby("trial").indices.values():
        player.new_selection()
        for row in rows:
            last = player.add_epoch(epochs.X[row], epochs.column("code")[row], epochs.clock[row])
        decisions.append(player.finish() or last)
    return {
        "scores": decoder.contents.pipelines[""][1].score(epochs.X[:12]).round(5).tolist(),
        "text": player.text,
        "flashes": [decision.n_stimuli for decision in decisions],
        "confidence": [round(decision.confidence, 5) for decision in decisions],
    }


@pytest.mark.parametrize(("name", "adapt"), [("calibrated", False), ("adapted", True)])
def test_a_stored_decoder_types_what_it_typed(name, adapt):
    expected = json.loads((FOLDER / "expected.json").read_text())[name]
    found = answers(FOLDER / f"{name}.pt", adapt)
    assert (found["text"], found["flashes"]) == (expected["text"], expected["flashes"])
    for key in ("scores", "confidence"):
        np.testing.assert_allclose(found[key], expected[key], atol=1e-3)
