import shlex
import shutil
import sys
from pathlib import Path

import optuna
import pandas as pd
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

from stacnn.cli.main import main
from stacnn.cli.train import compose
from tests.cli.running import (
    LDA,
    OWN_FILES,
    contents,
    elsewhere,  # noqa: F401
    metrics,
    probed,
    scores,
    train,
    write_recording,
)

pytestmark = pytest.mark.slow

SEARCH = ["sweep=erpcca", "out=s"]


def trials(folder):
    storage = optuna.storages.RDBStorage(f"sqlite:///{folder}/study.db")
    found = optuna.load_study(study_name=None, storage=storage).trials
    storage.engine.dispose()
    return found


def test_every_combination_gets_a_folder_that_compare_takes(capsys):
    assert train("model=shrinkage_lda,toeplitz_lda", "-m", "data.subject=1,2") == 0
    [folder] = Path("runs").iterdir()
    jobs = [metrics(folder / str(number)) for number in range(4)]
    assert [(job["model"], *job["subjects"]) for job in jobs] == [
        (model, subject) for model in ("shrinkage_lda", "toeplitz_lda") for subject in "12"
    ]
    said = capsys.readouterr().out
    assert "4 of 4 jobs finished" in said
    main(shlex.split(said.split("To compare them: stacnn")[1]))
    assert list((folder / "comparison").glob("*.csv"))


def test_a_failed_job_is_told_and_the_others_run(capsys):
    assert train("-m", *LDA, "data.channels=[Nowhere],null", "out=s") == 1
    assert Path("s/1/metrics.json").exists()
    said = capsys.readouterr()
    assert "1 of 2 jobs finished" in said.out
    assert "Job 0 (data.channels=[Nowhere]) failed" in said.err.split("1 of 2 jobs failed")[1]
    assert "Traceback" not in said.err


def test_an_earlier_sweep_is_kept_unless_asked(capsys):
    words = ["-m", *LDA, "seed=0,1", "out=s"]
    assert train(*words) == 0
    Path("s/1/notes.txt").write_text("mine")
    before, fits = contents("s"), len(probed())
    for other, message in [
        (words, "already holds an earlier sweep"),
        (["-m", *LDA, "seed=1,0", "out=s", "resume=true"], "needs the settings of the sweep"),
        ([*LDA, "out=s"], "holds a sweep"),
        (["-m", *LDA, "out=s/0", "overwrite=true"], "holds a single run"),
    ]:
        assert train(*other) == 1
        assert message in capsys.readouterr().err
        assert contents("s") == before

    Path("s/1/metrics.json").unlink()
    assert train(*words, "resume=true") == 0
    assert len(probed()) == fits / 2
    assert contents("s/0").items() <= before.items()

    assert train("-m", *LDA, "seed=7", "out=s", "overwrite=true") == 0
    assert metrics("s/0")["seed"] == 7
    assert list(contents("s/1")) == [Path("s/1/notes.txt")]


def test_a_sweep_does_not_resume_after_a_recording_has_changed(capsys):
    words = ["-m", *LDA, "seed=0,1", "data.files=a.csv", "data.test_files=b.csv", "out=s"]
    write_recording("a.csv")
    write_recording("b.csv", seed=1)
    assert train(*words, base=OWN_FILES) == 0
    shutil.rmtree("s/0")
    write_recording("b.csv", seed=2)
    assert train(*words, "resume=true", base=OWN_FILES) == 1
    assert "The recordings have changed" in capsys.readouterr().err
    assert not Path("s/0").exists()
    write_recording("b.csv", seed=1)
    assert train(*words, "resume=true", base=OWN_FILES) == 0


def test_a_finished_sweep_waits_until_its_replacement_is_whole(monkeypatch):
    assert train("-m", *LDA, "seed=0,1", "out=s") == 0
    fits, earlier = len(probed()) // 2, scores("s/1")
    words = ["-m", *LDA, "seed=2,3", "data.subject=2", "out=s"]
    with monkeypatch.context() as patch:
        patch.setenv("PROBE_SIGNAL", f"SIGINT {fits + 1} 0")
        assert train(*words, "overwrite=true") == 130
    assert (metrics("s/0")["seed"], scores("s/.replaced-sweep/1")) == (2, earlier)
    assert train(*words, "resume=true") == 0
    assert not Path("s/.replaced-sweep").exists()


def test_a_misspelt_value_stops_a_sweep_before_any_job(capsys):
    assert train("-m", "model=shrinkage_lda,eegnt", "out=s") == 1
    assert "Did you mean 'eegnet'" in capsys.readouterr().err
    assert contents("s") == {}


@pytest.mark.parametrize(
    "earlier", [["-m", *LDA, "seed=0,1"], [*SEARCH, "hydra.sweeper.n_trials=1"]]
)
def test_a_sweep_that_cannot_start_replaces_nothing(earlier, capsys):
    assert train(*earlier, "out=s") == 0
    Path("s/0/notes.txt").write_text("mine")
    before, paths = contents("s"), set(Path("s").iterdir())
    for mistake in (
        ["-m", "model=shrinkage_lda,eegnt"],
        ["-m", *LDA, "seed=0,1,2", "data.channels=[Nowhere]"],
        [*SEARCH, "hydra.sweeper.n_trials=1", "data.channels=[Nowhere]"],
    ):
        assert train(*mistake, "out=s", "overwrite=true") == 1
        assert (contents("s"), set(Path("s").iterdir())) == (before, paths)
        said = capsys.readouterr()
        assert "earlier sweep in s is kept" in said.out
        assert "resume=true" not in said.err


def test_a_replacement_that_was_interrupted_goes_on_without_the_earlier_runs(monkeypatch, capsys):
    from stacnn.run import run

    def interrupt(*_):
        raise KeyboardInterrupt

    assert train("-m", *LDA, "seed=0,1", "out=s") == 0
    words = ["-m", *LDA, "seed=7", "out=s"]
    with monkeypatch.context() as patch:
        patch.setattr(run, "run", interrupt)
        for _ in range(2):
            assert train(*words, "overwrite=true") == 130
    assert len(list(Path("s").rglob("metrics.json"))) == 2
    with pytest.raises(SystemExit):
        main(["compare", "s", "--out", "table"])
    assert "holds no finished run" in capsys.readouterr().err
    assert train(*words, "resume=true") == 0
    assert list(Path("s").rglob("metrics.json")) == [Path("s/0/metrics.json")]
    assert metrics("s/0")["seed"] == 7


def test_the_closing_comparison_is_of_the_runs_that_are_there():
    def compared():
        return pd.read_csv("s/comparison/runs.csv")["seed"].tolist()

    words = ["-m", *LDA, "out=s", "+hydra.callbacks.c._target_=stacnn.cli.after_sweep.CompareRuns"]
    assert train(*words, "seed=0,1") == 0
    assert train(*words, "seed=2,3", "data.channels=[Nowhere]", "overwrite=true") == 1
    assert compared() == [0, 1]
    assert train(*words, "seed=2,3", "overwrite=true") == 0
    assert compared() == [2, 3]


def test_a_search_resumes_with_new_trials_in_new_folders(capsys):
    assert train(*SEARCH, "hydra.sweeper.n_trials=2") == 0
    before = contents("s/0") | contents("s/1")
    assert train(*SEARCH) == 1
    for _ in range(2):
        assert train("-m", *SEARCH, "hydra.sweeper.n_trials=4", "resume=true") == 0
    assert contents("s/0") | contents("s/1") == before
    found = trials("s")
    assert len({trial.params["model.shrinkage"] for trial in found}) == len(found) == 4
    for trial in found:
        config = yaml.safe_load(Path(f"s/{trial.number}/config.yaml").read_text())
        assert config["model"]["shrinkage"] == trial.params["model.shrinkage"]
        assert trial.value == metrics(f"s/{trial.number}")["validation_auc"]
    best = max(found, key=lambda trial: trial.value)
    assert f"Trial {best.number} is the best" in capsys.readouterr().out

    events = EventAccumulator(f"s/{best.number}/tensorboard").Reload()
    [start] = [c for tag, c in events.PluginTagToContent("hparams").items() if "start" in tag]
    shown = parse_session_start_info_plugin_data(start).hparams
    assert shown["model.shrinkage"].number_value == best.params["model.shrinkage"]
    assert shown[min(shown)].number_value == best.value
    assert shown["Model"].string_value == "erpcca"
    assert not [key for key in shown if "_target_" in key or key.startswith("model.preprocessing")]
    assert events.Scalars(min(events.Tags()["scalars"]))[0].value == pytest.approx(best.value)

    main([*shlex.split(metrics(f"s/{best.number}")["command"])[1:], "out=again"])
    assert scores("again") == scores(f"s/{best.number}")


def test_an_interrupted_trial_is_tried_again(monkeypatch):
    from stacnn.run import run

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run, "run", interrupt)
        assert train(*SEARCH, "hydra.sweeper.n_trials=1") == 130
    assert train(*SEARCH, "hydra.sweeper.n_trials=1", "resume=true") == 0
    first, second = trials("s")
    assert (first.params, second.value) == (second.params, metrics("s/1")["validation_auc"])


def test_a_failed_trial_does_not_end_a_search(capsys):
    words = ["sweep=erpcca", "hydra.sweeper.n_trials=4"]
    assert train(*words, "model.n_components=choice(-1,2)", "out=s") == 0
    states = {trial.params["model.n_components"]: trial.state.name for trial in trials("s")}
    assert states == {-1: "FAIL", 2: "COMPLETE"}
    assert len(trials("s")) == 4
    assert train(*SEARCH, "model.n_components=-1", "hydra.sweeper.n_trials=1", "out=none") == 1
    assert "No trial finished" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["erpcca", "eegnet", "sta_cnn"])
def test_no_test_label_reaches_the_objective(name):
    write_recording("train.csv")
    write_recording("true.csv", seed=1)
    write_recording("false.csv", seed=1, flipped=True)
    for labels in ("true", "false"):
        files = ["data.files=train.csv", f"data.test_files={labels}.csv", f"out={labels}"]
        words = [f"sweep={name}", "hydra.sweeper.n_trials=2", "training.steps=4", *files]
        # From the second trial on, the sampler chooses by the objective.
        assert train(*words, "hydra.sweeper.sampler.n_startup_trials=1", base=OWN_FILES) == 0
    true, false = ([(t.params, t.value) for t in trials(labels)] for labels in ("true", "false"))
    assert true == false
    assert all(value is not None for _, value in true)
    assert metrics("true/0")["auc"] != metrics("false/0")["auc"]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("data.subject=1,2", "cannot vary data.subject"),
        ("data.reject=50,100", "cannot vary data.reject"),
        ("training.calibration_folds=2,5", "cannot vary training.calibration_folds"),
        ("protocol.train_fraction=interval(0.3,0.8)", "cannot vary protocol.train_fraction"),
    ],
)
def test_a_search_that_would_mislead_is_refused(word, message, capsys):
    assert train(*SEARCH, word) == 1
    assert message in capsys.readouterr().err
    assert not Path("s").exists()


@pytest.mark.parametrize(
    ("word", "plugin", "extra"),
    [
        ("sweep=eegnet", "sweeper/optuna", "sweep"),
        ("hydra/launcher=joblib", "launcher/joblib", "launchers"),
        ("hydra/launcher=submitit_slurm", "launcher/submitit_slurm", "launchers"),
    ],
)
def test_a_missing_plugin_names_its_extra(word, plugin, extra, monkeypatch, capsys):
    compose([])  # registers the plugins
    group, name = plugin.split("/")
    monkeypatch.delitem(ConfigStore.instance().repo["hydra"][group], f"{name}.yaml")
    assert train("-m", word) == 1
    assert f'pip install ".[{extra}]"' in capsys.readouterr().err


def test_missing_optuna_names_its_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "optuna", None)
    assert train(*SEARCH) == 1
    assert 'pip install ".[sweep]"' in capsys.readouterr().err
