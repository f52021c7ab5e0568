import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stacnn
from stacnn.cli.main import main
from stacnn.run import nested
from tests.cli.running import (
    OWN_FILES,
    elsewhere,  # noqa: F401
    metrics,
    scores,
    train,
    write_recording,
)

pytestmark = pytest.mark.slow

PEOPLE = [*OWN_FILES, "data.subject_from=file", "model=erpcca", "protocol.permutations=20"]
LOSO = [*PEOPLE, "sweep=base", "protocol=loso"]
GRID = ["sweep=base", "model=erpcca", "protocol=kfold", "protocol.folds=2"]


def write_people(folder, flipped=""):
    for seed, name in enumerate("abc"):
        write_recording(f"{folder}/{name}.csv", seed, flipped=name in flipped)
    return f"data.files={folder}"


def trials(folder):
    return pd.read_csv(f"{folder}/trials.csv", dtype={"fold": str})


def test_the_labels_of_the_person_left_out_play_no_part_in_their_search():
    words = ["model.shrinkage=tag(log,interval(0.001,0.5))", "hydra.sweeper.n_trials=2"]
    words.append("hydra.sweeper.sampler.n_startup_trials=1")
    assert train(write_people("true"), *words, "out=one", base=LOSO) == 0
    assert train(write_people("false", flipped="c"), *words, "out=two", base=LOSO) == 0
    one, two = (dict(list(trials(out).groupby("fold"))) for out in ("one", "two"))
    assert list(one) == ["a", "b", "c", "final"]
    pd.testing.assert_frame_equal(one["c"], two["c"])
    assert not one["a"].equals(two["a"])
    assert metrics("one")["subjects"]["c"]["auc"] != metrics("two")["subjects"]["c"]["auc"]


def test_each_fold_is_the_plain_run_of_what_it_chose_on_people_that_it_left_out():
    files = write_people("people")
    assert train(files, "data.h_freq=2.0,20.0", "out=nested", base=LOSO) == 0
    found = trials("nested")
    assert found.groupby("fold")["data.h_freq"].apply(list).tolist() == [[2, 20]] * 4
    best = found.loc[found.groupby("fold")["validation_auc"].idxmax()]
    assert best["chosen"].all()
    assert metrics("nested")["search"]["chosen"] == {
        fold: {"data.h_freq": 20} for fold in ("a", "b", "c", "final")
    }

    plain = [*PEOPLE, "protocol=loso", "data.h_freq=20.0"]
    assert train(files, "out=plain", base=plain) == 0
    assert scores("nested") == scores("plain")
    decoded = [stacnn.Decoder.load(out).predict("people/a.csv") for out in ("nested", "plain")]
    np.testing.assert_array_equal(*(one.epochs["score"] for one in decoded))
    assert train("data.files=[people/a.csv,people/b.csv]", "out=inner", base=plain) == 0
    inner = np.mean([one["auc"] for one in metrics("inner")["subjects"].values()])
    assert best.set_index("fold").at["c", "validation_auc"] == pytest.approx(inner)
    columns = list(stacnn.compare(["plain", "nested"]).scores)
    assert columns == ["erpcca data.h_freq=20", "erpcca (nested search)"]


def test_a_nested_search_goes_on_where_it_stopped_and_its_command_repeats_it(monkeypatch, capsys):
    words = [*GRID, "model.n_components=-1,1,2"]
    validate, calls = nested._validate, []

    def interrupt_once(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return validate(*arguments)

    monkeypatch.setattr(nested, "_validate", interrupt_once)
    assert train(*words, "out=a") == 130
    assert train(*GRID, "model.shrinkage=0.1,0.2", "out=a", "resume=true") == 1
    assert "searched other keys" in capsys.readouterr().err
    assert train(*words, "out=a", "resume=true") == 0
    assert len(calls) == 3 * 3 + 1
    assert "3 of 9 trials failed" in capsys.readouterr().out
    main([*shlex.split(metrics("a")["command"])[1:], "out=b"])
    assert scores("a") == scores("b")
    assert Path("a/trials.csv").read_text() == Path("b/trials.csv").read_text()


def test_a_fold_with_nothing_to_train_on_keeps_the_defaults_and_says_so(capsys):
    words = ["protocol=online", "protocol.start=0", "protocol.step=3", "model.n_components=1,2"]
    assert train("sweep=base", "model=erpcca", *words, "out=a") == 0
    assert list(metrics("a")["search"]["chosen"]) == ["3", "final"]
    assert "Fold 0 had too little training data" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "nothing to vary"),
        (["model.n_components=-1,-2"], "No trial of fold 0 finished"),
        (["model.shrinkge=0.1,0.2"], "Did you mean 'model.shrinkage'"),
        (["model.shrinkage=tag(log,interval(0,1))"], "cannot be searched"),
        (["model.shrinkage=0.1,0.2", "hydra/launcher=joblib"], "no jobs to run side by side"),
        (["model.shrinkage=0.1,0.2", "protocol.refit_permutations=5"], "refit_permutations"),
    ],
)
def test_a_nested_search_that_cannot_work_says_why(words, message, capsys):
    assert train(*GRID, *words) == 1
    assert message in capsys.readouterr().err
