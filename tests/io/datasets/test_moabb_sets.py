import os
import warnings

import mne
import numpy as np
import pytest

from stacnn.io import ReadOptions, select_events
from stacnn.io.datasets import load_moabb
from stacnn.utils.errors import StacnnError


def fake(**settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from moabb.datasets.fake import FakeDataset

        return FakeDataset(
            ["Target", "NonTarget"], n_subjects=2, duration=20, n_events=10, **settings
        )


def test_the_fake_set_opens_by_name(tmp_path):
    before = os.environ.get("MNE_DATA")
    runs = load_moabb("FakeDataset", 2, tmp_path)
    labels = [tuple(run.events[["subject", "session"]].iloc[0]) for run in runs]
    assert labels == [("2", "0"), ("2", "0"), ("2", "1"), ("2", "1")]
    assert all(run.simulated for run in runs)
    assert os.environ.get("MNE_DATA") == before


@pytest.mark.parametrize("start", [0, 0.25])
def test_flashes_lie_on_the_triggers_whatever_the_default_window(tmp_path, start):
    source = fake(paradigm="p300")
    source.interval = [start, 1]
    run = select_events(load_moabb(source, None, tmp_path)[-1], ReadOptions())
    triggers = mne.find_events(run.signal, verbose="error")
    np.testing.assert_allclose(run.events["onset"] * 128, triggers[:, 0], atol=0.01)
    assert run.events["label"].tolist() == (triggers[:, 2] == source.event_id["Target"]).tolist()


def test_mistakes(tmp_path):
    with pytest.raises(StacnnError, match="Did you mean 'FakeDataset'"):
        load_moabb("FakeDatset", 1, tmp_path)
    with pytest.raises(StacnnError, match="not a P300 set"):
        load_moabb(fake(paradigm="imagery"), 1, tmp_path)
    with pytest.raises(StacnnError, match="has 1, 2; got 3"):
        load_moabb(fake(paradigm="p300"), 3, tmp_path)


def test_the_n2pc_set_is_left_to_its_own_reader(tmp_path):
    # A stand-in under the set's name, so that nothing could be downloaded.
    with pytest.raises(StacnnError, match=r"one event for each trial.*data=bnci2020_002"):
        load_moabb(type("BNCI2020_002", (), {})(), 1, tmp_path)
