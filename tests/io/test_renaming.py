import mne
import numpy as np
import pytest

from stacnn.io import ReadOptions, from_mne
from stacnn.utils.errors import StacnnError


def renamed(names, rename):
    data = 1e-5 * np.random.default_rng(0).normal(size=(len(names), 100))
    raw = mne.io.RawArray(data, mne.create_info(names, 100.0, "eeg"), verbose="error")
    recording = from_mne(raw, ReadOptions(rename=rename))
    np.testing.assert_array_equal(recording.signal.get_data(), data)
    return recording


@pytest.mark.parametrize(
    ("names", "rename", "expected", "note"),
    [
        (["1", "2", "AUX"], ["Fz", "Cz", "POz"], ["Fz", "Cz", "POz"], ""),
        (["AUX", "1", "2"], ["Fz", "Cz"], ["AUX", "Fz", "Cz"], ""),
        (["1", "2"], {2: "Cz"}, ["1", "Cz"], ""),
        (["C3", "C4"], {"C3": "C4", "c4": "C3"}, ["C4", "C3"], ""),
        (["Cz", "Pz"], {"Ch1": "Cz"}, ["Cz", "Pz"], ""),
        (["Cz", "Pz"], {"Ch1": "Fz"}, ["Cz", "Pz"], "names Ch1, which no channel"),
        (["Pz", "Oz", "Cz"], ["Cz", "Pz"], ["Pz", "Oz", "Cz"], "another order"),
        (["F3", "Pz"], ["Cz", "Pz"], ["Cz", "Pz"], "F3 to Cz"),
    ],
)
def test_channels_are_renamed_by_position_or_by_name(names, rename, expected, note):
    recording = renamed(names, rename)
    assert recording.signal.ch_names == expected
    assert len(recording.notes) == bool(note)
    assert note in "".join(recording.notes)


def test_a_new_name_gives_a_new_type():
    signal = renamed(["1", "2", "AUX"], {2: "HEOG", "AUX": "POz"}).signal
    assert signal.get_channel_types() == ["eeg", "eog", "eeg"]


@pytest.mark.parametrize(
    ("rename", "message"),
    [(["Fz"], "lists 1 names, but"), ({1: "2"}, "two channels called 2"), ("Fz", "must be a list")],
)
def test_a_wrong_renaming_is_refused(rename, message):
    with pytest.raises(StacnnError, match=message):
        renamed(["1", "2"], rename)
