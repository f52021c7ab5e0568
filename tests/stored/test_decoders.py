"""Stored decoders must give the answers that they gave to a planted signal."""

import numpy as np
import pytest

from stacnn import Decoder
from tests.stored.cases import STORED, adapting, assert_same_answers, expected, predicted

ANSWERS, ADAPTATION = expected("decoders.json"), expected("adaptation.json")


def load(name, path=None):
    path = path or STORED / f"decoders/{name}.pt"
    return Decoder.load(path, trust_code=name.startswith("outside"))


@pytest.mark.parametrize("name", ANSWERS)
def test_a_decoder_gives_what_it_gave(name):
    assert_same_answers(predicted(load(name)), ANSWERS[name])


@pytest.mark.parametrize("name", ANSWERS)
def test_it_gives_the_same_once_saved_again(name):
    load(name).save("again.pt")
    assert_same_answers(predicted(load(name, "again.pt")), ANSWERS[name])


@pytest.mark.parametrize("name", ADAPTATION)
def test_it_goes_on_adapting_as_it_did(name):
    stored = ADAPTATION[name]
    assert not np.allclose(stored["afterwards"]["scores"], ANSWERS[name]["scores"], atol=0.05)
    typed, adapted = adapting(load(name), "CAGE", seed=2)
    assert_same_answers(typed, stored["typed"])
    adapted.save("adapted.pt")
    assert_same_answers(predicted(Decoder.load("adapted.pt")), stored["afterwards"])
