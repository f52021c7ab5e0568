"""A user's network gets the same help in the command and in a Trainer, and loads from both."""

import traceback
from pathlib import Path

import lightning as L
import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch import nn
from torch.nn import functional as F

import stacnn
from stacnn import Decoder, ERPDataModule, ERPModule, StacnnError, models
from stacnn.utils.storage import load_tensors, save_tensors
from tests.cli.running import elsewhere, metrics, train  # noqa: F401
from tests.planted import oddball, save
from tests.training.outside import OneLogit, Rates, read

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quiet_lightning")]

OUTSIDE = "tests.training.outside"
OWN = ["model=network", f"model._target_={OUTSIDE}.OneLogit"]
QUIET = dict.fromkeys(("logger", "enable_progress_bar", "enable_model_summary"), False)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    return [save(oddball(seed=n), folder / f"{n}_raw.fif") for n in (0, 1, 2)]


@pytest.fixture
def data(files):
    return ERPDataModule(files=files[0], test_files=files[1], validation_fraction=0.3)


def fit(module, data, steps=6, **options):
    trainer = L.Trainer(max_steps=steps, accelerator="cpu", **QUIET | options)
    trainer.fit(module, data)
    return trainer


def logits_of(module, loader):
    with torch.no_grad():
        return module.eval()(loader.dataset.tensors[0])


# The recipe


@pytest.mark.parametrize(("recipe", "model"), [("default", "network"), ("matched", "sta_cnn")])
def test_on_a_real_speller_a_plain_trainer_comes_close_to_the_command(recipe, model, real_data):
    """Each `model` has the band and rate that the command uses with that recipe."""
    keys = {"files": real_data / "bnci2015_003/s8.mat"}
    settings = {"training": {"name": recipe, "steps": 100}, "report": False, "verbose": False}
    run = stacnn.train(model=OneLogit, data=keys, protocol={"permutations": 0}, **settings)

    data = ERPDataModule("recordings", model=model, **keys)
    module = ERPModule.from_recipe(OneLogit(data.n_channels, data.n_times), recipe)
    [tested] = fit(module, data, steps=100).test(module, data, verbose=False)
    assert run.metrics["auc"] > 0.8
    assert tested["test/auc"] > run.metrics["auc"] - 0.02


def test_a_recipe_gives_the_schedule_and_the_batches_except_what_the_user_set(files):
    class Sizes(L.Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            seen.append((len(batch[1]), trainer.datamodule.noise))

    seen, data = [], ERPDataModule(files=files[0], batch_size=8)
    module = ERPModule.from_recipe(OneLogit(4, data.n_times), "matched", lr=0.003, noise=0.25)
    fit(module, data, steps=20, callbacks=[Sizes(), Rates()])
    rates = [row[1] for row in read("rates.jsonl")]
    assert max(rates) == pytest.approx(0.003, rel=0.05)
    assert max(rates[0], rates[-1]) < 0.001
    assert set(seen) == {(8, 0.25)}
    assert (module.hparams["teacher"], data.noise) == (0.7, 1.0)


@pytest.mark.parametrize(
    ("recipe", "changes", "message"),
    [
        ("mached", {}, "'matched'"),
        ("default", {"lrr": 1}, "'lr'"),
        ("paper", {"steps": 9}, "max_steps"),
    ],
)
def test_what_a_module_cannot_follow_is_refused(recipe, changes, message):
    with pytest.raises(StacnnError, match=message):
        ERPModule.from_recipe(OneLogit(4, 51), recipe, **changes)


def test_the_network_is_given_white_channels(files):
    recording = oddball()
    recording.signal.apply_function(lambda x: x + 2 * x.mean(0), channel_wise=False)
    data = ERPDataModule(files=save(recording, Path("mixed_raw.fif")))
    fit(module := ERPModule(OneLogit(4, data.n_times)), data)
    given = []
    module.network.register_forward_pre_hook(lambda _, inputs: given.append(inputs[0]))
    module(data.train_data.X)
    before, after = (np.corrcoef(x.transpose(0, 1).flatten(1)) for x in (data.train_data.X, *given))
    assert np.abs(after - np.eye(4)).max() < 0.15 < 0.5 < before.min()


# The path of a run


def test_at_most_six_of_our_calls_lead_to_the_trainer(monkeypatch):
    def record(*_, **__):
        stack.extend(traceback.extract_stack())
        raise SystemExit(9)

    stack, package = [], Path(stacnn.__file__).parent
    monkeypatch.setattr(L.Trainer, "fit", record)
    assert train(*OWN) == 9
    ours = [frame.name for frame in stack if Path(frame.filename).is_relative_to(package)]
    assert ours[0] == "main"
    assert len(ours[1:]) <= 6, ours


def test_only_the_decoders_fit_computes_the_responses(monkeypatch):
    from stacnn.spelling import fitting

    calls, learn = [], fitting.learn_statistics
    monkeypatch.setattr(fitting, "learn_statistics", lambda *a: calls.append(a[-1]) or learn(*a))
    assert train("model=shrinkage_lda", "protocol=kfold", "protocol.folds=2") == 0
    assert calls == [False, False, True]


# A loss of the user's


def margin(logits, y):
    return F.multi_margin_loss(logits, y)


@pytest.mark.parametrize("loss", [nn.MultiMarginLoss(margin=2.0), margin])
def test_a_loss_is_what_is_validated_and_comes_back_from_a_checkpoint(loss, data):
    trainer = fit(module := ERPModule(models.EEGNet(4, data.n_times), loss=loss), data)
    trainer.save_checkpoint("a.ckpt")
    logits, y = logits_of(module, data.val_dataloader()), data.val_dataloader().dataset.tensors[1]
    balanced = np.mean([loss(logits[y == label], y[y == label]) for label in (0, 1)])
    for one in (module, ERPModule.load_from_checkpoint("a.ckpt")):
        [logged] = trainer.validate(one, data, verbose=False)
        assert logged["val/loss"] == pytest.approx(balanced, rel=1e-3)


def test_a_loss_without_a_name_is_asked_for_again(data):
    module = ERPModule(models.EEGNet(4, data.n_times), loss=lambda *batch: margin(*batch))
    fit(module, data).save_checkpoint("a.ckpt")
    with pytest.warns(UserWarning, match=r"loss=\.\.\."):
        loaded = ERPModule.load_from_checkpoint("a.ckpt")
    loader = data.test_dataloader()
    assert torch.equal(logits_of(loaded, loader), logits_of(module, loader))
    with pytest.raises(StacnnError, match="loss="):
        fit(loaded, data)
    assert fit(ERPModule.load_from_checkpoint("a.ckpt", loss=margin), data).global_step == 6


def test_a_checkpoint_cannot_make_its_loading_call_anything(data):
    fit(ERPModule(models.EEGNet(4, data.n_times)), data).save_checkpoint("a.ckpt")
    checkpoint = torch.load("a.ckpt")
    checkpoint["hyper_parameters"]["loss"] = {"_target_": "os.mkdir", "path": "ran"}
    torch.save(checkpoint, "a.ckpt")
    with pytest.warns(UserWarning, match="os.mkdir"):
        loaded = ERPModule.load_from_checkpoint("a.ckpt")
    L.Trainer(**QUIET).test(loaded, data, verbose=False)
    assert not Path("ran").exists()


# What is stored of it


@pytest.mark.parametrize("recipe", ["default", "matched", "paper"])
def test_the_commands_checkpoint_loads_into_the_users_class(recipe, files):
    words = ["data=recordings", f"data.files={files[0]}", f"data.test_files={files[1]}"]
    words += [f"training={recipe}", "trainer.max_steps=9", "training.refit=0", "data.sfreq=64"]
    assert train(*OWN, "report=false", "training.monitor=null", "out=a", base=words) == 0
    path = "a/model_checkpoints/last.ckpt"
    module = ERPModule.load_from_checkpoint(path, network=OneLogit(4, 51))
    fraction = 0.1 if recipe == "paper" else 0.15
    data = ERPDataModule(files=files[0], test_files=files[1], validation_fraction=fraction)
    scores = torch.cat(L.Trainer(**QUIET).predict(module, data))
    assert np.corrcoef(scores, stacnn.Run.load("a").predictions["score"])[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (lambda *shape: models.STACNN(*shape, first_maps=4), ["model=sta_cnn"]),
        (lambda *shape: models.TACNN(*shape, sfreq=64, first_maps=4), ["model=ta_cnn"]),
        (lambda *shape: models.EEGNet(*shape, sfreq=64), ["model=eegnet", "data.sfreq=64"]),
        (OneLogit, [*OWN, "data.sfreq=64"]),
    ],
)
def test_a_decoder_from_a_module_is_a_start(network, words, data, files):
    module = ERPModule.from_recipe(network(4, data.n_times), lr=0.01, teacher=0.0)
    fit(module, data, steps=80)
    (decoder := Decoder.from_module(module, data)).save("start.pt")
    words = [*words, "init=start.pt", "training.steps=2", "training.lr=1e-9", "out=a"]
    words += ["data=recordings", f"data.files={files[2]}", f"data.test_files={files[1]}"]
    assert train("report=false", "training.fall_back=false", base=words) == 0
    before = decoder.predict(files[1])
    assert metrics("a")["auc"] > roc_auc_score(before.epochs["label"], before.scores) - 0.03 > 0.75


@pytest.mark.parametrize("place", ["_target_", "width"])
def test_a_start_may_name_no_class_but_the_users_own(place, capsys):
    assert train(*OWN, "training.steps=2", "out=a") == 0
    Path("stranger.py").write_text("open('ran', 'w').close()\nclass Net: ...")
    stored = load_tensors(Path("a/decoder.pt"))
    target = "stranger.Net"
    stored["pipelines"][0]["model"][place] = target if place == "_target_" else {"_target_": target}
    save_tensors(stored, Path("other.pt"))
    assert train(*OWN, "training.steps=2", "data.subject=2", "init=other.pt", "out=b") == 1
    assert target in capsys.readouterr().err
    assert not Path("ran").exists()
    assert train(*OWN, "training.steps=2", "data.subject=2", "init=a", "out=b") == 0
