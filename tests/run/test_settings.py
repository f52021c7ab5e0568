"""Every key of every group either changes what a run does, or is named as having no effect."""

import copy
import hashlib
import json
from functools import cache, reduce
from pathlib import Path

import pytest

from stacnn import StacnnError
from stacnn.cli.train import compose, spec_from_words
from stacnn.run.run import run
from stacnn.run.spec import RunSpec
from stacnn.utils.options import flatten
from tests.cli.running import OWN_FILES, TINY, elsewhere, write_recording  # noqa: F401

pytestmark = pytest.mark.slow

BASE = [*TINY, "model=sta_cnn", "training.steps=6", "training.check_every=2", "data.cache=false"]
BASE += [
    "model.first_maps=2",
    "model.second_maps=2",
    "training.teacher=0",
    "training.lr=0.3",
]
BASE += ["logger=[csv,tensorboard]", "trainer.precision=32-true", "data.sfreq=32"]
# Names and classes say what is run. The other keys here have tests of their own.
ELSEWHERE = {"name", "_target_", "scheme", "source", "paradigm", "devices", "num_nodes", "cache"}
ELSEWHERE |= {"out", "resume", "overwrite", "report", "fast", "language_model"}
# Another value for each key, where flipping or doubling the default gives none.
OTHERS = {
    **dict.fromkeys(["first_kernel", "second_kernel", "pool", "shift", "offset", "tmin"], 0.1),
    **dict.fromkeys(["passes", "patience", "max_epochs", "every_n_epochs", "clip"], 1),
    **dict.fromkeys(["calibration_folds", "save_top_k", "refit_permutations", "subject"], 2),
    **dict.fromkeys(["max_steps", "pause", "trigger_mask", "filter_order"], 3),
    **dict.fromkeys(["files", "test_files", "events", "root", "init", "eog_calibration"], "there"),
    "earlier_texts": "there",
    **dict.fromkeys(["dirpath", "save_dir", "version"], "there"),
    **dict.fromkeys(["onset_column", "stim_channel", "marker_column", "stream"], "Marker"),
    **dict.fromkeys(["subject_from", "day_from"], "file"),
    **dict.fromkeys(["event_unit", "time_unit"], "ms"),
    "loss": {"_target_": "torch.nn.MultiMarginLoss"},
    "augment": {"_target_": "torch.nn.Dropout1d"},
    "attention": "paper",
    "rename": {"Cz": "CPz"},
    **{"sources": {"lab": {"subject": 2}}, "freeze": "conv1", "sample_size": 100, "classes": "all"},
    **{"optimizer": "sgd", "schedule": "constant", "rebalance": "none", "head": "blda"},
    **{"monitor": "val/auc", "training.monitor": "auc", "mode": "max", "min_delta": 9.0},
    **{"accelerator": "abacus", "strategy": "ddp", "precision": "bf16-mixed", "language": "en"},
    **{"subjects": "pooled", "stop_threshold": 0.01, "train_fraction": 0.4, "seed": 1},
    **{"dropout": 0.1, "teacher": 0.5, "validation_fraction": 0.5, "interval": 0.5},
    **{"target": 1, "nontarget": 1, "unit": "mV", "file_sfreq": 99, "encoding": "cp1251"},
    **{"prefer": "bnci2015_003", "layout": ["AB", "CD"], "code_order": "columns_first"},
    **{"codes": {1: "AB", 2: "BC", 3: "CA"}, "data.repetitions": 1, "modality": "meg"},
    **{"channels": ["Cz", "Pz"], "exclude": ["Pz"], "reference": "average", "h_freq": 8.0},
    **{"baseline": [-0.2, -0.1], "reject": 40, "runs": 4, "model.training.monitor": "auc"},
}
KEYS = [key for key in flatten(compose(BASE)) if key.rpartition(".")[2] not in ELSEWHERE]


@cache
def base():
    return compose(BASE)


def with_value(key, value):
    if key.startswith(("model.preprocessing", "model.training", "data.layout", "data.code")):
        return compose([*BASE, f"{key}={json.dumps(value).replace(chr(34), '')}"])  # others follow
    config, (*groups, name) = copy.deepcopy(base()), key.split(".")
    reduce(dict.get, groups, config)[name] = value
    return config


def outcome(config, capsys):
    """Return all that a run prints and writes, less times, names and copies of its config."""
    out = Path(f"run{len(list(Path().iterdir()))}")
    metrics = run(RunSpec.from_config(config | {"out": str(out)})).metrics
    del metrics["fit_seconds"]
    names = sorted(str(p.relative_to(out)).split("tfevents")[0] for p in out.rglob("*"))
    names += [str(path) for path in Path("there").rglob("*.ckpt")]
    tables = [(out / name).read_bytes() for name in ("predictions.csv", "symbols.csv")]
    events = sum(path.stat().st_size for path in out.glob("tensorboard/*/**/events.*"))
    said = capsys.readouterr().out.replace(str(out), "")
    return (
        json.dumps(metrics, default=str),
        names,
        hashlib.md5(b"".join(tables)).digest(),
        events,
        said,
    )


@pytest.fixture(scope="module")
def usual():
    return {}


@pytest.mark.parametrize("key", KEYS)
def test_the_key_has_an_effect_or_is_named(key, usual, capsys):
    usual = usual.get("outcome") or usual.setdefault("outcome", outcome(base(), capsys))
    now, name = flatten(base())[key], key.rpartition(".")[2]
    value = OTHERS.get(key, OTHERS.get(name))
    value = (not now if isinstance(now, bool) else 2 * now) if value is None else value
    assert value != now
    try:
        changed = outcome(with_value(key, value), capsys)
    except StacnnError as refusal:
        assert name.split("_")[-1] in str(refusal) or str(value) in str(refusal).lower()  # noqa: PT017
    else:
        assert changed != usual


def test_a_run_repeats_exactly_so_that_a_difference_means_something(capsys):
    first = outcome(base(), capsys)
    assert first == outcome(base(), capsys)
    assert "no effect" not in first[-1]


def without_effect(notes):
    [note] = [one for one in notes if "no effect" in one]
    return note.partition(": ")[2].rstrip(".").split(", ")


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (["model=riemann", "training.patience=3"], "training.patience"),
        (["training.passes=1", "training.steps=9"], "training.steps"),
        (["training.steps=1", "+model.preprocessing.ica=true"], "model.preprocessing.ica"),
    ],
)
def test_one_note_names_the_key(words, key):
    notes = run(spec_from_words([*TINY, *words, "out=a"])).metrics["notes"]
    assert without_effect(notes) == [key]


def test_a_reading_key_of_another_format_is_named():
    write_recording("a.csv")
    words = ["model=shrinkage_lda", "data.files=a.csv", "data.stream=EEG", "data.time_unit=s"]
    notes = run(spec_from_words([*OWN_FILES, *words, "out=a"])).metrics["notes"]
    assert without_effect(notes) == ["data.stream"]
