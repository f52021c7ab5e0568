"""protocol=replay, on made-up people."""

import numpy as np
import pandas as pd
import pytest

from stacnn import Decoder, StacnnError
from tests.decoder.test_decoder import write_table
from tests.planted import LAYOUT, NAMES, epochs_of, speller
from tests.runs import table, train

pytestmark = pytest.mark.slow

TEXT = "FADEBEADCAFE"
STOPS = ["stopped_symbol", "stopped_flashes", "stopped_confidence", "stopped_sure"]
FLASHES = 36


def arrays(seed, text=TEXT):
    epochs = epochs_of(speller(text, seed=seed, repetitions=FLASHES // 6, size=9))
    columns = {name: epochs.column(name).copy() for name in ("code", "selection")}
    about = {"sfreq": 32, "tmin": 0, "ch_names": NAMES, "subject": f"p{seed}"}
    run = columns["selection"] // 4
    return {"X": 1e6 * epochs.X, "y": epochs.y.copy(), "run": run, **columns, **about}


def run(folder, content, *overrides):
    folder.mkdir(exist_ok=True)
    np.savez(folder / "person.npz", **content)
    fixed = ["data=recordings", "protocol.permutations=0", "protocol=replay"]
    metrics = train(folder / "out", *fixed, *overrides, files=folder / "person.npz", layout=LAYOUT)
    return metrics, table(folder / "out", "symbols")


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pool")
    for seed in (1, 2, 3):
        np.savez(folder / f"{seed}.npz", **arrays(seed, TEXT[:6]))
    (folder / "words.txt").write_text("fade bead cafe face bed", encoding="utf-8")
    options = ["data=recordings", "protocol=loso", "protocol.permutations=0"]
    train(folder / "out", *options, files=folder / "*.npz", layout=LAYOUT)
    return folder


def everything(pool, calibration=0):
    keys = [f"init={pool / 'out'}", f"decision.language={pool / 'words.txt'}"]
    return [*keys, f"protocol.calibration={calibration}", "decision.adapt=true"]


def test_a_newcomer_types_with_no_calibration(pool, tmp_path):
    options = [*everything(pool), "model=auto", "data.interval=0.25", "data.pause=2", "report=true"]
    metrics, symbols = run(tmp_path, arrays(0), *options)
    stopping = metrics["dynamic_stopping"]
    assert stopping["text"] == "".join(symbols["stopped_symbol"]) == TEXT
    assert list(symbols["selection"]) == list(range(12))
    assert set(symbols["subject"]) == {"p0"}
    assert stopping["mean_flashes"] == symbols["stopped_flashes"].mean() < FLASHES / 2
    assert stopping["symbols_per_minute"] == pytest.approx(60 / (stopping["mean_flashes"] / 4 + 2))
    assert (stopping["adapted"], stopping["itr"]) == (True, None)
    assert stopping["language"] == str(pool / "words.txt")
    assert metrics["itr"] == pytest.approx(60 * np.log2(9) / (FLASHES / 4 + 2))
    assert "Promised against delivered" in (tmp_path / "out/report.html").read_text("utf-8")
    # The model was never fitted, so the discriminant scores alone, and is what the figures show.
    assert not Decoder.load(tmp_path / "out").contents.pipelines[""][1].uses_model
    with np.load(tmp_path / "out/attention.npz") as shown:
        difference = (shown["erps"][1] - shown["erps"][0]).ravel()
        assert np.corrcoef(shown["activation"].ravel(), difference)[0, 1] > 0.8
        assert "p_value" not in shown  # it has adapted to these epochs

    tomorrow = [f"init={tmp_path / 'out'}", "protocol.calibration=0", "decision.adapt=true"]
    with pytest.raises(StacnnError, match="trained on test epochs"):
        run(tmp_path / "again", arrays(0), *tomorrow, "model=auto")
    day2 = run(tmp_path / "day2", arrays(5, "BED") | {"subject": "p0"}, *tomorrow, "model=auto")[0]
    assert day2["dynamic_stopping"]["text"] == "BED"
    known = Decoder.load(tmp_path / "day2/out").contents.pipelines[""][1].statistics
    assert len(known.pool.responses) == 3
    assert known.user.count > symbols["stopped_flashes"].sum() * 0.8


def test_a_replay_starts_from_nothing(tmp_path):
    metrics, symbols = run(tmp_path, arrays(0, TEXT[:7]), "protocol.calibration=0")
    stopping = metrics["dynamic_stopping"]
    assert "".join(symbols["stopped_symbol"]) == stopping["revised_text"] == TEXT[:7]
    assert stopping["adapted"]
    assert not Decoder.load(tmp_path / "out").is_provisional


@pytest.mark.parametrize("protocol", ["replay", "holdout"])
def test_with_rest_a_selection_without_response_types_nothing(tmp_path, protocol):
    content = arrays(0)
    content["X"][9 * FLASHES : 10 * FLASHES] = content["X"][content["y"] == 0][-FLASHES:]
    metrics, symbols = run(tmp_path, content, f"protocol={protocol}", "decision.rest=true")
    assert list(symbols["stopped_symbol"].fillna(""))[-4:] == ["C", "", "F", "E"]
    assert metrics["dynamic_stopping"]["untyped"] == pytest.approx(1 / len(symbols))
    assert metrics["dynamic_stopping"]["text"].endswith("CFE")


@pytest.mark.parametrize("calibration", [None, 0, 2])
def test_what_the_speller_must_not_see_changes_nothing(pool, tmp_path, calibration):
    content, options = arrays(0), everything(pool, calibration)
    if calibration is None:  # nor a pool
        calibration, options = 0, ["protocol.calibration=0"]
    seen = run(tmp_path / "seen", content, *options)[1]
    X, y = content["X"].reshape(12, FLASHES, 4, -1), content["y"].reshape(12, FLASHES)
    random = np.random.default_rng(0)
    for selection, flashes in seen[["selection", "stopped_flashes"]].to_numpy():
        X[selection, flashes:] = random.normal(0, 30, X[selection, flashes:].shape)
    y[calibration:] = np.isin(content["code"].reshape(12, -1)[calibration:], (3, 4))
    blind = run(tmp_path / "blind", content, *options)[1]
    assert set(blind["target"]) == {"'="}
    pd.testing.assert_frame_equal(blind[STOPS], seen[STOPS])
    states = [
        Decoder.load(tmp_path / name / "out").contents.pipelines[""][1].state_dict()
        for name in ("seen", "blind")
    ]
    assert all((states[0][key] == states[1][key]).all() for key in states[0])


def test_later_signal_does_not_reach_back_through_the_filter(tmp_path):
    recording, found = speller("ABFDCE", repetitions=6), []
    for name in ("seen", "blind"):
        files = write_table(recording, tmp_path / f"{name}.csv")
        options = ["data=recordings", "protocol=replay", "protocol.calibration=4"]
        train(tmp_path / name, *options, files=files, layout=LAYOUT, target=100)
        found.append(table(tmp_path / name, "symbols")[STOPS][:1])
        end = recording.events["onset"][4 * 36 + found[0]["stopped_flashes"][0] - 1] + 0.85
        recording.signal.apply_function(
            lambda x, end=end: x * np.where(np.arange(len(x)) > end * 128, 4, 1)
        )
    assert found[0]["stopped_sure"][0]
    pd.testing.assert_frame_equal(*found)


def test_a_replay_equals_the_holdout_and_the_prior_touches_stopping_only(pool, tmp_path):
    language = f"decision.language={pool / 'words.txt'}"
    plain, _ = run(tmp_path / "plain", arrays(0))
    played, symbols = run(tmp_path / "played", arrays(0), language)
    held = run(tmp_path / "held", arrays(0), language, "protocol=holdout")[1]
    pd.testing.assert_frame_equal(symbols, held.assign(file=symbols["file"]), atol=1e-4)
    for key in ("auc", "symbol_accuracy_by_repetition", "decoded_text"):
        assert played[key] == plain[key]
    assert played["dynamic_stopping"]["mean_flashes"] < plain["dynamic_stopping"]["mean_flashes"]
    assert list(symbols["run"].unique()) == ["run 1", "run 2"]
    assert plain["dynamic_stopping"]["symbols_per_minute"] is None


def test_channels_are_matched_by_name(pool, tmp_path):
    content = arrays(0)
    content |= {"X": content["X"][:, [2, 3, 1]], "ch_names": ["PZ", "T7", "Cz"]}
    metrics = run(tmp_path, content, *everything(pool))[0]
    assert metrics["symbol_accuracy"] == 1
    assert any("lacks T7" in note for note in metrics["notes"])
    with pytest.raises(StacnnError, match="none of the channels"):
        run(tmp_path / "other", content | {"ch_names": ["one", "two", "three"]}, *everything(pool))


def test_a_network_is_taken_over_and_adapted(tmp_path):
    network = ["model=eegnet", "training.steps=40", "data.sfreq=32", "data.h_freq=12"]
    run(tmp_path / "first", arrays(1), *network, "protocol=holdout")
    options = [f"init={tmp_path / 'first/out'}", "protocol.calibration=0", *network]
    run(tmp_path / "frozen", arrays(0), *options)
    expected = Decoder.load(tmp_path / "first/out").predict(tmp_path / "frozen/person.npz").scores
    np.testing.assert_allclose(table(tmp_path / "frozen/out")["score"], expected, atol=1e-4)
    assert run(tmp_path, arrays(0), *options, "decision.adapt=true")[0]["symbol_accuracy"] == 1


def test_shuffled_labels_leave_the_selections_unsure(tmp_path):
    metrics, symbols = run(tmp_path, arrays(0), "training.shuffle_labels=true")
    assert not symbols["stopped_sure"].any()
    assert metrics["dynamic_stopping"]["unsure"] == 1
    assert set(symbols["stopped_flashes"]) == {FLASHES}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["protocol.calibration=0", "data.ica=true"], "learned from a calibration"),
        (["protocol.calibration=12"], "leaves nothing"),
        (["protocol=holdout", "decision.adapt=true"], "protocol=replay"),
        (["data.align=true"], "may not see"),
        (["decision.language=klingon"], "neither a file"),
    ],
)
def test_what_cannot_work_is_refused_before_training(tmp_path, options, words):
    with pytest.raises(StacnnError, match=words):
        run(tmp_path, arrays(0), *options)
    assert not (tmp_path / "out").exists()


def test_a_run_column_gives_runs_to_leave_out(tmp_path):
    metrics = run(tmp_path, arrays(0), "protocol=leave_one_run_out", "report=true")[0]
    assert [fold["target_text"] for fold in metrics["folds"].values()] == ["FADE", "BEAD", "CAFE"]
    assert metrics["itr"] is None
    assert "bit/min" not in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_test_file_of_non_targets_has_a_specificity_and_no_auc(tmp_path):
    for name, content in (("a", arrays(0)), ("b", arrays(1))):
        rows = content["y"] <= (name == "a")
        np.savez(tmp_path / f"{name}.npz", X=content["X"][rows], y=content["y"][rows], sfreq=32)
    files = {"files": tmp_path / "a.npz", "test_files": tmp_path / "b.npz"}
    metrics = train(tmp_path / "out", "data=recordings", **files)
    assert metrics["auc"] is None
    assert metrics["specificity"] > 0.7
