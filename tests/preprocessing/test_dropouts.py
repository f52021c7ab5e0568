"""A spoilt signal gives the epochs of its clean twin, but for those that the fault touches."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from stacnn.data.load import make_epochs
from stacnn.io.recording import Recording, epochs_array, event_table
from stacnn.preprocessing.dropouts import find_outages, find_steps
from stacnn.preprocessing.settings import Preprocessing
from tests.planted import NAMES
from tests.preprocessing.test_stream import ONSETS, drifting, kept, recording_of, streamed

SETTINGS = Preprocessing(sfreq=50.0, tmax=0.6)
LARGEST = 4e-5  # volts; the clean epochs stay below this


def epochs(data, **changes):
    found, summary = make_epochs([recording_of(data)], replace(SETTINGS, **changes))
    return found.X, " ".join(summary.notes), summary.dropped


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("length", [4, 30, 750])
@pytest.mark.parametrize("reference", ["none", "average"])
def test_a_channel_at_the_rail_counts_as_zero_and_does_not_ring(causal, length, reference):
    data = drifting()
    data[2, 5000 : 5000 + length] = -0.1875
    data[2, 5000 + length :] += 0.003  # it comes back with another offset
    X, notes, dropped = epochs(data, causal=causal, reference=reference)
    assert ("Pz (" in notes, len(dropped)) == (True, 0)
    assert np.abs(X).max() < LARGEST
    zero = ONSETS[~X[:, 2].any(axis=1)]
    assert 19.1 < zero.min() < 20 < zero.max() + 0.37 < 20.7 + length / 250


def test_the_way_into_the_rail_and_back_is_left_out_too():
    data = drifting()
    ramps = np.interp(np.arange(data.shape[1]), [5000, 5030, 5400, 5430], [0, 1, 1, 0])
    data[2] = np.minimum(data[2] + ramps, 0.1875)
    assert np.abs(epochs(data)[0]).max() < LARGEST


def test_lost_packets_are_bridged():
    data = drifting()
    packets = np.random.default_rng(0).random((4, 1000)) < 0.02
    packets[:, 0] = False
    X, notes, dropped = epochs(np.where(np.repeat(packets, 10, axis=1), np.nan, data), h_freq=8)
    assert ("bridged in Fz, Cz, Pz, Oz" in notes, len(dropped)) == (True, 0)
    assert np.corrcoef(X.ravel(), epochs(data, h_freq=8)[0].ravel())[0, 1] > 0.85


@pytest.mark.parametrize("spread", [1, 3])
def test_an_unmarked_step_in_all_channels_is_a_gap(spread):
    data = drifting()
    rise = np.clip((np.arange(data.shape[1]) - 4999) / spread, 0, 1)
    data += np.outer([0.003, -0.002, 0.005, 0.0001], rise)
    X, notes, dropped = epochs(data)
    assert "first at 20.00 s" in notes
    assert list(dropped["onset"]) == [onset for onset in ONSETS if 19.42 < onset < 20]
    assert np.abs(X).max() < 2 * LARGEST
    cuts = streamed(recording_of(data), SETTINGS)[0]
    assert len(kept(cuts)) == len(X)
    assert np.abs(kept(cuts)).max() < 2 * LARGEST


def test_spikes_blinks_a_popping_electrode_and_coarse_signal_are_no_dropouts():
    data = drifting()
    data[:, 1000::250] += 0.01  # an electrical stimulus
    data[:, 3010:3085] += 5e-4 * np.hanning(75)
    data[1, 5100:] += 0.005
    coarse = np.round(mne.filter.filter_data(drifting(), 250, 5, 30, verbose="error") / 2e-6)
    for signal in (data, coarse):
        assert not len(find_steps(signal, 250.0))
        assert not find_outages(signal, 250.0).any()


def test_epochs_that_are_already_cut_follow_the_same_rules():
    data = drifting(seconds=4).reshape(4, 5, 200).swapaxes(0, 1)
    data[0, 1, 50:120] = 0.1875
    data[1, 2, 50:55] = data[2, :, 50] = data[3, 3, 100:] = np.nan
    signal = epochs_array(data, mne.create_info(NAMES, 250.0, "eeg"), 0.0)
    found, summary = make_epochs(
        [Recording("cut", signal, event_table(range(5), label=0))], SETTINGS
    )
    assert list(summary.dropped["onset"]) == [2]
    assert np.argwhere(~found.X.any(axis=2)).tolist() == [[0, 1], [2, 3]]
    assert np.abs(found.X).max() < LARGEST
