"""Recordings of several caps and labs, and more of them than stay in memory."""

import gc
import pickle
from dataclasses import replace

import numpy as np
import pytest

from stacnn.data import shelf, store
from stacnn.data.load import make_epochs
from stacnn.data.splits import holdout_split
from stacnn.run.api import spec_of
from stacnn.run.plan import make_datamodule
from stacnn.utils.errors import StacnnError
from tests.planted import SETTINGS, oddball, save

CAPS = {"small": ["Pz", "CZ", "T7"], "large": ["Fz", "Cz", "Pz", "Oz"]}


def with_cap(names, seed=0):
    recording = oddball(text="AB", seed=seed)
    raw = recording.signal.pick(range(len(names)))
    raw.rename_channels({old: f"_{old}" for old in raw.ch_names})
    raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)))
    return recording


def stored_epochs(path, seed, names=("A", "B"), n_times=20, sfreq=40.0):
    X = np.random.default_rng(seed).standard_normal((60, len(names), n_times))
    y = np.resize(["odd", "even", "even", "pause"], 60)
    np.savez(path, X=X, y=y, sfreq=sfreq, tmin=0.0, ch_names=names)
    return str(path)


def load(**data):
    return make_datamodule(spec_of(model="auto", data=data)).load()


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_files_does_not_decide_the_channels(order):
    recordings = [with_cap(names, seed) for seed, names in enumerate(CAPS.values())][::order]
    shared, summary = make_epochs(recordings, SETTINGS)
    assert shared.channels.names == ["Pz", "CZ"]
    assert "planted 1 loses 2 of its 4 channels, which others lack: Fz, Oz" in str(summary.notes)

    union, summary = make_epochs(recordings, replace(SETTINGS, channels="union"))
    assert union.channels.names == ["Fz", "Cz", "Pz", "Oz", "T7"]
    assert "planted 0 lacks 2 of the 5 channels: Fz, Oz." in summary.notes
    assert [union.lacking[index] for index in (0, 1)][::order] == [(0, 3), (4,)]
    np.testing.assert_array_equal(union.X[:, [2, 1]], shared.X)


def test_caps_with_nothing_in_common_are_told_the_ways_out():
    with pytest.raises(StacnnError, match=r"data.rename.*data.channels=union"):
        make_epochs([with_cap(["Fz"]), with_cap(["Oz"], 1)], SETTINGS)


@pytest.fixture
def labs(tmp_path):
    cut = {"files": stored_epochs(tmp_path / "cut.npz", 0), "rename": ["Cz", "T8"]}
    raw = {"files": str(save(oddball(text="AB"), tmp_path / "whole_raw.fif"))}
    return {"cut": cut | {"target": "odd", "nontarget": "even"}, "raw": raw}


def test_each_source_is_read_by_its_own_keys(labs):
    loaded = load(sources=labs)
    epochs, notes = loaded.epochs, " ".join(loaded.summary.notes)
    assert epochs.table.groupby("subject").size().to_dict() == {"cut/1": 45, "raw/1": 48}
    assert epochs.channels.names == ["Fz", "Cz", "Pz", "Oz", "T8"]
    assert "as the epochs hold no more in cut" in notes
    assert "Source cut lacks 3 of the 5 channels: Fz, Pz, Oz" in notes
    alone = load(**labs["raw"], tmax=epochs.settings.tmax).epochs
    np.testing.assert_array_equal(epochs.X[45:, :4], alone.X)
    assert load(sources=labs, channels=["T8", "Pz"]).epochs.channels.names == ["T8", "Pz"]


def test_a_source_without_a_test_part_is_divided_by_time(labs, tmp_path):
    labs["cut"]["test_files"] = stored_epochs(tmp_path / "later.npz", 1)
    epochs = load(sources=labs).epochs
    test = holdout_split(epochs, np.arange(len(epochs)), 0.75)[1]
    assert epochs.table.iloc[test].groupby("source").size().to_dict() == {"cut": 45, "raw": 12}


@pytest.mark.parametrize(
    ("own", "common", "words"),
    [
        ({"target": "none"}, {}, "Source cut: data.sources.cut.target=none matches no event"),
        ({"taget": 1}, {}, "Did you mean 'target'"),
        ({"sfreq": 100}, {}, "Set data.sfreq"),
        ({}, {"files": "x.edf"}, "cannot be used together"),
        ({}, {"channels": ["Cz", "Pzz"]}, "no source has. Did you mean 'Pz'"),
        ({}, {"channels": ["Pz"]}, "Source cut has none of data.channels"),
    ],
)
def test_a_mistake_names_the_source(labs, own, common, words):
    with pytest.raises(StacnnError, match=words):
        load(sources=labs | {"cut": labs["cut"] | own}, **common)


def test_one_person_cannot_be_in_two_sources(labs):
    with pytest.raises(StacnnError, match="one person would count as two"):
        load(sources=labs | {"again": labs["raw"]})


@pytest.fixture
def on_disk(monkeypatch):
    def use():
        monkeypatch.setattr(shelf, "MOST_KEPT", 0)
        monkeypatch.setattr(store, "MOST_IN_MEMORY", 0)

    return use


def test_epochs_on_disk_are_those_in_memory(labs, on_disk, tmp_path):
    more = [stored_epochs(tmp_path / f"{seed}.npz", seed) for seed in (1, 2)]
    labs["cut"] |= {"files": more, "offset": 0.05}
    expected = load(sources=labs, cache=False)
    on_disk()
    found = load(sources=labs, cache=str(tmp_path / "cache"))
    assert sum(isinstance(one, shelf.Shelved) for one in found.recordings) == 2
    assert found.epochs.table.equals(expected.epochs.table)
    assert found.summary.notes == expected.summary.notes
    np.testing.assert_array_equal(found.epochs.X, expected.epochs.X)

    message = pickle.dumps(found.epochs.store)
    assert len(message) < 1000
    np.testing.assert_array_equal(pickle.loads(message)[[5, 2]], expected.epochs.X[[5, 2]])
    del found
    gc.collect()
    assert not list((tmp_path / "cache").glob("*.run-epochs*"))


def test_a_killed_runs_file_is_removed_and_a_running_ones_is_kept(tmp_path):
    running = store.EpochFile(tmp_path, (2, 3))
    (abandoned := tmp_path / "killed.run-epochs").touch()
    store.EpochFile(tmp_path, (2, 3))
    assert running.path.exists()
    assert not abandoned.exists()
