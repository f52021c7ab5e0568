from dataclasses import replace

import mne
import numpy as np
import pytest

from stacnn.data.load import make_epochs
from stacnn.io.recording import Recording, event_table
from stacnn.preprocessing.settings import Preprocessing
from stacnn.utils.errors import StacnnError
from tests.planted import NAMES, SETTINGS, epochs_of, raw_of, speller

UNFILTERED = Preprocessing(l_freq=None, h_freq=None, sfreq=128.0, tmax=0.5)


def recording_of(raw, onsets, **columns):
    return Recording("made up", raw, event_table(onsets, **({"label": 0} | columns)))


def noise(seconds=20, channels=4, seed=0):
    return 1e-5 * np.random.default_rng(seed).standard_normal((channels, seconds * 128))


@pytest.mark.parametrize("reference", ["none", "average", ["Fz", "Oz"]])
def test_agrees_with_mne_where_no_resampling_is_needed(reference):
    recording = speller()
    settings = Preprocessing(
        channels=NAMES, reference=reference, sfreq=128.0, tmax=0.5, baseline=[-0.125, 0.0]
    )
    with mne.use_log_level("error"):
        raw = recording.signal.copy().filter(0.5, 24, method="iir")
        raw.set_eeg_reference([] if reference == "none" else reference)
        events = np.outer(np.round(recording.events["onset"] * 128), [1, 0, 0]).astype(int)
        expected = mne.Epochs(raw, events, tmin=-0.125, tmax=63 / 128, baseline=(None, 0))
        expected = expected.get_data(tmin=0)
    np.testing.assert_allclose(epochs_of(recording, settings=settings).X, expected, atol=1e-10)


@pytest.mark.parametrize(("native", "wanted"), [(256, 40), (240, 125), (500, 32), (50, 128)])
def test_resampling_moves_no_onset(native, wanted):
    times = np.arange(20 * native) / native
    onsets = (np.arange(20) * 37 + 5 * native) / native  # off the new grid
    raw = raw_of([1e-5 * np.sin(2 * np.pi * 3 * times)], native)
    settings = replace(UNFILTERED, sfreq=float(wanted), tmin=-0.1)
    epochs = epochs_of(recording_of(raw, onsets), settings=settings)
    expected = 1e-5 * np.sin(2 * np.pi * 3 * (onsets[:, None] + settings.times))
    np.testing.assert_allclose(epochs.X[:, 0], expected, atol=2e-8)


def test_mains_does_not_alias_into_a_lower_rate():
    raw = raw_of([1e-5 * np.sin(2 * np.pi * 50 * np.arange(5000) / 250)], 250.0)
    epochs = epochs_of(recording_of(raw, [10.0]), settings=replace(UNFILTERED, sfreq=40.0))
    assert np.abs(epochs.X).max() < 1e-8


def test_each_dropped_epoch_has_its_reason():
    signal = noise()
    signal[1:, 8 * 128 + 5] = np.nan
    signal[2, 14 * 128 + 5] = 1e-3
    raw = raw_of(signal).set_annotations(mne.Annotations([12.1], [0.1], ["BAD_blink"]))
    onsets = [-1, 2, 4, 4, 6, 6, 8, 10, 12, 14, 16, 19.9]
    recording = recording_of(raw, onsets, marker=list("aaaaabaaaaaa"))
    recording.gaps = [10.25]
    epochs, summary = make_epochs(
        [recording], replace(SETTINGS, h_freq=None, sfreq=128, reject=200)
    )
    assert list(epochs.table["onset"]) == [2, 4, 16]
    assert list(zip(summary.dropped["onset"], summary.dropped["reason"], strict=True)) == [
        (-1, "too near the edge"),
        (4, "repeats an event on the same sample"),
        (6, "different events on one sample"),
        (6, "different events on one sample"),
        (8, "missing samples"),
        (10, "spans a gap"),
        (12, "marked bad"),
        (14, "exceeds data.reject"),
        (19.9, "too near the edge"),
    ]
    assert np.isfinite(epochs.X).all()


def test_a_jump_at_a_gap_does_not_ring_into_later_epochs():
    signal = noise()
    signal[:, 1280:] += 0.01
    recording = recording_of(raw_of(signal), [5.0, 10.5])
    recording.gaps = [10.0]
    assert np.abs(epochs_of(recording).X).max() < 1e-4


def test_flat_nan_trigger_and_bad_channels_are_left_out():
    signal = noise(channels=7)
    signal[1], signal[2], signal[3] = 3e-6, np.nan, np.arange(2560) % 128 < 4
    types = ["eeg"] * 5 + ["stim", "misc"]
    raw = raw_of(signal, names=list("abcdefg"), types=types)
    raw.info["bads"] = ["e"]
    epochs, summary = make_epochs([recording_of(raw, [5.0])], SETTINGS)
    assert epochs.channels.names == ["a"]
    for words in ("b is flat", "c is largely NaN", "d holds steps", "e is marked bad"):
        assert any(words in note for note in summary.notes)


def test_a_channel_that_dies_in_the_test_stays_out_of_the_average_reference():
    signal = noise(seed=1)
    signal[0] = np.nan
    train = recording_of(raw_of(noise()), [5.0], part="train")
    test = recording_of(raw_of(signal), [5.0], part="test")
    epochs, summary = make_epochs([train, test], replace(UNFILTERED, reference="average"))
    assert not epochs.X[1, 0].any()
    window = signal[1:, 640:704]
    np.testing.assert_allclose(epochs.X[1, 1:], window - window.mean(0), atol=1e-10)
    assert "Fz" in summary.notes[0]


@pytest.mark.parametrize("mastoids", [["M1", "M2"], ["LMAST"]])
def test_mastoids_are_linked_and_then_dropped(mastoids):
    signal = noise(channels=1 + len(mastoids))
    recording = recording_of(raw_of(signal, names=["Cz", *mastoids]), [5.0])
    epochs = epochs_of(recording, settings=replace(UNFILTERED, reference="mastoids"))
    assert epochs.channels.names == ["Cz"]
    expected = (signal[0] - signal[1:].sum(0) / 2)[640:704]
    np.testing.assert_allclose(epochs.X[0, 0], expected, atol=1e-10)


def test_files_may_differ_in_channel_order_case_and_rate():
    times = [np.arange(20 * rate) / rate for rate in (128, 250)]
    slow, fast = (1e-5 * np.sin(np.outer([9, 13, 17, 21], t)) for t in times)
    other = raw_of(fast[::-1], 250.0, ["OZ", "Pz..", "cz", "Fz"])
    recordings = [recording_of(raw_of(slow), [10.0]), recording_of(other, [10.0])]
    epochs, summary = make_epochs(recordings, SETTINGS)
    np.testing.assert_allclose(epochs.X[0], epochs.X[1], atol=2e-8)
    assert "rates differ" in summary.notes[0]


def test_a_missing_channel_is_named():
    recordings = [recording_of(raw_of(noise(channels=n)), [5.0]) for n in (4, 3)]
    recordings[1].events["part"] = "test"
    with pytest.raises(StacnnError, match=r"no channel named Oz.*data.exclude"):
        make_epochs(recordings, SETTINGS)
    assert epochs_of(*recordings, settings=replace(SETTINGS, exclude="oz")).X.shape[1] == 3


def test_the_window_and_baseline_shrink_to_stored_epochs():
    data = noise(channels=12).reshape(3, 4, -1)[..., :64]
    cut = mne.EpochsArray(data, mne.create_info(NAMES, 128.0, "eeg"), verbose="error")
    settings = replace(UNFILTERED, tmin=-0.2, tmax=0.8, baseline=[-0.2, 0.0])
    epochs, summary = make_epochs([recording_of(cut, [0, 1, 2])], settings)
    np.testing.assert_allclose(epochs.X, data, atol=1e-10)
    assert (epochs.settings.tmin, epochs.settings.tmax) == (0, 0.5)
    assert len(summary.notes) == 2


@pytest.mark.parametrize("n_times", [101, 102])
@pytest.mark.parametrize("first", [-38.5, -37.5])
def test_stored_epochs_may_start_between_two_samples(n_times, first):
    data = noise(channels=4)[None, :, :n_times]
    cut = mne.EpochsArray(
        data, mne.create_info(NAMES, 128.0, "eeg"), tmin=first / 128, verbose="error"
    )
    epochs = epochs_of(recording_of(cut, [0]), settings=replace(UNFILTERED, tmax=0.25))
    np.testing.assert_allclose(epochs.X, data[..., 38:70], atol=1e-10)


def test_alignment_whitens_each_subject():
    recording = speller(subject=np.repeat(["a", "b"], 72))
    recording.signal._data[0] += 2 * recording.signal._data[1]
    epochs = epochs_of(recording, settings=replace(SETTINGS, align=True))
    for X in np.split(epochs.X, 2):
        np.testing.assert_allclose(np.mean([np.cov(x) for x in X], axis=0), np.eye(4), atol=1e-4)


def test_targets_in_the_majority_are_remarked_on_and_left_alone():
    recording = speller()
    recording.events["label"] = 1 - recording.events["label"]
    epochs, summary = make_epochs([recording], SETTINGS)
    assert epochs.y.mean() == pytest.approx(2 / 3)
    assert "majority" in summary.notes[0]


def test_what_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setenv("STACNN_MEMORY_GB", "1")
    with pytest.raises(StacnnError, match=r"would need about \d.* GB.*data.sfreq"):
        epochs_of(speller(), settings=replace(SETTINGS, sfreq=90_000, tmax=2))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tmax": 800}, "in seconds"),
        ({"tmax": 0.0}, "fewer than two samples"),
        ({"l_freq": 30}, "must lie below"),
        ({"baseline": [0, -0.2]}, "later end"),
        ({"modality": "meg"}, "lacks channels"),
        ({"channels": ["Pzz"]}, "Did you mean 'Pz'"),
        ({"exclude": ["T7"]}, "no recording has"),
        ({"reference": "avg"}, "none, average, mastoids"),
        ({"reference": "mastoids"}, "no mastoid"),
        ({"reject": 1e-4}, r"data.reject \(microvolts\)"),
    ],
)
def test_mistakes_name_the_option(change, words):
    with pytest.raises(StacnnError, match=words):
        epochs_of(speller(), settings=replace(SETTINGS, **change))


def test_a_trigger_of_fast_stimuli_is_left_out_and_coarse_eeg_is_kept():
    signal = noise(channels=3)
    signal[1] = np.repeat(signal[1, ::4], 4)  # held between the samples of a slower amplifier
    signal[2], signal[2, ::8] = 0, np.resize([1e-6, 1e-6, 2e-6], 320)
    assert epochs_of(recording_of(raw_of(signal), [5.0])).channels.names == ["Fz", "Cz"]
