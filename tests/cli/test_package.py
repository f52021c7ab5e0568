import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

from tests.cli.running import (
    ROOT,
    SIZES,
    TIMEOUT,
    elsewhere,  # noqa: F401
    metrics,
    train,
)

pytestmark = pytest.mark.slow

OWN_MODEL = """
from torch import nn

class Linear(nn.Module):
    def __init__(self, n_channels, n_times, dropout=0.0):
        super().__init__()
        linear = nn.Linear(n_channels * n_times, 2)
        self.layers = nn.Sequential(nn.Flatten(), nn.Dropout(dropout), linear)

    def forward(self, x):
        return self.layers(x)
"""


def call(*words, **variables):
    done = subprocess.run(
        words, env=os.environ | variables, capture_output=True, text=True, timeout=TIMEOUT
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def write_own_configs():
    configs = {
        "model/linear": {"name": "linear", "_target_": "lab_models.Linear", "dropout": 0.1},
        "data/lab": {
            "defaults": ["matrix", "_self_"],
            "name": "lab",
            "simulation": SIZES | {"noise": 0.1},
        },
    }
    for name, config in configs.items():
        path = Path("our conf é", f"{name}.yaml")
        path.parent.mkdir(parents=True)
        path.write_text(yaml.safe_dump(config))
    Path("lab_models.py").write_text(OWN_MODEL)
    return ["--config-dir", "our conf é", "data=lab"]


def test_the_wheel_runs_in_an_unrelated_folder(tmp_path):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    [wheel] = Path("dist").iterdir()
    with zipfile.ZipFile(wheel) as archive:
        packed = set(archive.namelist())
    assert {f"stacnn/{path.relative_to(ROOT)}" for path in ROOT.glob("conf/**/*.yaml")} <= packed
    assert all(name.startswith("stacnn") for name in packed)

    site = tmp_path / "site"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    where = "from stacnn.utils.config import CONF_DIR; print(CONF_DIR)"
    assert call(sys.executable, "-c", where, PYTHONPATH=str(site)).strip() == f"{site}/stacnn/conf"
    words = [*write_own_configs(), "model=sta_cnn", "training.steps=4", "out=a"]
    call(site / "bin" / "stacnn", "train", *words, PYTHONPATH=str(site))
    assert metrics("a")["model"] == "sta_cnn"
    assert "<style>" in Path("a/report.html").read_text(encoding="utf-8")


def test_a_user_adds_a_plain_module_and_a_data_config(capsys):
    words = [*write_own_configs(), "model=linear", "training.steps=100", "report=false"]
    assert train("-m", *words, "model.dropout=0.0,0.2", "out=s", base=[]) == 0
    found = metrics("s/1")
    assert (found["model"], found["data"]) == ("linear", "lab")
    assert found["auc"] > found["chance"]["auc"]["bound95"]
    assert "--config-dir 'our conf é'" in found["command"]

    Path("our conf é/model/linear.yaml").write_text("name: [")
    assert train(*words, base=[]) == 1
    assert "linear.yaml" in capsys.readouterr().err
    Path("our conf é/model/eegnet.yaml").touch()
    assert train(*words, base=[]) == 1
    assert "the name of one of stacnn's own configs" in capsys.readouterr().err
