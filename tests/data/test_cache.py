from dataclasses import replace

import numpy as np
import pytest

from stacnn.data.load import make_epochs
from stacnn.preprocessing import prepare
from tests.planted import SETTINGS, speller


@pytest.fixture
def cuts(monkeypatch):
    calls, original = [], prepare.cut_continuous
    monkeypatch.setattr(prepare, "cut_continuous", lambda *a: calls.append(1) or original(*a))
    return calls


def test_the_key_is_the_signal_the_onsets_and_the_settings(tmp_path, cuts):
    recording = speller()
    first = make_epochs([recording], SETTINGS, tmp_path)[0]
    recording.file, recording.events["label"] = "renamed", 1 - recording.events["label"]
    again = make_epochs([recording], SETTINGS, tmp_path)[0]
    assert len(cuts) == 1
    np.testing.assert_array_equal(again.X, first.X)
    np.testing.assert_array_equal(again.y, 1 - first.y)

    make_epochs([recording], replace(SETTINGS, h_freq=10.0), tmp_path)
    recording.signal._data[2, 500] += 1e-6
    make_epochs([recording], SETTINGS, tmp_path)
    recording.events["onset"] += 0.02
    make_epochs([recording], SETTINGS, tmp_path)
    assert len(cuts) == 4


@pytest.mark.parametrize("damage", [lambda b: b[:900], lambda b: b[:900] + b"!!" + b[902:]])
def test_a_damaged_entry_is_rebuilt(tmp_path, cuts, damage):
    first = make_epochs([speller()], SETTINGS, tmp_path)[0]
    [entry] = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    for _ in range(2):
        np.testing.assert_array_equal(make_epochs([speller()], SETTINGS, tmp_path)[0].X, first.X)
    assert len(cuts) == 2


def test_a_cache_that_cannot_be_written_costs_nothing_else(tmp_path):
    (tmp_path / "file").touch()
    assert len(make_epochs([speller()], SETTINGS, tmp_path / "file" / "cache")[0]) == 144
