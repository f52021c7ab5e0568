import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import lightning as L
import numpy as np
import pytest
import torch
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from sklearn import metrics
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.optim import lr_scheduler
from torch.utils.data import DataLoader, TensorDataset
from torchmetrics.classification import BinaryAveragePrecision

import stacnn
from stacnn import AttentionLogger, Decoder, ERPDataModule, ERPModule, StacnnError, models
from stacnn.models.blda_head import with_blda_head
from stacnn.simulation import simulate
from stacnn.training.trainer import make_trainer
from stacnn.utils.building import locate
from stacnn.utils.config import model_config, model_names
from tests.planted import oddball, save
from tests.training.outside import Braindecoded, OneLogit, Rates, read

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quiet_lightning")]


@pytest.fixture(autouse=True)
def seeded_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    return [save(oddball(seed=n), folder / f"{n}_raw.fif") for n in (0, 1)]


@pytest.fixture(scope="module")
def data(files):
    return ERPDataModule(files=files[0], test_files=files[1], validation_fraction=0.3)


def trainer_of(max_epochs=2, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return L.Trainer(max_epochs=max_epochs, accelerator="cpu", **quiet | options)


def scores_of(module, data):
    return torch.cat(trainer_of().predict(module, datamodule=data)).numpy()


def test_the_logged_metrics_are_scikit_learns(data):
    extra = {"precision": BinaryAveragePrecision()}
    module = ERPModule(models.EEGNet(4, data.n_times, sfreq=64), lr=0.01, metrics=extra)
    (trainer := trainer_of(6)).fit(module, datamodule=data)
    assert {"train/loss", "train/auc", "val/loss", "val/f1"} <= set(trainer.callback_metrics)
    [logged] = trainer.test(module, datamodule=data, verbose=False)
    scores, y = scores_of(module, data), data.test_epochs.y
    weights = 1 / np.bincount(y)[y]
    assert logged == pytest.approx(
        {
            "test/loss": metrics.log_loss(y, 1 / (1 + np.exp(-scores)), sample_weight=weights),
            "test/auc": metrics.roc_auc_score(y, scores),
            "test/accuracy": metrics.accuracy_score(y, scores > 0),
            "test/balanced_accuracy": metrics.balanced_accuracy_score(y, scores > 0),
            "test/f1": metrics.f1_score(y, scores > 0),
            "test/precision": metrics.average_precision_score(y, scores),
        },
        abs=1e-4,
    )
    assert logged["test/auc"] > 0.8


@pytest.mark.parametrize(
    "build",
    [
        partial(models.STACNN, first_maps=4),
        partial(models.TACNN, first_maps=4),
        models.EEGNet,  # whose default rate is not the data's
        models.DeepCCA,
        models.DeepLDA,
        lambda *sizes: with_blda_head(models.EEGNet(*sizes, sfreq=64)),
    ],
)
def test_a_checkpoint_and_a_decoder_give_the_modules_scores(build, data, files):
    module = ERPModule(build(data.n_channels, data.n_times), optimizer=torch.optim.NAdam)
    (trainer := trainer_of(1)).fit(module, datamodule=data)
    scores = scores_of(module, data)
    loaded = ERPModule.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    np.testing.assert_array_equal(scores_of(loaded, data), scores)
    Decoder.from_module(loaded, data).save("decoder.pt")
    decoded = Decoder.load("decoder.pt").predict(files[1]).scores
    assert np.corrcoef(decoded, scores)[0, 1] > 0.9999


def test_a_network_from_outside_is_stored_by_its_class(data, files):
    module = ERPModule(OneLogit(4, data.n_times, width=5), lr=0.01)
    (trainer := trainer_of(5)).fit(module, datamodule=data)
    path = trainer.checkpoint_callback.best_model_path
    with pytest.raises(StacnnError, match="network=YourNetwork"):
        ERPModule.load_from_checkpoint(path)
    loaded = ERPModule.load_from_checkpoint(path, network=OneLogit(4, data.n_times, width=5))
    with pytest.raises(StacnnError, match="arguments="):
        Decoder.from_module(loaded, data)
    Decoder.from_module(loaded, data, arguments={"width": 5}).save("decoder.pt")
    decoded = Decoder.load("decoder.pt", trust_code=True).predict(files[1])
    assert metrics.roc_auc_score(decoded.epochs["label"], decoded.scores) > 0.8
    assert np.corrcoef(decoded.scores, scores_of(module, data))[0, 1] > 0.9999


def test_two_stages_become_one_decoder_that_spells():
    simulation = {"selections": 60, "runs": 2, "channels": 8, "noise": 0.05}
    datas = [ERPDataModule("two_stage", stage=n, simulation=simulation) for n in (1, 2)]
    modules = [ERPModule(Braindecoded(8, 2, data.n_times), lr=0.003) for data in datas]
    for module, data in zip(modules, datas, strict=True):
        trainer_of(8, enable_checkpointing=False).fit(module, datamodule=data)
    run = simulate("two_stage", **simulation)[1]
    events = run.events.query("selection == selection.min()")
    ranking = Decoder.from_module(modules, datas).decode_selection(
        run.signal, events["onset"], events["code"]
    )
    attended = run.codebook.attended(events["code"], events["label"].to_numpy())
    assert ranking.symbols[0] == run.codebook.symbols[attended]
    with pytest.warns(UserWarning, match="no model for stage 2"):
        Decoder.from_module(modules[0], datas[0])


def test_lightnings_callbacks_follow_it_and_attention_reaches_tensorboard(data):
    module = ERPModule(models.STACNN(4, data.n_times, first_maps=4))
    stopping = EarlyStopping("val/loss", min_delta=10, patience=2)
    callbacks = [
        stopping,
        best := ModelCheckpoint(monitor="val/auc", mode="max"),
        AttentionLogger(),
    ]
    (trainer := trainer_of(30, callbacks=callbacks, logger=True)).fit(module, datamodule=data)
    assert trainer.current_epoch == 3
    [validated] = trainer.validate(module, datamodule=data, ckpt_path="best", verbose=False)
    assert validated["val/auc"] == pytest.approx(float(best.best_model_score))
    board = EventAccumulator(trainer.log_dir).Reload()
    assert board.Images("2_attention/val/attention")[0].step == 0
    assert board.Scalars("1_curves/1_train_loss")[0].value == pytest.approx(
        board.Scalars("train/loss")[0].value
    )

    trainer_of(callbacks=[AttentionLogger(dirpath="maps")]).test(module, data, verbose=False)
    with np.load("maps/test.npz") as maps:
        assert maps["temporal"].sum() == pytest.approx(1, abs=1e-4)
    assert list(Path("maps").glob("test_attention_*.png"))


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        ({"optimizer": "SGD"}, "SGD", lambda step: 0.1),
        (
            {"scheduler": partial(lr_scheduler.StepLR, step_size=1, gamma=0.5)},
            "AdamW",
            lambda step: 0.1 * 0.5 ** (step // 2),
        ),
        (
            {
                "optimizer": torch.optim.RMSprop,
                "scheduler": "CosineAnnealingLR",
                "interval": "step",
            },
            "RMSprop",
            lambda step: 0.05 * (1 + np.cos(np.pi * step / 6)),
        ),
        (
            {"scheduler": partial(lr_scheduler.ReduceLROnPlateau, patience=0, threshold=1 - 1e-9)},
            "AdamW",
            lambda step: 0.1 if step < 4 else 0.01,
        ),
    ],
)
def test_any_optimizer_and_scheduler(data, options, name, expected):
    module = ERPModule(OneLogit(4, data.n_times), lr=0.1, **options)
    trainer_of(3, callbacks=[Rates()], limit_train_batches=2).fit(module, datamodule=data)
    assert read("rates.jsonl") == [[name, pytest.approx(expected(n)), 0] for n in range(6)]


def test_plain_loaders_train_a_network_with_a_closed_form_head(data):
    train = data.train_data
    loader = DataLoader(TensorDataset(train.X, train.y), 32)
    module = ERPModule(models.DeepLDA(4, data.n_times, sfreq=64), lr=0.01)
    (trainer := trainer_of(10)).fit(module, loader)
    assert trainer.test(module, loader, verbose=False)[0]["test/auc"] > 0.9
    assert module.whitening.correction.any()


DDP = """
import lightning as L, stacnn, torch
from tests.training.outside import OneLogit

class Module(stacnn.ERPModule):
    def training_step(self, batch, batch_idx):
        print(float(batch[0].sum()), file=open(f"rank{self.global_rank}.txt", "a"))
        return super().training_step(batch, batch_idx)

data = stacnn.ERPDataModule(files=%r, rebalance="none", noise=0, batch_size=8)
module = Module(OneLogit(4, data.n_times))
trainer = L.Trainer(accelerator="cpu", devices=2, strategy="ddp", max_epochs=2, logger=False)
trainer.fit(module, datamodule=data)
auc = trainer.test(module, datamodule=data)[0]["test/auc"]
X, y = data.test_dataloader().dataset.tensors
torch.save([auc, module(X).detach()[:, 1], y, len(data.parts.train)], f"{trainer.global_rank}.pt")
"""


def test_lightnings_own_ddp_shares_out_the_batches(files):
    Path("ddp.py").write_text(DDP % str(files[0]))
    variables = {"PYTHONPATH": str(Path(__file__).parents[2]), "GLOO_SOCKET_IFNAME": "lo"}
    done = subprocess.run(
        [sys.executable, "ddp.py"], env=os.environ | variables, capture_output=True, timeout=900
    )
    assert done.returncode == 0, done.stderr.decode()
    auc, scores, y, n_train = torch.load("0.pt")
    assert auc == pytest.approx(metrics.roc_auc_score(y, scores))
    seen = [Path(f"rank{rank}.txt").read_text().split() for rank in (0, 1)]
    assert len({*seen[0], *seen[1]}) == 2 * len(seen[0]) == 4 * -(-n_train // 16)


def test_every_model_is_exported():
    exported = {getattr(models, name) for name in models.__all__}
    assert {locate(model_config(name)["_target_"], "") for name in model_names()} <= exported
    assert [
        len(kind(4, 40).attention(torch.ones(1, 4, 40))) for kind in (models.CNN, models.SACNN)
    ] == [0, 1]
    assert all(getattr(stacnn, name) for name in stacnn.__all__)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ERPModule(models.ToeplitzLDA(4, 51)), "Use ERPClassifier"),
        (lambda: ERPModule(Braindecoded(4, 3, 51)), "one or two logits"),
        (lambda: ERPModule(OneLogit(4, 51), optimizer="adamm"), "Did you mean 'adam'"),
        (lambda: ERPModule(OneLogit(4, 51), scheduler="StepLR"), "step_size"),
        (lambda: ERPModule({"_target_": "os.system", "command": "exit"}), "not one of stacnn's"),
    ],
)
def test_a_mistake_is_named(make, message, data):
    with pytest.raises(StacnnError, match=message):
        trainer_of().fit(make(), datamodule=data)


@pytest.mark.parametrize("kind", [models.DeepCCA, models.DeepLDA])
def test_on_apple_silicon_float64_stays_on_the_cpu(kind, monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr("lightning.fabric.accelerators.MPSAccelerator.is_available", lambda: True)
    monkeypatch.setattr(MPSAccelerator, "parse_devices", staticmethod(lambda _: [0]))
    monkeypatch.setattr("lightning.pytorch.accelerators.mps._parse_gpu_ids", lambda *_, **__: [0])
    devices = [
        make_trainer({"accelerator": "auto"}, [], network=network).strategy.root_device.type
        for network in (models.EEGNet(4, 64), kind(4, 64))
    ]
    assert devices == ["mps", "cpu"]
    (module := ERPModule(kind(4, 64))).trainer = make_trainer({"accelerator": "mps"}, [])
    with pytest.raises(StacnnError, match=r"trainer\.accelerator=cpu"):
        module.setup("fit")
