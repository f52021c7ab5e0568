"""Blinks and gaze shifts."""

import mne
import numpy as np
import pandas as pd

from stacnn.simulation import waves
from stacnn.simulation.components import Events
from stacnn.simulation.head import lead_field

_EYES = np.array([[-0.3, 0.74, -0.03], [0.3, 0.74, -0.03]])
_VOLTS_PER_DEGREE = 12e-6
_BLINK = 18.0  # deflects the vertical EOG like a gaze shift of so many degrees
_REACTION = 0.2  # seconds
_GLANCE = 0.25  # degrees, on average, towards a target that should be attended covertly


def eye_patterns(info: mne.Info, reference: str) -> np.ndarray:
    """Return what the channels show (channels, 2) for one degree to the right and upwards."""
    eog = mne.create_info(["hEOG", "vEOG"], info["sfreq"], "eog")
    on_eog, on_all = (lead_field(i, reference, _EYES).sum(axis=1)[:, [0, 2]] for i in (eog, info))
    return on_all * _VOLTS_PER_DEGREE / np.diag(on_eog)


def eye_movements(
    events: pd.DataFrame, blink_rate: float, samples: int, sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """Return degrees (2, samples) to the right and upwards, a blink counting as upwards."""
    gaze = np.zeros((2, samples))
    reactions = reaction_times(events, rng)
    if "angle" in events:
        blinks = reactions[events["marker"] == "blink"] + _REACTION
        for row, column in enumerate(("angle", "elevation")):
            gaze[row] = waves.steps(reactions, events[column].to_numpy(), samples, sfreq)
    else:
        duration = samples / sfreq
        blinks = rng.uniform(0, duration, rng.poisson(blink_rate * duration))
        gaze += 0.3 * waves.noise(waves.power_law(2), (2, samples), sfreq, rng)
    gaze[0] += glances(events, reactions, samples, sfreq, rng)
    heights = _BLINK * rng.lognormal(0, 0.2, len(blinks))
    gaze[1] += waves.bumps(blinks, heights, 0.06, samples, sfreq)
    return gaze


def reaction_times(events: Events, rng: np.random.Generator) -> np.ndarray:
    """Return the seconds at which the eyes begin to answer each stimulus."""
    onsets = np.asarray(events["onset"])
    return onsets + _REACTION + rng.normal(0, 0.02, len(onsets))


def glances(
    events: Events,
    reactions: np.ndarray,
    samples: int,
    sfreq: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return degrees (samples,) to the right by which the eyes stray to a lateral target."""
    if "target_side" not in events:
        return np.zeros(samples)
    towards = np.select([events["target_side"] == side for side in ("right", "left")], [1, -1])
    angles = towards * rng.exponential(_GLANCE, len(reactions))
    return waves.bumps(reactions + _REACTION, angles, 0.1, samples, sfreq)
