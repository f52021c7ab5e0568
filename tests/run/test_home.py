"""Every path that a user gives may begin with ~."""

from pathlib import Path

import numpy as np
import pytest

import stacnn
from stacnn.cli.main import main
from tests.cli.running import OWN_FILES, elsewhere, train, write_recording  # noqa: F401

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, elsewhere):  # noqa: F811
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    for seed, name in enumerate("ab"):
        write_recording(f"home/{name}.csv", seed)
    yield tmp_path / "home"
    assert not list(tmp_path.rglob("~"))


WORDS = [*OWN_FILES, "model=shrinkage_lda", "data.files=~/a.csv", "protocol.permutations=0"]


def test_in_python(home):
    data = {"files": "~/a.csv", "target": 2, "nontarget": 1, "cache": "~/cache"}
    settings = {"model": "shrinkage_lda", "report": False, "verbose": False}
    run = stacnn.train(data=data, out="~/run", **settings)
    run.decoder.save("~/kept/x.pt")
    run.decoder.export_onnx("~/x.onnx")
    scores = stacnn.Decoder.load("~/kept/x.pt").predict("~/b.csv").scores
    np.testing.assert_array_equal(scores, run.decoder.predict(home / "b.csv").scores)
    stacnn.train(data=data | {"files": "~/b.csv"}, init="~/kept/x.pt", out="~/next", **settings)
    assert stacnn.Run.load("~/run").metrics == run.metrics
    stacnn.compare(["~/run", "~/next"], out="~/both")
    assert {"cache", "kept", "x.onnx", "next", "both"} <= {path.name for path in home.iterdir()}


def test_in_commands_whose_shell_leaves_it(home):
    assert train("out=~/run", base=WORDS) == 0
    assert train("-m", "seed=0,1", "out=~/sweep", base=WORDS) == 0
    assert train("hydra.run.dir=~/hydras", base=WORDS) == 0
    main(["predict", "~/run", "~/b.csv", "--out=~/predicted"])
    main(["compare", "~/sweep", "--out=~/compared"])
    made = ("run/decoder.pt", "sweep/1/decoder.pt", "hydras/decoder.pt", "predicted", "compared")
    assert [name for name in made if not Path(home, name).exists()] == []
