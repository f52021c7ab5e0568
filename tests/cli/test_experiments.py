"""The experiments, on a few seconds' worth of simulated data."""

import json

import hydra
import pytest

from stacnn.cli.main import main
from stacnn.cli.train import compose
from stacnn.models.build import build_model
from stacnn.utils.config import CONF_DIR

pytestmark = pytest.mark.slow

EXPERIMENTS = sorted({path.stem for path in (CONF_DIR / "experiment").glob("*.yaml")} - {"base"})
QUICK = "data.subject=1 report=false training.calibration_folds=2 protocol.permutations=0"
TINY = "data.simulation.channels=4 data.simulation.runs=2 data.simulation.noise=0.1"
NETWORKS = (
    "data.simulation.selections=40 data.sfreq=64 training.passes=1 training.calibration_folds=null"
)
SHORT = {
    "chen2022": f"{NETWORKS} model=dcpm,deep_lda",
    "chen2022_ablation": f"{NETWORKS} model=cnn,sta_cnn",
    "ferracuti2020": "data.simulation.selections=120 variant=cz,xdawn",
    "reichert2017": "data.simulation.selections=6 data.modality=eeg,both",
    "reichert2020": "data.simulation.selections=6",
    "reichert2024": "data.simulation.selections=4 protocol.folds=2 variant=r_max,u_lda",
}


def sweep(experiment):
    with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        config = hydra.compose("config", [f"experiment={experiment}"], return_hydra_config=True)
    assert config.hydra.mode.name == "MULTIRUN"
    return dict(config.hydra.sweeper.params)


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_method_of_a_sweep_composes_to_a_run_of_its_own(experiment):
    axes = sweep(experiment)
    del axes["data.subject"]
    [(key, values)] = axes.items()
    values = values.split(",")
    if experiment.startswith("reichert2024_"):
        values = values[-2:]  # the others are those of reichert2024
    configs = [compose([f"experiment={experiment}", f"{key}={value}"]) for value in values]
    assert len({json.dumps(config) for config in configs}) == len(configs) > 1
    for config in configs:
        assert config["data"]["source"] == "simulated"  # so nothing is ever downloaded
        build_model(
            config["model"], n_channels=2, n_times=100, sfreq=64.0, tmin=0.0, ch_names=["FCz", "Cz"]
        )


@pytest.mark.parametrize("experiment", SHORT)
def test_a_short_form_runs_and_ends_with_a_comparison(experiment, tmp_path, capsys):
    words = dict(word.split("=") for word in f"{QUICK} {TINY} {SHORT[experiment]}".split())
    words |= {"experiment": experiment, "out": tmp_path / "out", "data.root": tmp_path}
    main(["train", *(f"{key}={value}" for key, value in words.items())])

    runs = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("out/*/metrics.json"))]
    assert [run["simulated"] for run in runs] == [True, True]
    assert runs[0]["auc"] != runs[1]["auc"]
    assert (tmp_path / "out/comparison/comparison.html").exists()
    assert "simulated" in capsys.readouterr().out.lower()
    if not experiment.endswith("ablation"):  # one pass teaches a network nothing
        assert runs[0]["auc"] > 0.6


def test_public_data_is_used_where_it_is_at_hand(real_data, tmp_path):
    assert (real_data / "bnci2015_003/s8.mat").exists()
    words = "experiment=reichert2024 data.subject=8 variant=r_max protocol=holdout"
    main(["train", *words.split(), "report=false", f"data.root={real_data}", f"out={tmp_path}"])
    run = json.loads((tmp_path / "0/metrics.json").read_text())
    assert (run["simulated"], run["decoded_text"]) == (False, "WATER")
    assert any("bnci2015_003" in note for note in run["notes"])
