"""Store what today's format holds, from simulated data: `python -m tests.stored.make`.

Run it once when the format changes, and test its folder as test_format4.py does. Fixtures stand for
what users have stored, so they are never regenerated: if a test fails, the code is at fault.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

from stacnn import Decoder, ERPModule
from stacnn.models import STACNN
from stacnn.utils.migrations import FORMAT
from tests.stored import cases
from tests.stored.cases import FEW_MAPS, SHAPE, network
from tests.training.outside import OneLogit

STORED = Path(__file__).parent / f"format{FORMAT}"


def write(name, answers):
    """Write JSON with a line for each case."""
    rounded = json.loads(json.dumps(answers), parse_float=lambda text: round(float(text), 6))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def scrubbed(value):
    """Make the absolute paths in a value relative."""
    if isinstance(value, str):
        return value.replace(f"{Path.cwd()}/", "").replace(f"{STORED.parent}/", "")
    if type(value) is dict:
        return {scrubbed(key): scrubbed(item) for key, item in value.items()}
    return value


def keep(source, name):
    """Copy a file or a folder among the fixtures, without the paths of this machine."""
    source, target = Path(source), STORED / name
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        for path in source.iterdir():
            if path.name not in (".lock", "tensorboard"):
                keep(path, Path(name, path.name))
    elif not any(str(path).encode() in source.read_bytes() for path in (Path.cwd(), STORED.parent)):
        shutil.copyfile(source, target)
    elif source.suffix == ".ckpt":
        torch.save(scrubbed(torch.load(source, weights_only=True)), target)
    else:
        target.write_text(scrubbed(source.read_text()))


def fitted(module, **options):
    data = cases.datamodule()
    with cases.own_trainer(max_epochs=cases.EPOCHS, **options) as trainer:
        trainer.fit(module, datamodule=data)
    return module, data


def pictures():
    """Return epochs of three classes, each with a step on a channel of its own."""
    random, times = np.random.default_rng(0), np.arange(-4, 28) / 32
    y = random.permutation(np.repeat(np.arange(3), 40))
    X = 10 * random.standard_normal((len(y), 4, len(times)))
    X[np.arange(len(y)), y] += 25 * ((times >= 0.25) & (times < 0.45))
    events = np.c_[100 * np.arange(1, len(y) + 1), 0 * y, y + 1]
    info, ids = mne.create_info(cases.CAP, 32.0, "eeg"), {"face": 1, "house": 2, "word": 3}
    return mne.EpochsArray(1e-6 * X, info, events, times[0], ids, verbose="error")


def decoders():
    other = {"channels": cases.OTHER_CAP, "sfreq": 40, "fall_back": False}
    runs = {
        "learned": network("sta_cnn"),
        "paper_blda": network("sta_cnn", attention="paper", head="blda"),
        "deep_cca": network("deep_cca"),
        "shrinkage_lda": {"model": "shrinkage_lda"},
        "by_person": network("eegnet") | cases.POOLED,
        "bridged": cases.fine_tuning("learned", **other),
        "outside": {"model": OneLogit, "training": cases.BRIEF | {"name": "matched"}},
    }
    for name, settings in runs.items():
        keep(cases.train(name, **settings).folder / "decoder.pt", f"decoders/{name}.pt")
    data = {"name": "recordings", "classes": "all"} | cases.EPOCH
    cases.train("classes", pictures(), data=data, **network("sta_cnn"))
    keep("classes/decoder.pt", "decoders/three_classes.pt")
    cases.adapting(Decoder.load("learned"), "BIG", seed=1)[1].save(STORED / "decoders/adapted.pt")

    paths = sorted(STORED.glob("decoders/*.pt"))
    loaded = {path.stem: Decoder.load(path, trust_code=True) for path in paths}
    write("decoders.json", {name: cases.predicted(decoder) for name, decoder in loaded.items()})


def checkpoints():
    torch.manual_seed(0)
    module = ERPModule.from_recipe(STACNN(*SHAPE, **FEW_MAPS), loss=torch.nn.MultiMarginLoss())
    saver = ModelCheckpoint("trainer")
    fitted(module, callbacks=[saver], enable_checkpointing=True)
    keep(saver.best_model_path, "checkpoints/trainer.ckpt")
    keep("outside/model_checkpoints/last.ckpt", "checkpoints/one_logit.ckpt")
    names = sorted(path.stem for path in STORED.glob("checkpoints/*.ckpt"))
    write("checkpoints.json", {n: cases.logits(cases.load_module(n, STORED)) for n in names})


def runs():
    with cases.counting_steps() as steps:
        assert cases.command(*cases.INTERRUPTED, "out=finished") == 0
    per_fit = len(steps) // 3  # two folds, and then the decoder's
    with cases.counting_steps(interrupt_at=per_fit + cases.BRIEF["steps"] // 2):
        assert cases.command(*cases.INTERRUPTED, "out=interrupted") == 130
    for name in ("finished/model_checkpoints", "finished/loggers", "interrupted/loggers"):
        shutil.rmtree(name)
    for name in ("finished", "interrupted"):
        keep(name, name)


PARTS = (decoders, checkpoints, runs)

if __name__ == "__main__":
    if STORED.exists():
        sys.exit(f"{STORED} exists, and fixtures are never regenerated.")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["STACNN_CACHE"] = str(Path(scratch, "cache"))
        os.chdir(scratch)
        for part in PARTS:
            part()
