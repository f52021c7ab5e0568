"""Wrote format3/ from simulated and planted data, as `python -m tests.stored.make` at 45ad17a.

It is run at that commit only, and need not work at any other. The fixtures stand for what users
stored with that release, so they are never regenerated: if a test fails, the code is at fault.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

import stacnn
from stacnn import Decoder, ERPModule
from stacnn.models import STACNN, TACNN, DeepLDA, EEGNet
from tests.live.speller.serving import arguments, opened
from tests.live.speller.standin import StandIn
from tests.stored import cases
from tests.stored.cases import FEW_EEGNET_MAPS, FEW_MAPS, SHAPE, STORED, network
from tests.training.outside import Braindecoded, OneLogit


def write(name, answers):
    """Write JSON with a line for each case."""
    rounded = json.loads(json.dumps(answers), parse_float=lambda text: round(float(text), 6))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in rounded.items())
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def scrubbed(value):
    """Make the absolute paths in a value relative."""
    if isinstance(value, str):
        return value.replace(f"{Path.cwd()}/", "").replace(f"{STORED}/", "")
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
    elif not any(str(path).encode() in source.read_bytes() for path in (Path.cwd(), STORED)):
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
    folder, matched = STORED / "decoders", cases.BRIEF | {"name": "matched"}
    folder.mkdir(parents=True)
    other = {"channels": cases.OTHER_CAP, "sfreq": 40, "fall_back": False}
    runs = {
        "learned": network("sta_cnn", attention="learned"),
        "paper": network("sta_cnn", attention="paper"),
        "taught": network("sta_cnn", attention="taught"),
        "taught_blda": network("sta_cnn", attention="taught", head="blda"),
        "eegnet": network("eegnet"),
        "deep_lda": network("deep_lda"),
        "deep_cca": network("deep_cca"),
        "deep_cca_whitened": network("deep_cca", {"add_whitening": True}),
        "by_person": network("eegnet") | cases.POOLED,
        "pretrained": network("sta_cnn") | cases.POOLED | {"protocol": {"name": "pretrain"}},
        "bridged": cases.fine_tuning("learned", **other),
        "bridged_from_a_pool": cases.fine_tuning("pretrained", **other),
        "outside_one_logit": {"model": OneLogit, "training": cases.BRIEF},
        "outside_one_logit_matched": {"model": OneLogit, "training": matched},
        "outside_braindecoded": {"model": Braindecoded, "training": cases.BRIEF},
        "outside_braindecoded_matched": {"model": Braindecoded, "training": matched},
    }
    for name, settings in runs.items():
        keep(cases.train(name, **settings).folder / "decoder.pt", f"decoders/{name}.pt")
    data = {"name": "recordings", "classes": "all"} | cases.EPOCH
    cases.train("classes", pictures(), data=data, **network("sta_cnn"))
    keep("classes/decoder.pt", "decoders/three_classes.pt")
    for kind in (STACNN, TACNN):
        torch.manual_seed(0)
        decoder = Decoder.from_module(*fitted(ERPModule(kind(*SHAPE), lr=3e-3)))
        decoder.save(folder / f"from_module_{kind.__name__.lower()}.pt")
    adapted = cases.adapting(Decoder.load(folder / "learned.pt"), "BIG", seed=1)[1]
    adapted.save(folder / "adapted.pt")

    for name in ("bridged", "bridged_from_a_pool"):
        assert "bridge" in Decoder.load(folder / f"{name}.pt").contents.pipelines[""][1].config

    loaded = {path.stem: Decoder.load(path, trust_code=True) for path in sorted(folder.iterdir())}
    write("decoders.json", {name: cases.predicted(one) for name, one in loaded.items()})
    answers = {}
    for name in ("adapted", "bridged", "pretrained"):
        typed, after = cases.adapting(loaded[name], "CAGE", seed=2)
        after.save("after.pt")
        answers[name] = {"typed": typed, "afterwards": cases.predicted(Decoder.load("after.pt"))}
    write("adaptation.json", answers)


def scores():
    runs = {name: cases.train(f"scores/{name}", **one) for name, one in cases.TRAININGS.items()}
    write("scores.json", {name: cases.outcome(run) for name, run in runs.items()})


def checkpoints():
    answers = {}
    networks = {
        "sta_cnn": lambda: STACNN(*SHAPE),
        "teacher": lambda: STACNN(*SHAPE, sfreq=32, teacher=0.5, **FEW_MAPS),
        "taught": lambda: STACNN(*SHAPE, sfreq=32, attention="taught", **FEW_MAPS),
        "eegnet": lambda: EEGNet(*SHAPE, sfreq=32, **FEW_EEGNET_MAPS),
        "deep_lda": lambda: DeepLDA(*SHAPE, sfreq=32),
        "one_logit": lambda: OneLogit(*SHAPE),
    }
    for kind, build in networks.items():
        torch.manual_seed(0)
        name, saver = f"trainer_{kind}", ModelCheckpoint(f"trainer/{kind}")
        fitted(ERPModule(build(), lr=3e-3), callbacks=[saver], enable_checkpointing=True)
        keep(saver.best_model_path, f"checkpoints/{name}.ckpt")
        answers[name] = answers_of(cases.load_module(name))
        answers[name]["going_on"] = cases.logits(cases.going_on(name).lightning_module)

    eegnet = ["model=eegnet", *(f"model.{key}={value}" for key, value in FEW_EEGNET_MAPS.items())]
    outside = [
        "~model",
        "++model.name=OneLogit",
        "++model._target_=tests.training.outside.OneLogit",
    ]
    other = {"sfreq": 40, "simulation": cases.SIMULATION | {"channels": cases.OTHER_CAP}}
    cases.train("other_cap", data=other, **network("sta_cnn"))
    start = "init=other_cap/decoder.pt"
    commands = {
        "command_sta_cnn": cases.STA_CNN,
        "command_eegnet_blda": [*eegnet, "model.head=blda"],
        "wrapped_one_logit": outside,
        "wrapped_one_logit_matched": [*outside, "training=matched"],
        "wrapped_bridged": [*cases.STA_CNN, start, "data.subject=3", "training.fall_back=false"],
    }
    for name, words in commands.items():
        assert cases.command(*words, "logger=none", f"out={name}") == 0
        keep(path := f"{name}/model_checkpoints/last.ckpt", f"checkpoints/{name}.ckpt")
        if name.startswith("wrapped"):
            # The release opens these only when given the wrapper that the command built.
            wrapper = Decoder.load(name, trust_code=True).contents.pipelines[""][1].model
            answers[name] = answers_of(ERPModule.load_from_checkpoint(path, network=wrapper))
        else:
            answers[name] = answers_of(cases.load_module(name))
    write("checkpoints.json", answers)


def answers_of(module):
    return {"logits": cases.logits(module), "predicted": cases.trainers_scores(module)}


def finished():
    answers = {}
    for name, words in cases.FINISHED.items():
        assert cases.command(*words, f"out=finished/{name}") == 0
        keep(f"finished/{name}", f"finished/{name}")
        run = stacnn.Run.load(f"finished/{name}")
        answers[name] = {"figures": run.figures, "decoder": cases.predicted(run.decoder)}
    write("finished.json", answers)


def interrupted():
    with cases.counting_steps() as steps:
        assert cases.command(*cases.INTERRUPTED, "out=unbroken") == 0
    n_steps = len(steps)
    per_fit = n_steps // 3  # two folds, and then the decoder's
    with cases.counting_steps(interrupt_at=per_fit + cases.BRIEF["steps"] // 2):
        assert cases.command(*cases.INTERRUPTED, "out=interrupted") == 130
    assert Path("interrupted/checkpoints/fits/fold 1/last.ckpt").exists()
    keep("interrupted", "interrupted")
    table = pd.read_csv("unbroken/epochs.csv")
    first, second = (own["score"].tolist() for _, own in table.groupby("fold"))
    answers = {"first_fold": first, "second_fold": second, "steps_left": n_steps - per_fit}
    write("unbroken.json", answers | {"decoder": cases.predicted(Decoder.load("unbroken"))})


def speller():
    words = ("--out", "speller", "report=false", "protocol.permutations=0", *cases.SPELLER)
    with opened(arguments(*words)) as server:
        page = StandIn(server.session)
        page.send("calibrate", text="AEC", repetitions=6)
        page.finish()
        page.spell("be", threshold=0.6, repetitions=5, rest=False)
        page.finish()
        assert len(page.text) == 2, page.summary
    keep("speller", "speller")
    state = {key: page.state[key] for key in ("plain_text", "calibrated", "settings", "decoder")}
    run = stacnn.Run.load("speller/matrix/training-001")
    answers = {"state": state, "training": cases.outcome(run)}
    write("speller.json", answers | {"decoder": cases.predicted(Decoder.load("speller/matrix"))})


PARTS = (decoders, scores, checkpoints, finished, interrupted, speller)

if __name__ == "__main__":
    if STORED.exists():
        sys.exit(f"{STORED} exists, and fixtures are never regenerated.")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["STACNN_CACHE"] = str(Path(scratch, "cache"))
        os.chdir(scratch)
        for part in PARTS:
            part()
