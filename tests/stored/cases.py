"""What was asked of the stored files, and the tests ask again. A change here voids the answers."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch
from lightning import Trainer
from lightning.pytorch.utilities.warnings import PossibleUserWarning

import stacnn
from stacnn.cli.main import main
from stacnn.models import STACNN
from tests.training.outside import OneLogit

STORED = Path(__file__).parent / "format3"

CAP, OTHER_CAP = ["Fz", "Cz", "Pz", "Oz"], ["Cz", "P3", "PO8"]
SHAPE = (4, 19)  # of an epoch
SIMULATION = {"selections": 12, "runs": 2, "repetitions": 4, "channels": CAP, "noise": 0.3}
EPOCH = {"sfreq": 32, "h_freq": 12, "tmax": 0.6}
DATA = EPOCH | {"layout": ["ABC", "DEF", "GHI"], "simulation": SIMULATION}
FEW_MAPS = {"first_maps": 4, "second_maps": 4, "spatial_maps": 2}
FEW_EEGNET_MAPS = {"temporal_maps": 2, "separable_maps": 4}
BRIEF = {"steps": 48, "check_every": 16}


def expected(name, folder=STORED):
    return json.loads((folder / name).read_text())


def assert_near(found, stored):
    """Compare what gradient descent gave, which another CPU rounds differently."""
    np.testing.assert_allclose(found, stored, rtol=0, atol=0.03 * np.ptp(stored))


# Training

CLOSED_FORMS = [
    *("auto", "channel_blda", "dcpm", "erpcca", "fss_blda", "riemann", "shrinkage_lda", "stda"),
    *("toeplitz_lda", "xdawn_blda"),
]
NETWORKS = {
    **dict.fromkeys(("sta_cnn", "cnn", "sa_cnn", "ta_cnn"), FEW_MAPS),
    "eegnet": FEW_EEGNET_MAPS,
    "deep_cca": {"maps": 4, "n_components": 2},
    "deep_lda": {},
}
POOLED = {"data": {"subject": [1, 2]}, "protocol": {"subjects": "pooled"}}
TWO_STAGES = {
    "name": "two_stage",
    "sfreq": 32,
    "h_freq": 12,
    "simulation": {"selections": 40, "runs": 2, "channels": CAP, "noise": 0.3},
}


def network(name, training=None, **model):
    return {"model": {"name": name} | NETWORKS[name] | model, "training": BRIEF | (training or {})}


def fine_tuning(start, channels=CAP, sfreq=32, **training):
    """Train a third person's network from a stored decoder."""
    data = {"subject": 3, "sfreq": sfreq, "simulation": SIMULATION | {"channels": channels}}
    return network("sta_cnn", training) | {"data": data, "init": STORED / f"decoders/{start}.pt"}


TRAININGS = {
    **{name: {"model": name} for name in CLOSED_FORMS},
    **{name: network(name) for name in NETWORKS},
    "paper": network("sta_cnn") | {"training": {"name": "paper", "passes": 6}},
    "matched": network("eegnet", {"name": "matched"}),
    "blda_head": network("eegnet", head="blda"),
    "two_stages": network("sta_cnn") | {"data": TWO_STAGES},
    "pooled": network("sta_cnn") | POOLED,
    "calibration_folds": network("sta_cnn", {"calibration_folds": 2}),
    "fine_tuned": fine_tuning("learned"),
    "fine_tuned_on_another_cap": fine_tuning("learned", OTHER_CAP, 40, fall_back=False),
    "fine_tuned_from_a_pool": fine_tuning("pretrained", fall_back=False),
    "closed_form_with_init": fine_tuning("learned") | {"model": "auto", "training": None},
}


def train(out, *epochs, data=None, protocol=None, **settings):
    """Train on the simulated matrix, with the changes in `data`, unless that names other data."""
    data = data or {}
    return stacnn.train(
        *epochs,
        data=data if "name" in data else {"name": "matrix"} | DATA | data,
        protocol={"permutations": 0} | (protocol or {}),
        trainer={"precision": "32-true", "accelerator": "cpu"},
        logger="none",
        report=False,
        verbose=False,
        out=out,
        **settings,
    )


def outcome(run):
    """Return the validation AUC, and the first test scores of each subject and stage."""
    table = pd.read_csv(run.folder / "epochs.csv")
    first = table.groupby(["subject", "stage"]).head(24)
    return {"validation_auc": run.metrics["validation_auc"], "scores": first["score"].tolist()}


# The command

WORDS = [
    *("data=matrix", "data.layout=[ABC,DEF,GHI]", *(f"data.{k}={v}" for k, v in EPOCH.items())),
    *(f"data.simulation.{key}={value}".replace(" ", "") for key, value in SIMULATION.items()),
    *(f"training.{key}={value}" for key, value in BRIEF.items()),
    *("trainer.precision=32-true", "trainer.accelerator=cpu"),
    *("protocol.permutations=0", "report=false"),
]
STA_CNN = ["model=sta_cnn", *(f"model.{key}={value}" for key, value in FEW_MAPS.items())]
FINISHED = ("taught", "learned")
INTERRUPTED = [*STA_CNN, "protocol=kfold", "protocol.folds=2", "logger=csv"]
SPELLER = [
    *("--layout", "ABC/DEF/G_<", "model=auto", "data=recordings", "data.sfreq=32"),
    *("data.tmax=0.6", "data.channels=[Fz,Cz,Pz,Oz]", "trainer.precision=32-true", "logger=none"),
]


def command(*words):
    """Run `stacnn train`, and return its exit status."""
    try:
        main(["train", *WORDS, *words])
    except SystemExit as stop:
        return stop.code
    return 0


@contextmanager
def counting_steps(interrupt_at=None):
    """Yield a list that grows by one with each training step."""
    steps, step = [], stacnn.ERPModule.training_step

    def counted(module, batch, batch_idx=0):
        steps.append(batch_idx)
        if len(steps) == interrupt_at:
            raise KeyboardInterrupt
        return step(module, batch, batch_idx)

    with patch.object(stacnn.ERPModule, "training_step", counted):
        yield steps


# Decoders

RATE = 128
REPETITIONS = 5


def planted(decoder, text, seed):
    """Return white noise in volts, with a bump after each flash of the text; onsets; codes."""
    random = np.random.default_rng(seed)
    codes = np.concatenate([random.permutation(6) + 1 for _ in range(len(text) * REPETITIONS)])
    selection, position = np.divmod(np.arange(len(codes)), 6 * REPETITIONS)
    onsets = 3 + 12 * selection + 0.25 * position
    row, column = np.divmod(np.array(["ABCDEFGHI".index(one) for one in text])[selection], 3)
    times = np.arange(int(RATE * (onsets[-1] + 3))) / RATE
    targets = onsets[(codes == row + 1) | (codes == column + 4)]
    wave = sum(np.exp(-(((times - onset - 0.37) / 0.09) ** 2)) for onset in targets)
    sizes = [{"Cz": 4, "P3": 4, "Pz": 6, "P4": 4}.get(name, 1) for name in decoder.ch_names]
    noise = 8 * random.standard_normal((len(sizes), len(times)))
    return 1e-6 * (noise + np.outer(sizes, wave)), onsets, codes


def predicted(decoder):
    signal, onsets, codes = planted(decoder, "FED", seed=0)
    if decoder.classes:
        prediction = decoder.predict(signal, onsets=onsets, sfreq=RATE)
        return {"scores": prediction.probabilities[::6].ravel().tolist()}
    prediction = decoder.predict(signal, onsets=onsets, codes=codes, sfreq=RATE)
    return {
        "scores": prediction.scores[::3].tolist(),
        "confidence": prediction.selections["confidence"].tolist(),
        "text": prediction.text,
    }


def adapting(decoder, text, seed):
    """Type the text with a speller that adapts. Return its answers, and its decoder at the end."""
    signal, onsets, codes = planted(decoder, text, seed)
    speller = stacnn.Speller(decoder, threshold=1, adapt=True, sfreq=RATE)
    decisions, pushed = [], 0
    for rows in np.arange(len(codes)).reshape(len(text), -1):
        speller.new_selection()
        for row in rows:
            speller.push_stimulus(int(codes[row]), onsets[row])
        end = int(RATE * (onsets[rows[-1]] + 2))
        decisions += speller.push_signal(signal[:, pushed:end])[::6]
        speller.finish()
        pushed = end
    answers = {
        "scores": [decision.score for decision in decisions],
        "confidence": [decision.confidence for decision in decisions],
        "text": speller.text,
    }
    return answers, speller.decoder


def assert_same_answers(found, stored):
    assert np.ptp(stored["scores"]) > 0.1
    assert found.keys() == stored.keys()
    assert found.get("text") == stored.get("text")
    for key in stored.keys() - {"text"}:
        np.testing.assert_allclose(found[key], stored[key], rtol=1e-3, atol=1e-3, err_msg=key)


# Checkpoints

STEPS_PER_EPOCH, EPOCHS = 8, 3


def datamodule():
    return stacnn.ERPDataModule("matrix", steps_per_epoch=STEPS_PER_EPOCH, **DATA)


@contextmanager
def own_trainer(**options):
    """Yield a user's Trainer. Lightning's tips, as on workers, are no faults."""
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    options.setdefault("enable_checkpointing", False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        warnings.filterwarnings("ignore", ".*(LeafSpec|available but not used|callbacks used to)")
        yield Trainer(accelerator="cpu", precision="32-true", **quiet, **options)


def load_module(name, folder=STORED):
    """Open a stored checkpoint as docs/lightning.md says."""
    outside = {"network": OneLogit(*SHAPE)} if "one_logit" in name else {}
    if name == "wrapped_bridged":  # that release did not describe a network behind a bridge
        outside = {"network": STACNN(len(OTHER_CAP), 24, sfreq=40, **FEW_MAPS)}
    return stacnn.ERPModule.load_from_checkpoint(folder / f"checkpoints/{name}.ckpt", **outside)


def logits(module):
    x = np.random.default_rng(0).standard_normal((8, *SHAPE))
    with torch.no_grad():
        return module.eval()(torch.tensor(x, dtype=torch.float32)).tolist()


def trainers_scores(module):
    with own_trainer() as trainer:
        return torch.cat(trainer.predict(module, datamodule=datamodule()))[::5].tolist()


def going_on(name):
    """Train a stored checkpoint for one more epoch, and return the Trainer."""
    module = load_module(name)
    torch.manual_seed(0)
    with own_trainer(max_epochs=EPOCHS + 1) as trainer:
        trainer.fit(module, datamodule=datamodule(), ckpt_path=STORED / f"checkpoints/{name}.ckpt")
    return trainer
