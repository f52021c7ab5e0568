"""The benchmarks use stacnn's inside, so they must be kept in step with it. Nothing is timed."""

from importlib import import_module
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture(autouse=True)
def on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)


@pytest.mark.parametrize("name", sorted({path.stem for path in FOLDER.glob("*.py")} - {"tasks"}))
def test_a_script_finds_what_it_imports(name):
    assert callable(import_module(name).main)


@pytest.mark.parametrize("model", ["pyriemann", "riemann"])
def test_the_peer_and_our_model_of_it_score_what_pyriemann_scores_by_itself(model, real_data):
    row = import_module("accuracy").measure(model, "guger8", 0, real_data)
    assert row["auc"] == pytest.approx(0.917, abs=0.002)
    assert row["right_all"] == row["symbols"] == 5
