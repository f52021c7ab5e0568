"""What format 4 stored must give what it gave."""

import shutil

import numpy as np
import pandas as pd
import pytest

import stacnn
from tests.stored import cases

STORED = cases.STORED.with_name("format4")
DECODERS, LOGITS = (cases.expected(f"{name}.json", STORED) for name in ("decoders", "checkpoints"))


@pytest.mark.parametrize("name", DECODERS)
def test_a_decoder(name):
    decoder = stacnn.Decoder.load(STORED / f"decoders/{name}.pt", trust_code=name == "outside")
    cases.assert_same_answers(cases.predicted(decoder), DECODERS[name])


@pytest.mark.parametrize("name", LOGITS)
def test_a_checkpoint(name):
    assert np.ptp(np.diff(LOGITS[name])) > 0.05
    found = cases.logits(cases.load_module(name, STORED))
    np.testing.assert_allclose(found, LOGITS[name], rtol=1e-4, atol=1e-4)


def test_a_finished_run():
    run = stacnn.Run.load(shutil.copytree(STORED / "finished", "run"))
    assert "".join(run.selections["decoded"]) == run.metrics["decoded_text"]
    assert any(axes.has_data() for axes in run.plot("attention").axes)
    assert run.decoder.symbols == list("ABCDEFGHI")


@pytest.mark.slow
def test_an_interrupted_run_goes_on_from_its_last_validation():
    shutil.copytree(STORED / "interrupted", "run")
    with cases.counting_steps() as steps:
        assert cases.command(*cases.INTERRUPTED, "out=run", "resume=true") == 0
    assert len(steps) == 2 * (48 + 12) - 16
    found, unbroken = (pd.read_csv(f"{one}/epochs.csv") for one in ("run", STORED / "finished"))
    cases.assert_near(found["score"], unbroken["score"])
