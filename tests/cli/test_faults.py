import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from stacnn import Decoder
from stacnn.cli.train import compose
from stacnn.run.folder import locked
from stacnn.utils.storage import load_tensors
from tests.cli.running import (
    LDA,
    NET,
    OWN_FILES,
    ROOT,
    TIMEOUT,
    contents,
    elsewhere,  # noqa: F401
    metrics,
    probed,
    scores,
    train,
    train_apart,
    write_recording,
)

pytestmark = pytest.mark.slow


def assert_no_results(folder):
    assert {path.name for path in Path(folder).iterdir()} <= {
        *(".lock", "config.yaml", "versions.json", "checkpoints", "tensorboard")
    }


@pytest.mark.parametrize(
    ("words", "call", "kept"),
    [
        (NET, 13, 10),
        ([*LDA, "protocol=kfold", "protocol.folds=2", "training.calibration_folds=2"], 4, 3),
    ],
    ids=["in training", "between folds"],
)
def test_a_killed_run_resumes_to_the_same_scores(words, call, kept):
    words = [*words, "data.cache=cache"]
    killed = train_apart(*words, "out=a", PROBE_SIGNAL=f"SIGKILL {call} 0")
    assert killed.returncode == -signal.SIGKILL
    assert len(probed()) == call
    assert_no_results("a")
    entries = list(Path("cache").iterdir())
    assert len(entries) == 2
    for entry in entries:
        with np.load(entry) as stored:
            assert np.isfinite(stored["X"]).all()

    assert train(*words, "out=a", "resume=true") == 0
    resumed = len(probed())
    assert train(*words, "out=whole", "data.cache=false") == 0
    assert resumed == len(probed()) - kept
    assert scores("a") == scores("whole")


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_stopped_run_keeps_its_best_weights_and_resumes(name, status):
    stopped = train_apart(*NET, "out=a", PROBE_SIGNAL=f"{name} 18 0")
    assert stopped.returncode == status
    assert stopped.stderr.strip() in ("Interrupted.", "Terminated.")
    assert "out=a resume=true" in stopped.stdout
    assert not Path("a/metrics.json").exists()

    last, best = (load_tensors(Path(f"a/checkpoints/fits/{n}.ckpt")) for n in ("last", "best"))
    assert last["global_step"] == 15
    Decoder.load("a/decoder.pt", trust_code=True)
    saved = list(tensors(load_tensors(Path("a/decoder.pt"))))
    assert all(any(kept.equal(one) for one in saved) for kept in best["state_dict"].values())

    probed()
    assert train(*NET, "out=a", "resume=true") == 0
    assert len(probed()) == 10
    assert train(*NET, "out=whole") == 0
    assert scores("a") == scores("whole")


def tensors(value):
    if isinstance(value, torch.Tensor):
        yield value
    elif isinstance(value, (dict, list)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from tensors(item)


def test_a_second_interruption_and_a_damaged_cache_change_nothing(monkeypatch):
    words = [*NET, "data.cache=cache"]
    assert train(*words, "out=whole") == 0
    for entry in Path("cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:500])
    # The second comes before the resumed run has finished a round.
    for call in (8, 3):
        probed()
        monkeypatch.setenv("PROBE_SIGNAL", f"SIGINT {call} 0")
        assert train(*words, "out=a", "resume=true") == 130
    monkeypatch.delenv("PROBE_SIGNAL")
    assert train(*words, "out=a", "resume=true") == 0
    assert scores("a") == scores("whole")


def test_an_earlier_run_is_kept_unless_asked(capsys):
    assert train(*LDA, "hydra.run.dir=a") == 0
    before = contents("a")
    for words, message in [
        ([], "already holds an earlier run"),
        (["resume=true", "seed=1"], "which had seed=0"),
        (["overwrite=true", "training.lr=-1"], "training.lr must be"),
    ]:
        assert train(*LDA, "out=a", *words) == 1
        assert message in capsys.readouterr().err
    for words in ([], ["overwrite=true"], ["resume=true"]):
        with locked(Path("a")):
            assert train(*LDA, "out=a", *words) == 1
        said = capsys.readouterr().err
        assert "Another run is writing" in said
        assert "overwrite" not in said
    assert contents("a") == before
    assert train(*LDA, "out=a", "overwrite=true", "seed=1") == 0
    assert metrics("a")["seed"] == 1


def test_a_finished_run_stays_until_its_replacement_is_whole(monkeypatch):
    assert train(*LDA, "out=a") == 0
    Path("a/notes.txt").write_text("mine")
    before = contents("a")
    probed()
    with monkeypatch.context() as patch:
        patch.setenv("PROBE_SIGNAL", "SIGINT 13 0")
        assert train(*NET, "out=a", "overwrite=true") == 130
    assert before.items() <= contents("a").items()
    probed()
    assert train(*NET, "out=a", "resume=true") == 0
    assert len(probed()) == 15
    assert train(*NET, "out=whole") == 0
    assert scores("a") == scores("whole")
    names = [{path.name for path in Path(folder).iterdir()} for folder in ("a", "whole")]
    assert names[0] == names[1] | {"notes.txt"}


def test_a_replacement_that_was_killed_while_moving_in_is_completed(monkeypatch):
    def killed(path, target, replace=Path.replace):
        if Path(target) == Path("a/predictions.csv"):
            raise KeyboardInterrupt
        return replace(path, target)

    assert train(*LDA, "out=a") == 0
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", killed)
        assert train(*LDA, "out=a", "overwrite=true", "data.subject=2") == 130
    assert not Path("a/metrics.json").exists()  # a mix of two runs never counts as finished
    probed()
    assert train(*LDA, "out=a", "resume=true", "data.subject=2") == 0
    assert (list(metrics("a")["subjects"]), len(probed())) == (["2"], 0)


@pytest.mark.parametrize(
    ("limit", "words"),
    [(4_000, NET), (100_000, [*LDA, "report=true"])],
    ids=["checkpoint", "tensorboard"],
)
def test_a_full_disk_is_one_message_and_the_run_resumes(limit, words, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        status = train(*words, "out=a", "data.cache=cache")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "The disk is full" in line
    assert not Path("a/metrics.json").exists()
    assert not list(Path().rglob("*.partial"))
    [events] = Path("a/tensorboard").rglob("events.*")
    assert (events.stat().st_size == limit) == ("report=true" in words)
    assert train(*words, "out=a", "resume=true", "report=false") == 0


def test_a_diverging_loss_is_one_message(capsys):
    assert train(*NET, "training.lr=1e30", "out=a") == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "diverged" in line
    assert "training.lr" in line
    assert_no_results("a")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model=eegnt"], "Did you mean 'eegnet'"),
        (["modle=eegnet"], "Did you mean 'model'"),
        (["training.step=3"], "Did you mean 'training.steps'"),
        (["+sed=3"], "Did you mean 'seed'"),
        (["seed=0,1"], "Add -m"),
        (["data.files=day", "1/a.edf"], "in quotes"),
        (["data.channels=[Cz,", "Pz]"], "key=[a,b]"),
        (["seed=${nothing}"], "nothing"),
        (["out="], "out= is empty"),
        (["resume=true"], "needs out="),
        (["--config-dir", "absent"], "is not a folder"),
    ],
)
def test_a_slip_on_the_command_line_is_one_message(words, message, capsys):
    assert train(*words) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    "path",
    [
        *("day 1/a b.edf", "[old]/*.edf", "s[12]*.edf", "Müller/é.edf", "a,b/c.edf", "007", "true"),
        *("run (2)/a.edf", "it's.edf", 'a"b', "a=b;c#&.edf", "C:\\eeg\\new\\", "~/x", "被验者"),
    ],
)
def test_paths_need_no_quoting(path):
    config = compose([f"data.files={path}", f"out={path}"])
    assert config["data"]["files"] == config["out"] == path


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("files=[é 1.edf, b(2).edf]", ["é 1.edf", "b(2).edf"]),
        ("files=['a,b.edf',c.edf]", ["a,b.edf", "c.edf"]),
        ("files='a b.edf'", "a b.edf"),
        ("files=null", None),
        ("files=[there]", "[there]"),
        ("target=[Zielreiz ä,2]", ["Zielreiz ä", 2]),
        ("target=Stimulus/S  1", "Stimulus/S  1"),
        ("layout=[ABÇ,DÉF]", ["ABÇ", "DÉF"]),
    ],
)
def test_lists_and_quotes_keep_their_meaning(word, value):
    Path("[there]").touch()
    assert compose([f"data.{word}"])["data"][word.split("=")[0]] == value


def test_a_run_and_a_sweep_on_awkward_paths():
    files = ["día 1, [a]/x.csv", "día 2/y.csv", "día 2/z.csv"]
    for seed, file in enumerate(files):
        write_recording(file, seed)
    assert train(*LDA, f"data.files={files[0]}", "out=é [1], x", base=OWN_FILES) == 0
    assert Path("é [1], x/metrics.json").exists()
    words = ["-m", *LDA, f"data.files={files[1]},{files[2]}", "out=é, 50% ?"]
    assert train(*words, base=OWN_FILES) == 0
    assert scores("é, 50% ?/0") != scores("é, 50% ?/1")
    assert compose([f"data.files={files[1]},{files[2]}"])["data"]["files"] == files[1:]
    words = ["sweep=erpcca", "hydra.sweeper.n_trials=1", f"data.files={files[0]}", "out=é, 5%20?"]
    assert train(*words, base=OWN_FILES) == 0
    assert Path("é, 5%20?/study.db").exists()


def test_help_is_short_and_imports_no_torch():
    command = [sys.executable, "-X", "importtime", ROOT / "train.py", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, check=True)
    assert "sta_cnn" in shown.stdout
    assert len(shown.stdout.splitlines()) < 60
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "stacnn.cli.usage" in imported
    assert not imported & {"torch", "mne", "lightning"}


def test_an_interpolation_is_followed_and_stays_in_the_command():
    assert train(*LDA, "seed=${data.simulation.runs}", "out=a") == 0
    assert metrics("a")["seed"] == 2
    assert "seed=${data.simulation.runs}" in metrics("a")["command"]
