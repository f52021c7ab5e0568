import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch

from stacnn import Decoder, StacnnError
from stacnn.cli.main import main
from tests.planted import LAYOUT, NAMES, speller
from tests.runs import TINY, table, train

SPELLER = {"layout": LAYOUT, "target": 100}


def write_table(recording, path):
    """Save as text: the marker column holds the code, and 100 one sample after a target."""
    frame = pd.DataFrame(recording.signal.get_data().T * 1e6, columns=NAMES)
    samples = np.round(recording.events["onset"].to_numpy() * 128).astype(int)
    markers = np.zeros(len(frame), dtype=int)
    markers[samples] = recording.events["code"]
    markers[samples[recording.events["label"] == 1] + 1] = 100
    frame.assign(time=recording.signal.times, marker=markers).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("décodeur [1]")
    later = speller("=B+", seed=1)
    files = {
        "files": write_table(speller(), folder / "first.csv"),
        "test_files": write_table(later, folder / "later.csv"),
    }
    train(folder / "run", "data=recordings", "data.reference=average", **files, **SPELLER)
    return folder, later, table(folder / "run")["score"]


def test_a_new_process_gives_the_scores_of_the_training_run(trained, tmp_path):
    folder = trained[0]
    command = ["predict", folder / "run/decoder.pt", folder / "later.csv", "--out", tmp_path]
    script = "from stacnn.cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", script, *command], capture_output=True, text=True)
    assert "=B+" in done.stdout, done.stderr
    for name in ("predictions", "selections"):
        pd.testing.assert_frame_equal(table(tmp_path, name), table(folder / "run", name))
    assert list(table(tmp_path, "selections")["decoded"]) == ["'=", "B", "'+"]


def test_predictions_are_not_overwritten_unasked(trained, tmp_path, capsys):
    words = [
        "predict",
        str(trained[0] / "run"),
        str(trained[0] / "first.csv"),
        "--out",
        str(tmp_path),
    ]
    main(words)
    assert "100% of these epochs were trained on" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(words)
    assert "--overwrite" in capsys.readouterr().err
    main([*words, "--overwrite", "data.offset=0.25"])
    assert table(tmp_path)["onset"][0] == 2.25


def test_arrays_and_mne_objects_give_the_same_scores_in_any_channel_order(trained):
    folder, later, expected = trained
    decoder, events = Decoder.load(folder / "run"), later.events
    signal, onsets = later.signal.get_data(), events["onset"]
    annotated = later.signal.copy().reorder_channels(NAMES[::-1])
    annotated.set_annotations(mne.Annotations(onsets.to_numpy(), 0, events["code"].astype(str)))
    predictions = [
        decoder.predict(signal, onsets=onsets, codes=events["code"]),
        decoder.predict(annotated),
        decoder.predict(
            1e6 * signal[::-1], onsets=onsets, ch_names=["oz", "PZ", "Cz", "Fz"], unit="uV"
        ),
    ]
    for prediction in predictions:
        np.testing.assert_allclose(prediction.scores, expected, atol=1e-3)
    assert [prediction.text for prediction in predictions] == ["=B+", "=B+", ""]

    starts = np.round(onsets.to_numpy() * 128).astype(int)
    cut = np.stack([signal[:, start - 128 : start + 256] for start in starts])
    from_array = decoder.predict(cut, tmin=-1).scores
    from_mne = decoder.predict(
        mne.EpochsArray(cut, later.signal.info, tmin=-1, verbose="error")
    ).scores
    np.testing.assert_allclose(from_array, from_mne)
    assert np.corrcoef(from_array, expected)[0, 1] > 0.99


def test_a_closed_loop_stops_once_it_is_sure(trained):
    decoder, live = Decoder.load(trained[0] / "run"), speller("E", seed=2, repetitions=8)
    signal, events, rankings = live.signal.get_data(), live.events, []
    for now in (2.3, 3.0, 16.0):
        shown = events[events["onset"] < now]
        rankings.append(
            decoder.decode_selection(signal[:, : int(now * 128)], shown["onset"], shown["code"])
        )
    assert [(one.n_stimuli, one.stop) for one in rankings] == [(0, False), (1, False), (48, True)]
    assert rankings[-1].symbols[0] == "E"
    assert rankings[-1].probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ch_names": ["Fz", "Cz", "P3", "P4"]}, "no channel named Pz, Oz"),
        ({"unit": "uV"}, "times smaller than in training"),
        ({"codes": [7] * 72}, r"codes \[7\] are not among"),
        ({"codes": [1, 2]}, "Expected 72 codes"),
        ({"onsets": None}, "needs onsets"),
        ({"ch_names": ["Fz"]}, "got the shape"),
    ],
)
def test_mistakes_in_a_signal_are_named(trained, change, words):
    folder, later, _ = trained
    with pytest.raises(StacnnError, match=words):
        Decoder.load(folder / "run").predict(
            later.signal.get_data(), **{"onsets": later.events["onset"]} | change
        )


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_code_in_a_file_is_run(trained, tmp_path):
    stored = torch.load(trained[0] / "run/decoder.pt", weights_only=True)
    torch.save(stored | {"extra": Touch(tmp_path / "ran")}, tmp_path / "pickled.pt")
    with pytest.raises(StacnnError, match="nothing in it was run"):
        Decoder.load(tmp_path / "pickled.pt")
    assert not (tmp_path / "ran").exists()
    stored["pipelines"][0]["model"]["_target_"] = "elsewhere.Model"
    torch.save(stored, tmp_path / "foreign.pt")
    with pytest.raises(StacnnError, match="--trust-code"):
        Decoder.load(tmp_path / "foreign.pt")


def test_a_newer_format_is_refused(trained, tmp_path):
    stored = torch.load(trained[0] / "run/decoder.pt", weights_only=True)
    torch.save(stored | {"format_version": 99}, tmp_path / "new.pt")
    with pytest.raises(StacnnError, match=r"format 99.*Upgrade"):
        Decoder.load(tmp_path / "new.pt")


def test_a_damaged_file_is_refused_or_unharmed(trained, tmp_path):
    folder, later, expected = trained
    content, random, refused = (folder / "run/decoder.pt").read_bytes(), np.random.default_rng(0), 0
    for at in random.integers(len(content), size=20):
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 85]) + content[at + 1 :]):
            (tmp_path / "damaged.pt").write_bytes(damaged)
            try:
                decoder = Decoder.load(tmp_path / "damaged.pt")
            except StacnnError:
                refused += 1
                continue
            scores = decoder.predict(later.signal, onsets=later.events["onset"]).scores
            np.testing.assert_allclose(scores, expected, atol=1e-3)
    assert refused > 25


def test_a_run_on_several_subjects_keeps_each_ones_model(tmp_path):
    train(tmp_path, "data=matrix", *TINY, "data.simulation.repetitions=2", "data.subject=[1,2]")
    signal = {
        "source": 1e-5 * np.random.default_rng(0).standard_normal((4, 2000)),
        "onsets": [2, 3],
    }
    first, second = (Decoder.load(tmp_path, subject=n).predict(**signal).scores for n in (1, 2))
    assert not np.allclose(first, second)
    with pytest.raises(StacnnError, match="each of the subjects 1, 2"):
        Decoder.load(tmp_path).predict(**signal)


def test_an_aligned_decoder_takes_its_reference_before_the_loop(trained, tmp_path):
    folder, later, _ = trained
    files = {"files": folder / "first.csv", "test_files": folder / "later.csv"}
    assert train(tmp_path, "data=recordings", "data.align=true", **files, **SPELLER)["transductive"]
    decoder, live = Decoder.load(tmp_path), speller("C", seed=3, size=12)
    np.testing.assert_allclose(
        decoder.predict(folder / "later.csv").scores, table(tmp_path)["score"]
    )
    selection = (50 * live.signal.get_data(), live.events["onset"], live.events["code"])
    with pytest.raises(StacnnError, match="align_to"):
        decoder.decode_selection(*selection)
    decoder.align_to(50 * later.signal.get_data(), onsets=later.events["onset"])
    assert decoder.decode_selection(*selection).symbols[0] == "C"


def test_a_rate_too_low_for_the_band_is_remarked_on(trained):
    decoder, raw = Decoder.load(trained[0] / "run"), speller().signal
    for rate, remarked in ((128, False), (16, True)):
        notes = decoder.predict(raw.copy().resample(rate, verbose="error"), onsets=[3.0]).notes
        assert any("too few for a decoder" in note for note in notes) == remarked
