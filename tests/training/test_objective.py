"""The teacher, a user's loss and a user's augmentation, with any network."""

import lightning as L
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch import nn
from torch.nn import functional as F
from torch.utils.data import DataLoader, TensorDataset

from stacnn import ERPModule, StacnnError, models
from stacnn.models.blda_head import with_blda_head
from stacnn.training.objective import Objective, as_function
from stacnn.training.teacher import Teacher
from tests.models.planted import auc, planted
from tests.training.outside import OneLogit

TRAIN, TEST = planted()[0], planted(seed=1)[0]

pytestmark = pytest.mark.usefixtures("quiet_lightning")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def fit(module, max_epochs=3, shuffle=True):
    quiet = dict.fromkeys(("logger", "enable_progress_bar", "enable_checkpointing"), False)
    trainer = L.Trainer(max_epochs=max_epochs, accelerator="cpu", **quiet)
    trainer.fit(module, DataLoader(TensorDataset(TRAIN.X, TRAIN.y), 40, shuffle=shuffle))
    return trainer


def with_wrong_labels(x, y):
    return x, 1 - y


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda: OneLogit(6, 32), {"teacher": 1.0}),
        (lambda: OneLogit(6, 32), {"teacher": 1.0, "loss": nn.MultiMarginLoss}),
        (lambda: models.STACNN(6, 32, first_maps=4, second_maps=4), {"teacher": 1.0}),
    ],
)
def test_the_teacher_teaches_where_the_labels_mislead(build, options):
    for changed, is_taught in (({}, True), ({"teacher": 0}, False)):
        module = ERPModule(build(), 0.02, sfreq=40, augment=with_wrong_labels, **options | changed)
        fit(module)
        assert auc(module, TEST) > 0.8 if is_taught else auc(module, TEST) < 0.2


@pytest.mark.parametrize(
    "build",
    [models.DeepCCA, models.DeepLDA, lambda *sizes: with_blda_head(models.EEGNet(*sizes))],
)
def test_a_loss_of_the_networks_own_takes_probabilities_as_it_takes_classes(build):
    network, losses = build(6, 64), []
    data = planted(64, 6, 64)[0]
    for y in (data.y, F.one_hot(data.y).float(), torch.rand(64, 2).softmax(1)):
        torch.manual_seed(0)
        losses.append(network.loss(data.X, y).item())
    assert losses[0] == pytest.approx(losses[1], rel=1e-4)
    assert losses[0] != pytest.approx(losses[2], rel=1e-3)


def test_a_users_cross_entropy_is_the_built_in_one_under_a_teacher():
    network, teacher = nn.Sequential(nn.Flatten(), nn.Linear(6 * 32, 2)), Teacher(TRAIN, 40.0)
    own, users = (
        Objective(loss, None, teacher, 0.7)(network, nn.Identity(), network, TEST.X, TEST.y)[
            0
        ].item()
        for loss in (None, nn.CrossEntropyLoss())
    )
    assert users == pytest.approx(own, abs=2e-3)


def test_the_teacher_tells_three_classes_apart():
    def three(data):
        flipped = (data.y == 0) & (torch.arange(len(data)) % 4 == 2)
        wave = TRAIN.X[TRAIN.y == 1].mean(0).roll(10, 1)
        X = data.X + flipped[:, None, None] * wave
        return models.FitData(X, data.y + 2 * flipped, data.onsets, data.groups)

    test = three(TEST)
    probabilities = Teacher(three(TRAIN), 40.0).probabilities(test.X)
    assert roc_auc_score(test.y, probabilities, multi_class="ovr") > 0.9


def test_the_training_auc_is_of_the_whole_epoch():
    network = OneLogit(6, 32)
    trainer = fit(module := ERPModule(network, 1e-12), max_epochs=1, shuffle=False)
    assert trainer.callback_metrics["train/auc"] == pytest.approx(auc(module, TRAIN), abs=1e-3)


def test_a_network_whose_loss_gives_no_logits_is_scored_again():
    trainer = fit(module := ERPModule(models.DeepCCA(6, 32, sfreq=40)), max_epochs=1)
    assert trainer.callback_metrics["train/auc"] == pytest.approx(auc(module, TRAIN), abs=1e-3)


def test_a_config_names_a_class_or_a_function():
    built = as_function({"_target_": "torch.nn.Dropout1d", "p": 0.2}, "augment", {})
    rolled = as_function({"_target_": "torch.roll", "shifts": 1}, "augment", {})
    assert (built.p, rolled(torch.arange(3)).tolist()) == (0.2, [2, 0, 1])


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        (OneLogit, {"teacher": 0.5}, "sfreq="),
        (OneLogit, {"teacher": 2}, "teacher must"),
        (OneLogit, {"loss": nn.BCEWithLogitsLoss()}, "as torch.nn.CrossEntropyLoss does"),
        (OneLogit, {"loss": {"gamma": 2}}, "needs a _target_"),
        (OneLogit, {"augment": lambda x: x[..., 1:]}, "of the shape it was given"),
        (OneLogit, {"augment": nn.Linear(32, 32)}, "only the network's are trained"),
        (models.DeepCCA, {"loss": nn.CrossEntropyLoss}, "cannot replace the loss"),
    ],
)
def test_a_mistake_is_named(network, options, message):
    with pytest.raises(StacnnError, match=message):
        fit(ERPModule(network(6, 32), **options))
