import json

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from sklearn.metrics import roc_auc_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from stacnn import Decoder, Speller, StacnnError
from tests.planted import oddball, save
from tests.runs import TINY, table, train

pytestmark = pytest.mark.slow

EASY = [*TINY, "data.simulation.noise=0.2"]


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    size = ["data.simulation.selections=30", "training.steps=6", "training.check_every=3"]
    return out, train(out, "model=sta_cnn", "data=two_stage", "report=true", *TINY, *size)


def test_a_run_writes_every_file(default_run):
    out, metrics = default_run
    assert json.loads((out / "metrics.json").read_text()) == metrics
    predictions, selections = table(out), table(out, "selections")
    assert list(predictions) == [
        "file",
        "onset",
        "subject",
        "fold",
        "label",
        "score",
        "probability",
    ]
    assert list(selections) == ["file", "selection", "target", "decoded", "confidence"]
    assert metrics["auc"] == pytest.approx(
        roc_auc_score(predictions["label"], predictions["score"])
    )
    right = selections["target"] == selections["decoded"]
    assert metrics["symbol_accuracy"] == pytest.approx(right.mean())
    assert [stage["n_epochs"] for stage in metrics["stages"].values()] == [
        3 * len(right),
        5 * len(right),
    ]
    assert len(torch.load(out / "decoder.pt", weights_only=True)["pipelines"]) == 2
    assert yaml.safe_load((out / "config.yaml").read_text())["data"]["sfreq"] == 200
    assert json.loads((out / "versions.json").read_text())["torch"].startswith(
        torch.__version__[:4]
    )
    assert not (out / "checkpoints").exists()


def test_the_two_stage_run_says_why_it_spells_badly(default_run):
    assert "data.simulation.repetitions" in default_run[1]["notes"][-1]


def test_attention_is_saved_and_shown(default_run):
    out, _ = default_run
    with np.load(out / "attention.npz") as arrays:
        assert arrays["temporal"].shape == arrays["times"].shape == (100,)
        assert arrays["spatial"].shape == arrays["ch_names"].shape == (4,)
        assert arrays["temporal_by_class"].shape == (2, 100)
        np.testing.assert_allclose(
            arrays["stage2_spatial_by_map"].mean(0), arrays["stage2_spatial"]
        )
    board = EventAccumulator(str(out / "tensorboard")).Reload()
    [final] = board.Images("3_simulated_figures/stage 2/attention")
    history = table(out, "history")
    assert final.step == history.groupby("fit")["step"].max().filter(like="stage 2").sum() > 6
    fit = EventAccumulator(str(out / "tensorboard/simulated/stage 2")).Reload()
    assert [image.step for image in fit.Images("2_attention/val/attention")] == [0, 6]
    assert [scalar.value > 0 for scalar in fit.Scalars("val/loss")] == [True, True]
    tags = sorted(fit.Tags()["scalars"])
    assert [tag[11:] for tag in tags[:4]] == ["train_loss", "val_loss", "val_auc", "lr"]
    assert [one.value for one in fit.Scalars(tags[1])] == [s.value for s in fit.Scalars("val/loss")]


def test_everything_simulated_says_so(default_run):
    out, metrics = default_run
    assert metrics["simulated"]
    assert Decoder.load(out).simulated
    with np.load(out / "attention.npz") as arrays:
        assert arrays["simulated"]
    for name in ("predictions.csv", "selections.csv", "report.html"):
        assert "simulated" in (out / name).read_text()


@pytest.mark.parametrize("model", ["toeplitz_lda", "eegnet"])
def test_changing_test_labels_changes_no_score(tmp_path, model):
    calibration, later = save(oddball(), tmp_path / "a_raw.fif"), oddball(seed=1)
    scores, aucs = [], []
    for name, labels in {"true": None, "flipped": 1 - later.events["label"]}.items():
        test = save(later, tmp_path / "b_raw.fif", labels)
        words = ["data=recordings", f"model={model}", "training.steps=30"]
        aucs.append(train(tmp_path / name, *words, files=calibration, test_files=test)["auc"])
        scores.append(table(tmp_path / name)[["score", "probability"]])
    assert scores[0].equals(scores[1])
    assert aucs[0] == pytest.approx(1 - aucs[1])


def test_other_test_signal_changes_no_score(tmp_path):
    files = [save(oddball(seed=n, size=8 * n), tmp_path / f"{n}_raw.fif") for n in (1, 2, 3)]
    for count in (2, 3):
        tests = list(map(str, files[1:count]))
        train(tmp_path / str(count), "data=recordings", files=files[0], test_files=tests)
    alone, beside = (table(tmp_path / name)["score"] for name in "23")
    np.testing.assert_allclose(alone, beside[: len(alone)], atol=1e-5)
    with pytest.raises(StacnnError, match="same recording"):
        train(tmp_path / "4", "data=recordings", files=tmp_path / "*.fif", test_files=files[0])
    assert not (tmp_path / "4").exists()


@pytest.mark.parametrize(
    "words",
    [
        ["data=matrix", "data.layout=[ABC,DEF]", "data.code_order=single"],
        ["data=rsvp", "data.simulation.repetitions=3"],
        ["data=covert", "data.modality=meg", "data.simulation.channels=12", "model=erpcca"],
        ["data=n2pc", "model=erpcca", "data.simulation.selections=16"],
        ["data=errp", "data.simulation.selections=200", "data.simulation.channels=8"],
    ],
    ids=lambda words: words[0],
)
def test_every_paradigm_is_decoded_when_the_noise_is_low(tmp_path, words):
    metrics = train(tmp_path, *EASY, *words)
    assert metrics["auc"] > 0.8
    assert metrics.get("symbol_accuracy") == (None if words[0] == "data=errp" else 1)


@pytest.mark.parametrize(
    ("words", "condition", "points"),
    [
        (["protocol=online", "protocol.start=0", "protocol.step=4"], "training_selections", [0, 4]),
        (["protocol=learning_curve", "protocol.sizes=[1,3]"], "training_selections", [1, 3]),
        (["protocol=channels", "protocol.folds=2", "protocol.counts=[2]"], "channels", [2, 4]),
        (["protocol=transfer", "protocol.step=8", "data.subject=[1,2]"], "own_selections", [0, 0]),
    ],
    ids=lambda value: value[0] if "=" in str(value) else "",
)
def test_a_protocol_gives_its_curve(tmp_path, words, condition, points):
    speller = ["data=matrix", "data.simulation.repetitions=3", "model=erpcca"]
    metrics = train(tmp_path, *EASY, *speller, *words)
    assert list(table(tmp_path, "curve")[condition]) == points
    assert metrics["curve"][-1]["auc"] > 0.7
    assert not table(tmp_path, "epochs").duplicated(["file", "run", "onset"]).any()


def test_the_channels_protocol_names_the_channel_that_holds_the_response(tmp_path, capsys):
    random, markers = np.random.default_rng(0), np.zeros(6400, dtype=int)
    signal = pd.DataFrame(random.normal(0, 10, (6400, 3)), columns=["Fz", "Cz", "Pz"])
    markers[64:6300:64] = 1 + (np.arange(98) % 4 == 0)
    signal["Cz"] += 20 * np.convolve(markers == 2, np.r_[np.zeros(16), np.ones(10)])[:6400]
    signal.assign(marker=markers, time=np.arange(6400) / 64).to_csv(tmp_path / "a.csv", index=False)
    words = ["data=recordings", "protocol=channels", "protocol.folds=2", "protocol.counts=[1]"]
    train(tmp_path / "run", *words, files=tmp_path / "a.csv", target=2, nontarget=1)
    assert list(table(tmp_path / "run", "curve")["chosen"]) == ["Cz (2/2)", "all"]
    assert list(table(tmp_path / "run", "channels")["chosen"]) == ["Cz", "Cz"]
    assert "Cz (2/2)" in capsys.readouterr().out


def test_the_eye_control_and_subsets_run_on_the_n2pc_task(tmp_path):
    task = [*EASY, "data=n2pc", "model=erpcca", "protocol.folds=2", "data.simulation.selections=24"]
    metrics = train(tmp_path / "eog", *task, "protocol=eog_control")
    assert [row["signal"] for row in metrics["curve"]] == ["brain", "eog"]
    deflection = table(tmp_path / "eog", "eog_deflection")
    assert deflection["degrees"][:2].max() < deflection["degrees"][2:].min()
    words = ["protocol=subsets", "protocol.column=size", "protocol.draws=1"]
    counts = [row["n_selections"] for row in train(tmp_path / "size", *task, *words)["curve"]]
    assert counts[0] == 24
    assert len(set(counts[1:])) == 1


@pytest.mark.parametrize(
    ("model", "protocol"), [("erpcca", "leave_one_selection_out"), ("shrinkage_lda", "holdout")]
)
def test_refitting_on_random_symbols_is_at_chance(tmp_path, model, protocol):
    words = [f"model={model}", f"protocol={protocol}", "protocol.refit_permutations=20"]
    metrics = train(tmp_path, *EASY, "data=n2pc", "data.simulation.selections=12", *words)
    chance = metrics["chance"]["symbol_accuracy"]
    assert metrics["symbol_accuracy"] > 0.9
    for level in (chance, metrics["chance"]["auc"]):
        assert level["refitted"] == 20
        assert level["mean"] == pytest.approx(0.5, abs=0.15)
    assert metrics["chance"]["auc"]["p"] == pytest.approx(1 / 21)


def test_fine_tuning_refuses_a_start_that_has_seen_the_test(tmp_path):
    files = [save(oddball(seed=n), tmp_path / f"{n}_raw.fif") for n in range(3)]
    words = ["data=recordings", "model=eegnet", "training.steps=60"]
    train(tmp_path / "start", *words, files=files[0], test_files=files[1])
    words += [f"init='{tmp_path / 'start'}'", "training.steps=3"]
    assert train(tmp_path / "tuned", *words, files=files[1], test_files=files[2])["auc"] > 0.8
    with pytest.raises(StacnnError, match="trained on test epochs"):
        train(tmp_path / "leak", *words, files=files[1], test_files=files[0])


def test_an_untrained_decoder_says_what_it_lacks(tmp_path):
    words = ["model=erpcca", "protocol=replay", "protocol.calibration=0"]
    train(tmp_path, *EASY, "data.simulation.repetitions=3", *words)
    decoder = Decoder.load(tmp_path)
    with pytest.raises(StacnnError, match="Train it on a calibration") as refusal:
        Speller(decoder, adapt=True)
    signal = np.random.default_rng(0).normal(0, 1e-5, (4, 1200))
    notes = decoder.predict(signal, onsets=2 + np.arange(12) / 4, codes=range(1, 13)).notes
    assert "no scores of held-out epochs" in str(notes)
    assert "format" not in f"{refusal.value} {notes}"
