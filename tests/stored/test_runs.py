"""The folders of runs must open, and an interrupted one must go on."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import stacnn
from tests.stored import cases
from tests.stored.cases import FINISHED, STORED, assert_same_answers, command, expected, predicted


def copied(name):
    return shutil.copytree(STORED / "finished" / name, name)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_opens(name):
    run, folder = stacnn.Run.load(copied(name)), STORED / "finished" / name
    metrics = json.loads((folder / "metrics.json").read_text())
    for key in ("auc", "validation_auc", "symbol_accuracy", "decoded_text", "model"):
        assert run.metrics[key] == metrics[key]
    scores = pd.read_csv(folder / "predictions.csv")["score"]
    np.testing.assert_allclose(run.predictions["score"], scores)
    assert "".join(run.selections["decoded"]) == metrics["decoded_text"]
    assert_same_answers(predicted(run.decoder), expected("finished.json")[name]["decoder"])


@pytest.mark.slow
@pytest.mark.parametrize("name", FINISHED)
def test_its_figures_are_drawn(name):
    run = stacnn.Run.load(copied(name))
    assert {"attention", *expected("finished.json")[name]["figures"]} <= {*run.figures}
    for figure in map(run.plot, run.figures):
        assert any(axes.has_data() for axes in figure.axes)
        figure.savefig(io.BytesIO(), format="png", dpi=20)


def test_two_of_them_are_compared():
    runs = [stacnn.Run.load(copied(name)) for name in FINISHED]
    scores = stacnn.compare(runs).scores
    assert scores.shape == (1, 2)
    assert sorted(scores.iloc[0]) == pytest.approx(sorted(run.metrics["auc"] for run in runs))


@pytest.mark.slow
def test_it_is_one_model_with_another_seed_of_today():
    assert command(*cases.STA_CNN, "seed=1", "out=today") == 0
    assert list(stacnn.compare([copied("learned"), "today"]).scores) == ["sta_cnn"]


@pytest.mark.parametrize("name", FINISHED)
def test_resuming_one_says_that_it_had_finished(name, capsys):
    assert command(*cases.STA_CNN, f"out={copied(name)}", "resume=true") == 0
    assert "had already finished" in capsys.readouterr().out


@pytest.mark.slow
def test_an_interrupted_run_keeps_its_finished_fold_and_ends_as_it_would_have():
    stored = expected("unbroken.json")
    shutil.copytree(STORED / "interrupted", "run")
    with cases.counting_steps() as steps:
        assert command(*cases.INTERRUPTED, "out=run", "resume=true") == 0
    assert 0 < len(steps) <= stored["steps_left"]

    first, second = (own["score"] for _, own in pd.read_csv("run/epochs.csv").groupby("fold"))
    assert min(np.ptp(stored["first_fold"]), np.ptp(stored["second_fold"])) > 0.5
    np.testing.assert_allclose(first, stored["first_fold"], rtol=0, atol=1e-3)
    cases.assert_near(second, stored["second_fold"])
    cases.assert_near(predicted(stacnn.Decoder.load("run"))["scores"], stored["decoder"]["scores"])
