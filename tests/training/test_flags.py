"""Lightning's common Trainer flags, in a user's Trainer and through the command."""

from pathlib import Path

import lightning as L
import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from stacnn import Decoder, ERPDataModule, ERPModule, models
from tests.cli.running import elsewhere, metrics, train  # noqa: F401
from tests.planted import oddball, save

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quiet_lightning")]

QUIET = dict.fromkeys(("logger", "enable_progress_bar", "enable_model_summary"), False)
FEW_MAPS = {"first_maps": 4, "second_maps": 4}
PRECISIONS = ["bf16-mixed", "bf16-true", "16-true", "64-true"]
FLAGS = [
    *({"precision": precision} for precision in PRECISIONS),
    {"precision": "bf16-mixed", "gradient_clip_val": 1},
    {"gradient_clip_val": 0.5, "gradient_clip_algorithm": "value"},
    {"accumulate_grad_batches": 2},
    {"overfit_batches": 1},
    {"overfit_batches": 2},
    {"limit_train_batches": 0.5},
    {"limit_val_batches": 0},
    {"val_check_interval": 0.5},
    {"check_val_every_n_epoch": 2},
    {"num_sanity_val_steps": 2},
    {"reload_dataloaders_every_n_epochs": 1},
    {"inference_mode": False},
    {"detect_anomaly": True},
    {"min_epochs": 2},
    {"max_time": "00:01:00:00"},
    {"profiler": "simple"},
    {"log_every_n_steps": 1},
    {"fast_dev_run": True},
    {"deterministic": True},
]


def named(flags):
    return ",".join(f"{key}={value}" for key, value in flags.items())


@pytest.fixture(autouse=True)
def as_found():
    """Lightning leaves its `deterministic` switched on."""
    yield
    torch.use_deterministic_algorithms(False)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    return [save(oddball(seed=n, size=20), folder / f"{n}_raw.fif") for n in (0, 1)]


def fitted(network, files, flags):
    """Train, and return the AUC of the decoder that is made of it, and its Trainer."""
    torch.manual_seed(0)
    data = ERPDataModule(files=files[0], test_files=files[1], validation_fraction=0.3)
    module = ERPModule.from_recipe(network(data.n_channels, data.n_times), teacher=0.0, lr=0.01)
    trainer = L.Trainer(max_epochs=8, accelerator="cpu", **QUIET | flags)
    trainer.fit(module, data)
    trainer.test(module, data, verbose=False)
    assert torch.cat(trainer.predict(module, data)).isfinite().all()
    decoded = Decoder.from_module(module, data).predict(files[1])
    return roc_auc_score(decoded.epochs["label"], decoded.scores), trainer


@pytest.mark.filterwarnings("ignore:You are trying to `self.log")
@pytest.mark.parametrize("flags", [*FLAGS, {"barebones": True}], ids=named)
def test_a_users_trainer_takes_it(flags, files):
    auc, trainer = fitted(lambda *shape: models.STACNN(*shape, **FEW_MAPS), files, flags)
    if "fast_dev_run" in flags:
        assert trainer.global_step == 1
    else:
        assert auc > 0.7


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("network", [models.EEGNet, models.DeepCCA, models.DeepLDA])
def test_every_kind_of_network_learns_in_it(network, precision, files):
    assert (
        fitted(lambda *shape: network(*shape, sfreq=64), files, {"precision": precision})[0] > 0.7
    )


def test_overfitting_repeats_one_balanced_batch(files):
    seen = []

    class Watch(L.Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            seen.append((float(batch[0].sum()), int(batch[1].sum())))

    fitted(models.EEGNet, files, {"overfit_batches": 1, "callbacks": [Watch()]})
    assert seen == [(seen[0][0], 16)] * 8


@pytest.mark.parametrize("flags", FLAGS, ids=named)
def test_the_command_takes_it(flags):
    words = [
        f"++trainer.{key}='{v}'" if isinstance(v, str) else f"++trainer.{key}={v}"
        for key, v in flags.items()
    ]
    words += [f"model.{key}={value}" for key, value in FEW_MAPS.items()]
    words += ["training.steps=24", "training.check_every=8", "training.teacher=0"]
    assert train(*words, "data.simulation.noise=0.05", "out=a") == 0
    assert np.isfinite(metrics("a")["auc"])
    if "fast_dev_run" not in flags:
        assert metrics("a")["auc"] > 0.7
    assert Path("a/decoder.pt").exists()


def test_the_command_refuses_barebones_since_a_run_needs_checkpoints(capsys):
    assert train("+trainer.barebones=true", "out=a") == 1
    assert "barebones" in capsys.readouterr().err
    assert not Path("a").exists()
