import numpy as np
import pytest
from scipy.io import savemat

from stacnn.io import ReadOptions, read
from stacnn.utils.errors import StacnnError
from tests.io.made_up import NAMES, SFREQ, cell, microvolts, trigger

TRIALS = microvolts(3, 150).reshape(3, 3, 50).swapaxes(0, 1)
TIME = np.arange(-10, 40) / SFREQ


def cells(items):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def save_as_version_73(path, variables):
    """MATLAB's HDF5 layout: matrices transposed, text as 16-bit numbers, cells as references."""
    h5py = pytest.importorskip("h5py")

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
            kind = "char"
        elif np.asarray(value).dtype == object:
            refs = file.require_group("#refs#")
            items = [[put(refs, str(len(refs)), item).ref] for item in value]
            node, kind = group.create_dataset(name, data=items, dtype=h5py.ref_dtype), "cell"
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).astype(float).T)
            kind = "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


@pytest.fixture(params=[savemat, save_as_version_73])
def load(request, tmp_path):
    def load(options=None, **changes):
        fields = {"trial": cells(TRIALS), "time": cells([TIME] * 3), "label": cell(*NAMES)}
        fields |= {"trialinfo": [[2], [1], [1]]} | changes
        request.param(tmp_path / "a.mat", {"erp": fields})
        return read(tmp_path / "a.mat", options)[0]

    return load


def test_trials_are_epochs_at_their_places_in_the_recording(load):
    recording = load(sampleinfo=[[91, 140], [191, 240], [291, 340]])
    assert recording.events["marker"].tolist() == ["2", "1", "1"]
    np.testing.assert_allclose(recording.events["onset"] * SFREQ, [100, 200, 300])
    np.testing.assert_allclose(recording.signal.get_data() * 1e6, TRIALS)
    np.testing.assert_allclose(recording.signal.times, TIME)
    assert np.isnan(recording.signal.info["chs"][0]["loc"][:3]).all()


def test_a_column_of_trialinfo_is_chosen(load):
    trialinfo = [[1, 7, 0.4], [1, 8, np.nan], [2, 7, 0.5]]
    assert "data.marker_column" in " ".join(load(trialinfo=trialinfo).notes)
    events = load(ReadOptions(marker_column=2), trialinfo=trialinfo).events
    assert (events["marker"].tolist(), events["trialinfo_1"].tolist()) == ([*"787"], [1, 1, 2])
    with pytest.raises(StacnnError, match="has 3 columns"):
        load(ReadOptions(marker_column=4), trialinfo=trialinfo)


def test_trials_of_unequal_length_give_the_span_that_they_share(load):
    spans = [slice(0, 50), slice(5, 45), slice(2, 50)]
    trials = cells([trial[:, span] for trial, span in zip(TRIALS, spans, strict=True)])
    recording = load(trial=trials, time=cells([TIME[span] for span in spans]))
    np.testing.assert_allclose(recording.signal.get_data() * 1e6, TRIALS[..., 5:45])
    np.testing.assert_allclose(recording.signal.times, TIME[5:45])
    with pytest.raises(StacnnError, match="share no span"):
        load(time=cells([TIME, TIME + 1, TIME + 2]))


def test_time_locked_trials_one_channel_and_a_continuous_signal(load):
    np.testing.assert_allclose(load(trial=TRIALS, time=TIME).signal.get_data() * 1e6, TRIALS)
    alone = load(trial=cells(TRIALS[:, :1]), label=cell("Cz")).signal
    np.testing.assert_allclose(alone.get_data() * 1e6, TRIALS[:, :1])
    trial, time = np.vstack([microvolts(), trigger()]), np.arange(1000) / SFREQ
    whole = load(trial=cells([trial]), time=cells([time]), label=cell(*NAMES, "Status"))
    assert "".join(whole.events["marker"]) == "11212112"


def test_meg_sensors_have_the_types_and_places_of_grad(load):
    names, types = cell("MEG0111", "MEG0112", "BG1"), cell("megmag", "megplanar", "refmag")
    grad = {"label": names, "chantype": types, "chanpos": 5 * np.eye(3), "unit": "cm"}
    signal = load(trial=cells(TRIALS * 1e-14), label=names, grad=grad).signal
    assert signal.get_channel_types() == ["mag", "grad", "ref_meg"]
    np.testing.assert_allclose(signal.info["chs"][1]["loc"][:3], [0, 0.05, 0])
    np.testing.assert_allclose(signal.get_data(), TRIALS * 1e-14)


def test_a_second_structure_is_not_passed_over_in_silence(tmp_path):
    fields = {"trial": cells(TRIALS), "time": cells([TIME] * 3), "label": cell(*NAMES)}
    savemat(tmp_path / "a.mat", {"odd": fields, "usual": fields})
    assert "odd, usual, only odd is read" in " ".join(read(tmp_path / "a.mat")[0].notes)
