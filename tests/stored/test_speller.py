"""The folder of `stacnn speller --out` must go on after a restart."""

import shutil

import numpy as np
import pytest

import stacnn
from tests.live.speller.conftest import sit  # noqa: F401
from tests.stored.cases import SPELLER, STORED, assert_same_answers, expected, outcome, predicted

ANSWERS = expected("speller.json")


@pytest.fixture
def page(sit):  # noqa: F811
    shutil.copytree(STORED / "speller", "out")
    return sit(*SPELLER)


def test_a_restart_finds_the_decoder_the_calibration_and_the_text(page):
    state, stored = page.state, ANSWERS["state"]
    assert (state["ready"], state["trainable"], state["problems"]) == (True, True, [])
    assert (page.text, state["calibrated"]) == (stored["plain_text"], stored["calibrated"])
    assert stored["settings"].items() <= state["settings"].items()
    assert stored["decoder"].items() <= state["decoder"].items()
    assert_same_answers(predicted(stacnn.Decoder.load("out/matrix")), ANSWERS["decoder"])


def test_the_text_goes_on(page):
    page.spell("d", repetitions=2, rest=False)
    page.finish()
    assert (page.refusals, page.text[:-1]) == ([], ANSWERS["state"]["plain_text"])


@pytest.mark.slow
def test_its_calibration_trains_the_same_decoder_again(page):
    page.send("train")
    page.finish()
    assert (page.refusals, page.state["problems"]) == ([], [])
    found = outcome(stacnn.Run.load("out/matrix/training-002"))
    for key, stored in ANSWERS["training"].items():
        np.testing.assert_allclose(found[key], stored, rtol=0, atol=1e-3)
    assert_same_answers(predicted(stacnn.Decoder.load("out/matrix")), ANSWERS["decoder"])
