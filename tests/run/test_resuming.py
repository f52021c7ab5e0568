"""What may change when a run goes on, and what may not."""

import shutil
from pathlib import Path

import pytest

from tests.cli.running import NET, contents, elsewhere, scores, train  # noqa: F401

pytestmark = pytest.mark.slow

WORDS = [*NET, "+trainer.accumulate_grad_batches=1", "out=a"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A folder with an interrupted run `a`, and the same run unbroken."""
    folder = tmp_path_factory.mktemp("runs")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert train(*WORDS, "out=unbroken") == 0
        Path("probe.jsonl").unlink()
        patch.setenv("PROBE_SIGNAL", "SIGINT 12 0")
        assert train(*WORDS) == 130
    return folder


@pytest.fixture(autouse=True)
def interrupted(runs, elsewhere):  # noqa: F811
    shutil.copytree(runs / "a", "a")


@pytest.mark.parametrize(
    "word",
    [
        "training.loss={_target_:torch.nn.MultiMarginLoss}",
        "+training.augment._target_=torch.nn.Dropout1d",
        "+trainer.gradient_clip_val=1",
        "+trainer.limit_train_batches=2",
        "trainer.precision=bf16-mixed",
        "+callbacks.swa._target_=lightning.pytorch.callbacks.GradientAccumulationScheduler",
        "callbacks.early_stopping.patience=2",
        "training.optimizer={_target_:torch.optim.SGD}",
        "data.exclude=[Pz]",
        "+data.simulation.pause=9",
        "decision.language=en",
        "model.dropout=0.1",
        "seed=1",
    ],
)
def test_a_setting_that_is_added_or_changed_is_refused_and_nothing_is_lost(word, capsys):
    before = contents("a")
    assert train(*WORDS, word, "resume=true") == 1
    error = capsys.readouterr().err
    assert "resume=true needs the settings" in error
    assert word.lstrip("+").partition("=")[0] in error
    assert contents("a") == before


def test_a_setting_that_is_left_out_is_refused(capsys):
    assert train(*NET, "out=a", "resume=true") == 1
    assert "trainer.accumulate_grad_batches=1" in capsys.readouterr().err


@pytest.mark.parametrize(
    "word",
    [
        "trainer.accelerator=cpu",
        "trainer.enable_progress_bar=false",
        "logger=csv",
        "data.cache=false",
    ],
)
def test_where_it_computes_and_what_it_shows_may_change(word, runs):
    assert train(*WORDS, word, "resume=true") == 0
    assert scores("a") == scores(runs / "unbroken")
