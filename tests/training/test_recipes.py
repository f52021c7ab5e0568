"""What the `training` group gives to every network."""

from dataclasses import asdict

import numpy as np
import pytest
import torch

import stacnn
from stacnn.cli.train import spec_from_words
from stacnn.run.api import spec_of
from stacnn.run.plan import make_datamodule
from stacnn.run.run import run
from stacnn.run.spec import RunSpec
from stacnn.utils.config import model_names
from tests.cli.running import TINY, elsewhere  # noqa: F401
from tests.training.outside import OneLogit


@pytest.mark.parametrize(
    ("words", "attention"),
    [
        ([], "learned"),
        (["training=paper"], "paper"),
        (["training=paper", "model.attention=learned"], "learned"),
        (["training=paper", "model=eegnet"], None),
    ],
)
def test_the_papers_recipe_brings_the_papers_attention(words, attention):
    spec = spec_from_words(words)
    repeated = RunSpec.from_config(spec.record.values)
    assert spec.model.stored.get("attention") == repeated.model.stored.get("attention") == attention


def test_matched_is_the_same_for_every_model():
    own = {"_target_": OneLogit, "training": {"shift": 0.1}, "preprocessing": {"tmin": -0.1}}
    specs = [spec_of(model=one, data="matrix", training="matched") for one in [*model_names(), own]]
    settings = [(asdict(spec.training), spec.data) for spec in specs]
    assert all(one == settings[0] for one in settings)
    stated = spec_from_words(["model=eegnet", "data=matrix", "training=matched", "data.h_freq=12"])
    assert (stated.data["sfreq"], stated.data["h_freq"]) == (64, 12)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["default", "matched"])
def test_a_network_from_outside_is_clipped_and_whitened_and_its_decoder_too(recipe):
    words = [*TINY, "model=network", f"training={recipe}", "training.steps=4", "out=a"]
    words += ["model._target_=tests.training.outside.OneLogit"]
    words += ["+training.loss._target_=torch.nn.MultiMarginLoss"]
    words += ["training.augment={_target_:torch.nn.Dropout1d,p:0.1}"]
    finished = run(spec_from_words(words))
    assert not [note for note in finished.metrics["notes"] if "no effect" in note]
    assert finished.metrics["model"] == "OneLogit"
    assert torch.load("a/decoder.pt")["preprocessing"]["clip"] == 3
    [stored] = torch.load("a/decoder.pt")["pipelines"]
    assert np.abs(stored["state"]["model.whitening.correction"].numpy()).max() > 0.1
    stacnn.Decoder.load("a/decoder.pt", trust_code=True)


@pytest.mark.parametrize(
    ("words", "each"),
    [(["model=deep_cca"], True), (["training.whiten=null"], False), (["training=paper"], False)],
)
def test_several_people_are_whitened_unless_the_user_wants_no_whitening(words, each):
    data = make_datamodule(spec_from_words([*TINY, "data.subject=[1,2]", *words]))
    assert (data.whiten_each, data.shrinkage) == (each, 0.05 if each else 1)
