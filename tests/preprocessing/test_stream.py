from dataclasses import replace

import mne
import numpy as np
import pytest

from stacnn.data.cache import cached
from stacnn.io.recording import Recording, epochs_array, event_table
from stacnn.preprocessing.channels import choose_channels
from stacnn.preprocessing.prepare import prepare
from stacnn.preprocessing.settings import Preprocessing
from stacnn.preprocessing.stream import EpochStream
from tests.planted import epochs_of, raw_of

CAUSAL = Preprocessing(causal=True, sfreq=50.0, tmax=0.6)
ONSETS = np.arange(1, 38, 0.37)


def drifting(sfreq=250.0, seconds=40):
    """10 µV of noise on a slow drift and an offset of up to 30 mV."""
    noise = 1e-5 * np.random.default_rng(0).standard_normal((4, round(seconds * sfreq)))
    return noise + 0.02 * noise.cumsum(axis=1) + np.array([[0.03], [0], [-0.01], [0.002]])


def recording_of(data, sfreq=250.0, gaps=()):
    return Recording("made up", raw_of(data, sfreq), event_table(ONSETS, label=0), gaps=list(gaps))


def streamed(recording, settings, largest=100):
    """Push pieces of random sizes, and cut each epoch at the first chance."""
    raw, random = recording.signal, np.random.default_rng(1)
    channels, sfreq = choose_channels([recording], settings)[0], raw.info["sfreq"]
    stream, cuts = EpochStream(channels, settings, sfreq, raw.ch_names), []
    gaps = [round(gap * sfreq) for gap in recording.gaps]
    ends = np.cumsum(random.integers(1, largest + 1, raw.n_times))
    for piece in np.split(
        raw.get_data(), np.union1d(ends[ends < raw.n_times], gaps).astype(int), 1
    ):
        if stream.n_samples in gaps:
            stream.gap()
        stream.push(piece)
        while len(cuts) < len(ONSETS) and (cut := stream.cut(ONSETS[len(cuts)])):
            cuts.append(cut)
    return cuts, prepare(recording, channels, settings)


def kept(cuts):
    return np.array([cut.epoch for cut in cuts if cut.epoch is not None])


def test_the_causal_filter_is_mnes_forward_filter():
    data = drifting(128.0)
    data -= data[:, :1]  # MNE starts from rest
    settings = replace(CAUSAL, sfreq=128.0, tmax=0.5)
    expected = mne.filter.filter_data(
        data, 128.0, 0.5, 24.0, method="iir", phase="forward", verbose="error"
    )
    index = np.round(ONSETS * 128).astype(int)[:, None] + np.arange(64)
    X = epochs_of(recording_of(data, 128.0), settings=settings).X
    np.testing.assert_allclose(X, expected[:, index].swapaxes(0, 1), atol=1e-10)


@pytest.mark.parametrize("causal", [True, False])
def test_only_a_causal_epoch_is_blind_to_what_follows_it(causal):
    data, settings = drifting(), replace(CAUSAL, causal=causal)
    other = data.copy()
    other[:, round((ONSETS[10] + settings.times[-1]) * 250) + 2 :] *= 2
    one, two = (epochs_of(recording_of(own), settings=settings).X[:11] for own in (data, other))
    assert np.array_equal(one, two) == causal


def test_the_cache_tells_the_two_filters_apart(tmp_path):
    recording = recording_of(drifting())
    channels = choose_channels([recording], CAUSAL)[0]
    one, two = (
        prepare(recording, channels, settings, lambda *given: cached(tmp_path, *given)).X
        for settings in (CAUSAL, replace(CAUSAL, causal=False))
    )
    assert not np.allclose(one, two, atol=1e-7)


def test_epochs_that_are_already_cut_are_filtered_causally_too():
    data = np.zeros((2, 1, 200))
    data[:, 0, 100] = 1e-5
    data += 1e-12 * np.random.default_rng(0).standard_normal(data.shape)
    signal = epochs_array(data, mne.create_info(["Cz"], 250.0, "eeg"), 0.0)
    X = epochs_of(Recording("cut", signal, event_table([0, 1], label=0)), settings=CAUSAL).X
    assert np.abs(X[..., :19]).max() < 1e-4 * np.abs(X[..., 20:]).max()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"reference": "average", "baseline": [-0.2, 0.0]},
        {"reference": ["Fz"], "tmin": -0.1, "sfreq": 500.0},
        {"l_freq": None, "h_freq": None, "sfreq": 250.0},
        {"reject": 24, "filter_order": 2},
    ],
)
def test_a_stream_gives_the_causal_epochs_of_a_file_and_drops_the_same(changes):
    data = drifting()
    data[1, 3000:3040] = data[0, 3500:3510] = data[:, 4000:4005] = np.nan
    data[3, 2000:2400] = data[0, 6000:6005] = 0.1875
    data[:, 7000:] += [[0.004], [-0.002], [0.003], [0.001]]
    data[:, 8000:8100] = data[:, 7999:8000]
    data[2, :7] = np.inf
    data[:, 5000:] += 0.005
    cuts, expected = streamed(recording_of(data, gaps=[20.0]), replace(CAUSAL, **changes))
    assert [cut.reason for cut in cuts if cut.reason] == list(expected.dropped["reason"])
    assert {"spans a gap", "missing samples", "flat"} <= set(expected.dropped["reason"])
    np.testing.assert_allclose(kept(cuts), expected.X, rtol=1e-5, atol=1e-10)


def test_a_dead_channel_counts_as_zero_as_in_a_file():
    settings = replace(CAUSAL, reference="average")
    channels, data = choose_channels([recording_of(drifting())], settings)[0], drifting(seconds=20)
    data[0] = 0.187
    stream = EpochStream(channels, settings, 250.0)
    stream.push(data)
    cut, expected = stream.cut(ONSETS[5]), prepare(recording_of(data), channels, settings).X[5]
    assert cut.dead == ("Fz",)
    np.testing.assert_allclose(cut.epoch, expected, atol=1e-10)


@pytest.mark.parametrize("changes", [{}, {"l_freq": 0.1}, {"l_freq": None}, {"h_freq": None}])
def test_zero_phase_epochs_are_close_to_a_files_and_never_depend_on_the_pieces(changes):
    recording, settings = recording_of(drifting()), replace(CAUSAL, causal=False, **changes)
    cuts, expected = streamed(recording, settings)
    X, offline = (own - own.mean(-1, keepdims=True) for own in (kept(cuts), expected.X))
    assert np.std(X - offline) < 0.2 * np.std(offline)
    np.testing.assert_array_equal(kept(cuts), kept(streamed(recording, settings, 2000)[0]))


def test_a_stream_forgets_and_says_so():
    stream = EpochStream(choose_channels([recording_of(drifting())], CAUSAL)[0], CAUSAL, 250.0)
    stream.push(drifting())
    reasons = [stream.cut(onset).reason for onset in (-0.1, 5.0, 11.0, 39.0)]
    assert reasons == ["too near the edge", "too long ago", "", ""]
    assert stream.cut(39.5) is None
