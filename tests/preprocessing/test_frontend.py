from dataclasses import replace

import numpy as np
import pytest
import torch

from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.frontend import FrontEnd
from tests.planted import SETTINGS


def channels_of(types):
    return Channels([str(n) for n in range(len(types))], types, [[np.nan] * 3] * len(types))


def noise(channels):
    return np.random.default_rng(0).standard_normal((200, channels, 24)).astype(np.float32)


@pytest.mark.parametrize("size", [1e-13, 1e-5, 10])
def test_tesla_volts_and_microvolts_come_out_alike(size):
    X = noise(3)
    scaled = (X * size * np.array([1, 5, 0])[:, None]).astype(np.float32)
    result = FrontEnd(channels_of(["eeg"] * 3), SETTINGS).fit(scaled, 0).transform(scaled)
    np.testing.assert_allclose(result[:, :2], X[:, :2], atol=0.2)
    assert not result[:, 2].any()


def test_artefacts_neither_set_the_scale_nor_pass_the_clip():
    X = noise(1)
    X[:3] *= 1e4
    front = FrontEnd(channels_of(["eeg"]), replace(SETTINGS, clip=3.0)).fit(X, 0)
    assert float(front.gain) == pytest.approx(1, abs=0.06)
    assert front.transform(X).abs().max() <= 3


def test_reference_sensors_remove_the_room():
    brain, room = np.split(noise(4) * 1e-13, 2, axis=1)
    X = np.concatenate([brain + np.array([[30, 5], [-8, 20]]) @ room, room], 1).astype(np.float32)
    front = FrontEnd(channels_of(["mag", "mag", "ref_meg", "ref_meg"]), SETTINGS).fit(X, 0)
    np.testing.assert_allclose(front.clean(torch.from_numpy(X)), brain, atol=2e-14)
