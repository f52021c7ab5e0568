import numpy as np
import pytest

from stacnn import StacnnError
from tests.planted import LAYOUT, NAMES, oddball, save, speller
from tests.runs import TINY, table, train


@pytest.mark.parametrize(("lost", "side"), [("test_files", "test"), ("files", "train")])
def test_a_side_that_loses_every_epoch_is_not_replaced_by_the_other(tmp_path, lost, side):
    noisy = oddball(seed=1)
    noisy.signal.apply_function(lambda x: 20 * x)
    files = dict.fromkeys(["files", "test_files"], save(oddball(), tmp_path / "a_raw.fif"))
    files[lost] = save(noisy, tmp_path / "b_raw.fif")
    with pytest.raises(StacnnError, match=rf"left to {side} on.*exceeds data.reject \(144\)"):
        train(tmp_path / "run", "data=recordings", "data.reject=100", **files)


def test_a_learning_curve_needs_sizes(tmp_path):
    words = ["data=recordings", "protocol=learning_curve", "protocol.sizes=[]"]
    with pytest.raises(StacnnError, match=r"protocol\.sizes"):
        train(tmp_path / "run", *words, files=save(oddball(), tmp_path / "a_raw.fif"))


def test_selections_are_in_recording_order_whatever_their_folds(tmp_path):
    data = ["data=matrix", *TINY, "data.simulation.repetitions=2", "data.subject=[1,2]"]
    train(tmp_path, *data, "protocol=kfold", "protocol.folds=2", "protocol.subjects=pooled")
    keys = ["subject", "selection", "fold"]
    expected = table(tmp_path, "epochs")[keys].drop_duplicates().to_numpy()
    np.testing.assert_array_equal(table(tmp_path, "symbols")[keys], expected)


def test_epochs_without_times_give_symbols_and_no_itr(tmp_path):
    recording = speller()
    signal, events = recording.signal.get_data(), recording.events
    X = np.stack([signal[:, start : start + 128] for start in (128 * events["onset"]).astype(int)])
    columns = {"y": events["label"], "code": events["code"], "selection": events["selection"]}
    np.savez(tmp_path / "cut.npz", X=X, sfreq=128, tmin=0, ch_names=NAMES, unit="V", **columns)
    metrics = train(tmp_path / "run", "data=recordings", files=tmp_path / "cut.npz", layout=LAYOUT)
    assert metrics["decoded_text"] == "EF"
    assert metrics["itr"] is metrics["dynamic_stopping"]["itr"] is None
    assert any("no ITR" in note for note in metrics["notes"])
