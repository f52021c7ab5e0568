"""Python and the command compose the same config."""

import shlex
from pathlib import Path

import hydra
import pytest

from stacnn import ERPDataModule, StacnnError
from stacnn.cli.train import compose, spec_from_words
from stacnn.run.api import spec_of
from stacnn.run.plan import make_datamodule
from stacnn.utils import config as catalog
from stacnn.utils.options import flatten

NEEDS_A_VALUE = {
    "network": {"model": {"_target_": "a.B"}},
    "moabb": {"data": {"dataset": "x"}},
    "subsets": {"protocol": {"column": "x"}},
}
GROUPS = ("model", "data", "training", "protocol", "callbacks", "logger")


@pytest.mark.parametrize("group", GROUPS)
def test_python_composes_every_packaged_config_as_hydra_does(group):
    for name in catalog.choices(group):
        changes = NEEDS_A_VALUE.get(name, {})
        words = [f"{key}={value}" for key, value in flatten(changes).items()]
        assert catalog.compose({group: name}, changes) == compose([f"{group}={name}", *words])


def test_the_command_of_a_run_from_python_gives_the_same_settings():
    data = {"files": ["day 1/a.edf", Path("é,b.edf")], "target": "null", "codes": {1: "AB"}}
    training = {"optimizer": {"_target_": "torch.optim.SGD", "momentum": 0.9}, "lr": 1e-5}
    spec = spec_of(
        model="eegnet",
        data=data,
        training=training,
        protocol={"name": "kfold", "folds": 3},
        trainer={"gradient_clip_val": 1},
        logger=["csv", "tensorboard"],
        seed=4,
    )
    again = spec_from_words(shlex.split(spec.record.command)[2:])
    assert (again.training, again.protocol, again.seed) == (spec.training, spec.protocol, 4)
    assert again.lightning == spec.lightning
    assert again.data["files"] == ["day 1/a.edf", "é,b.edf"]
    assert again.data["target"] == "null"


@pytest.mark.parametrize(
    ("words", "steps", "sfreq"),
    [
        ([], 300, 64),
        (["training.steps=1000", "data.sfreq=128.0"], 1000, 128),  # the values in the base configs
        (["model.training.steps=7", "model.preprocessing.sfreq=50"], 7, 50),
        (["model=shrinkage_lda", "data=n2pc"], 1000, 50),
    ],
)
def test_a_models_defaults_yield_to_any_other_choice(words, steps, sfreq):
    spec = spec_from_words(["data=recordings", *words])
    assert (spec.training.steps, spec.data["sfreq"]) == (steps, sfreq)


def test_the_spec_knows_what_the_user_set_even_if_it_is_the_default():
    assert spec_of(model="eegnet", data="matrix").stated == ()
    spec = spec_of(training={"steps": 300}, data={"simulation.noise": 2})
    assert set(spec.stated) == {"training.steps", "data.simulation.noise"}
    assert set(spec_from_words(["training.steps=300", "seed=1"]).stated) == {
        "training.steps",
        "seed",
    }


def test_a_path_is_taken_as_it_is():
    assert make_datamodule(spec_of(data={"files": "${day}/???"})).spec.source.files == "${day}/???"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "egnet"}, "Did you mean 'eegnet'"),
        ({"data": {"name": "matrx"}}, "Did you mean 'matrix'"),
        ({"training": {"step": 3}}, "Did you mean 'steps'"),
        ({"training": 3}, "a name or a dict"),
        ({"protocol": "subsets"}, "protocol.column needs a value"),
        ({"resume": True}, "needs out="),
    ],
)
def test_a_slip_is_named(settings, message):
    with pytest.raises(StacnnError, match=message):
        spec_of(**settings)


@pytest.mark.parametrize("name", catalog.choices("data"))
def test_each_data_config_names_the_datamodule(name):
    assert hydra.utils.get_class(catalog.group_config("data", name)["_target_"]) is ERPDataModule


def test_hydra_alone_builds_the_datamodule_of_a_config():
    sizes = ["data.simulation.selections=6", "data.simulation.runs=2", "data.simulation.channels=4"]
    with hydra.initialize_config_dir(str(catalog.CONF_DIR), version_base="1.3"):
        config = hydra.compose("config", sizes)
    data = hydra.utils.instantiate(config.data)
    x, y = next(iter(data.train_dataloader()))
    assert (x.shape, y.sum()) == ((32, 4, data.n_times), 16)


def test_a_users_hydra_app_keeps_its_configs_while_stacnn_composes(tmp_path):
    (tmp_path / "app.yaml").write_text("lr: 0.5")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert spec_of(model="stda", protocol="tenfold", data="covert").model.name == "stda"
        assert hydra.compose("app").lr == 0.5
