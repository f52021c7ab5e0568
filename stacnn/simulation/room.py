"""The magnetic noise of a shielded room."""

import mne
import numpy as np

from stacnn.simulation import waves

_FIELD = 1.5e-12  # tesla per root hertz at 1 Hz, several times the brain's
_MAINS = 50.0
_DISTANCE = 1.0  # metres over which the field changes by its own size
# A field without sources nearby has a symmetric gradient of zero trace: five degrees of freedom.
_GRADIENTS = np.array(
    [
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[1, 0, 0], [0, 0, 0], [0, 0, -1]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    ]
)


def room_noise(info: mne.Info, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Return tesla (channels, samples): drifts and mains hum on all magnetic sensors."""
    magnetic = np.isin(info.get_channel_types(), ("mag", "ref_meg"))
    places = np.array([channel["loc"] for channel in info["chs"]])[magnetic]
    position, normal = places[:, :3], places[:, 9:]
    gains = np.zeros((len(magnetic), 3 + len(_GRADIENTS)))
    slopes = np.einsum("si,gij,sj->sg", normal, _GRADIENTS, position) / _DISTANCE
    gains[magnetic] = _FIELD * np.c_[normal, slopes]

    drift, hum = waves.power_law(1.5), waves.peak(_MAINS, 0.05)
    shape = (gains.shape[1], samples)
    return gains @ waves.noise(lambda f: drift(f) + hum(f), shape, info["sfreq"], rng)
