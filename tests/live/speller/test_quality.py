import numpy as np
import pytest

from stacnn.live.signal import SignalInfo
from stacnn.live.speller.quality import SignalCheck, display_delay
from stacnn.utils.errors import StacnnError


def test_each_fault_gets_its_verdict():
    times = np.arange(1000) / 250
    alpha = 10 * np.sqrt(2) * np.sin(2 * np.pi * 10.3 * times)
    microvolts = {
        "Cz": alpha + 30_000,  # an amplifier without a high-pass
        "Fp1": alpha + 200 * np.exp(-0.5 * ((times - 2) / 0.06) ** 2),  # a blink
        "T7": np.full(1000, 187_500.0),
        "T8": 12 * alpha,
        "Oz": alpha + 150 * np.sin(2 * np.pi * 60 * times),
        "E6": np.where(times > 3, np.nan, alpha),
        "O1": np.random.default_rng(0).normal(0, 500, 1000),  # at 50 Hz too, but no hum
        "O2": np.where(times > 2.9, 0, alpha),
        "light": alpha,
    }
    check = SignalCheck(SignalInfo("cap", list(microvolts), ["eeg"] * 8 + ["misc"], 250.0))
    assert check.readings() == []
    for chunk in np.array_split(1e-6 * np.array(list(microvolts.values())), 7, axis=1):
        check.push(chunk)
    readings = check.readings()
    assert [one["verdict"] for one in readings] == [
        "good",
        "good",
        "flat",
        "noisy",
        "mains",
        "missing",
        "noisy",
        "flat",
    ]
    assert check.dead_channels() == ["T7", "E6", "O2"]
    # The median of a sine is its root mean square, and is scaled as for Gaussian noise.
    assert readings[0]["amplitude"] == pytest.approx(14.8, abs=0.5)
    places = {one["name"]: one["place"] for one in check.channels()}
    assert places["E6"] is None
    assert places["Cz"] == pytest.approx([0, 0], abs=0.01)
    assert places["T7"][0] < -0.7
    assert places["Oz"][1] < -0.7


def photodiode(onsets, delay, sfreq, rng, height=1.0):
    times = np.arange(int((onsets[-1] + 1) * sfreq)) / sfreq
    since = times[:, None] - onsets - delay
    lit = (since / 0.008 + 0.5).clip(0, 1) - ((since - 0.05) / 0.008 + 0.5).clip(0, 1)
    return 3 + height * lit.sum(axis=1) + rng.normal(0, 0.02, len(times))


@pytest.mark.parametrize(("delay", "height"), [(0.0312, 1), (0.12, -40), (-0.02, 1)])
def test_the_photodiode_gives_the_delay_between_samples(delay, height):
    rng = np.random.default_rng(0)
    onsets = np.round(rng.uniform(0.4, 0.5, 30).cumsum() * 250) / 250
    found = display_delay(photodiode(onsets, delay, 250, rng, height), 250, onsets)
    assert found.offset == pytest.approx(delay, abs=0.0005)
    assert found.jitter < 0.001


@pytest.mark.parametrize("fault", ["dark", "flat", "nan", "slipped off"])
def test_a_photodiode_that_sees_nothing_gives_no_offset(fault):
    rng, onsets = np.random.default_rng(0), 0.45 * np.arange(1, 31)
    light = photodiode(onsets, 0.03, 250, rng, height=fault != "dark")
    if fault != "dark":
        light[2400 * (fault == "slipped off") :] = np.nan if fault == "nan" else 3.0
    with pytest.raises(StacnnError, match=r"saw \d+ of 30 flashes"):
        display_delay(light, 250, onsets)
