"""What the release of format 2 stored, from simulated data. The fixtures are never regenerated."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stacnn
from tests.cli.running import elsewhere, scores, train  # noqa: F401

STORED = Path(__file__).parent / "release2"
WORDS = [
    *("data=matrix", "model=sta_cnn", "data.sfreq=32", "model.first_maps=2", "model.second_maps=2"),
    *(f"data.simulation.{n}" for n in ("selections=8", "runs=2", "channels=4", "repetitions=2")),
    *("training.steps=20", "training.check_every=5", "logger=csv", "report=false"),
    *("protocol.permutations=0", "trainer.precision=32-true", "trainer.accelerator=cpu"),
]


def test_an_interrupted_run_begins_its_fit_again_with_the_papers_attention():
    shutil.copytree(STORED / "interrupted", "a")
    assert train("out=a", "resume=true", base=WORDS) == 0
    same = ["model.attention=paper", "model.dropout=0.5", "training.follow_data=false"]
    assert train(*same, "out=b", base=WORDS) == 0
    assert scores("a") == scores("b")


def test_a_finished_run_opens(capsys):
    run = stacnn.Run.load(shutil.copytree(STORED / "finished", "a"))
    assert run.predictions["score"].tolist() == pytest.approx(scores("a"))
    assert run.decoder.simulated
    assert run.plot("roc").axes
    with pytest.raises(stacnn.StacnnError, match="has no figures"):
        run.plot("attention")
    assert stacnn.ERPModule.load_from_checkpoint("a/model_checkpoints/last.ckpt").hparams["lr"]
    assert train("out=a", "resume=true", base=WORDS) == 0
    assert "had already finished" in capsys.readouterr().out


def test_its_decoder_is_fine_tuned_with_the_attention_that_it_has():
    words = [f"init={STORED / 'finished/decoder.pt'}", "data.subject=2", "training.steps=4"]
    assert train(*words, "out=a", base=WORDS) == 0
    with np.load("a/attention.npz") as arrays:
        assert not arrays["learned"]
