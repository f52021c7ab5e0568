"""Decoders of format 1, trained on simulated data, must give their scores in every release."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import softmax

from stacnn import Decoder
from stacnn.spelling.pipeline import SpellingPipeline
from stacnn.spelling.transfer import take_over
from stacnn.utils.migrations import upgrade_fit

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


def test_format_1_is_migrated_whole(tmp_path):
    old = torch.load(FOLDER / "two_stage.pt", weights_only=True)
    Decoder.load(FOLDER / "two_stage.pt").save(tmp_path / "new.pt")
    new = torch.load(tmp_path / "new.pt", weights_only=True)
    assert (old["format_version"], new["format_version"]) == (1, 4)
    assert new["preprocessing"] == old["preprocessing"] | {"causal": False}
    assert old["reading"].items() <= new["reading"].items()
    assert new["codebook"] == old["codebook"] | {"places": None}
    for key in ("stages", "recorded_sfreq", "typical_size", "stop_threshold"):
        assert new[key] == old[key]
    before, after = (predicted(path) for path in (FOLDER / "two_stage.pt", tmp_path / "new.pt"))
    np.testing.assert_array_equal(after.scores, before.scores)
    sums = after.scores @ Decoder.load(tmp_path / "new.pt").codebook.matrix(after.epochs["code"])
    assert after.selections["confidence"][0] == pytest.approx(softmax(sums).max())


@pytest.mark.parametrize("name", ["eegnet", "sta_cnn"])
def test_an_old_checkpoint_of_a_fit_loads_and_a_network_starts_from_it(name):
    contents = Decoder.load(FOLDER / f"{name}.pt").contents
    entry = torch.load(FOLDER / f"{name}.pt", weights_only=True)["pipelines"][0]
    stored = upgrade_fit({"pipeline": {key: entry[key] for key in ("model", "keep", "state")}})
    stored = stored["pipeline"]
    old = SpellingPipeline.from_stored(stored, contents.channels, contents.settings)
    fresh = SpellingPipeline(stored["model"], contents.channels, contents.settings)
    taken = take_over(old, fresh, "1")[0]
    X = np.random.default_rng(0).normal(
        0, 1e-5, (3, len(old.front.keep), old.front.settings.n_times)
    )
    X = X.astype(np.float32)
    np.testing.assert_array_equal(taken.score(X), contents.pipelines[""][1].score(X))
    assert torch.equal(next(fresh.model.parameters()), next(old.model.parameters()))
