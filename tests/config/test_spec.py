"""Python and the command compose the same config, and the spec has a field for each of its keys."""

import shlex
from pathlib import Path

import pytest
from stacnn.config import catalog
from stacnn.utils.needs import needs_of

from stacnn import StacnnError
from stacnn.cli.train import compose, spec_from_words
from stacnn.run.api import spec_of

NEEDS_A_VALUE = {"moabb": {"data": {"dataset": "x"}}, "subsets": {"protocol": {"column": "x"}}}
GROUPS = ("model", "data", "training", "protocol", "callbacks", "logger")


@pytest.mark.parametrize("group", GROUPS)
def test_python_composes_every_packaged_config_as_hydra_does(group):
    for name in catalog.choices(group):
        changes = NEEDS_A_VALUE.get(name, {})
        words = [f"{key}={value}" for key, value in catalog.flatten(changes).items()]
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
    assert again.data.source.files == ["day 1/a.edf", "é,b.edf"]
    assert again.data.source.reading.target == "null"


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
    assert (spec.training.steps, spec.data.preprocessing.sfreq) == (steps, sfreq)


def test_the_spec_knows_what_the_user_set_even_if_it_is_the_default():
    assert spec_of(model="eegnet", data="matrix").stated == ()
    spec = spec_of(training={"steps": 300}, data={"simulation.noise": 2})
    assert set(spec.stated) == {"training.steps", "data.simulation.noise"}
    assert set(spec_from_words(["training.steps=300", "seed=1"]).stated) == {
        "training.steps",
        "seed",
    }


@pytest.mark.parametrize("group", ["data", "training", "decision"])
def test_the_configs_list_the_fields_of_the_spec(group):
    listed = {key for name in catalog.choices(group) for key in catalog.group_config(group, name)}
    listed -= {"preprocessing", "model"}  # what a recipe sets in other groups
    no_keys = {"signals", "test_signals", "stated"}
    assert listed == needs_of(getattr(spec_of(), group)).keys() - no_keys


def test_a_path_is_taken_as_it_is():
    assert spec_of(data={"files": "${day}/???"}).data.source.files == "${day}/???"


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
