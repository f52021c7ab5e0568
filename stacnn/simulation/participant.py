"""One simulated person under one set of sensors."""

import zlib
from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from stacnn.simulation import waves
from stacnn.simulation.components import Component, Dipoles, Events
from stacnn.simulation.eyes import eye_movements, eye_patterns, glances, reaction_times
from stacnn.simulation.head import CORTEX, lead_field, unit
from stacnn.simulation.room import room_noise
from stacnn.utils.electrodes import electrode_directions
from stacnn.utils.errors import check_range

_BACKGROUND_DIPOLES = 300
_BACKGROUND = 3.0  # nAm per root hertz at 1 Hz, for each dipole
_ALPHA = 22.0  # nAm
_ALPHA_SOURCES = [Dipoles({name: 1.0}, 0.6) for name in ("O1", "O2", "POz", "P3", "P4")]
_SENSOR_NOISE = {"eeg": 0.9e-6, "eog": 0.9e-6, "mag": 25e-15, "ref_meg": 10e-15}  # as above
_LATENCY_JITTER = 0.06  # between stimuli, as a share of the latency
_AMPLITUDE_JITTER = 0.3


def subject_generators(paradigm: str, subject: int) -> list[np.random.Generator]:
    """Return the generators of a subject's traits, order of stimuli and noise."""
    check_range("data.subject", subject, 0, integer=True)
    return np.random.default_rng([zlib.crc32(paradigm.encode()), subject]).spawn(3)


class Participant:
    """Draws a person's anatomy and traits from `rng`; they do not depend on the sensors.

    Parameters
    ----------
    info : mne.Info
        The sensors, with their positions and rate.
    reference : str
        The electrode that EEG is measured against.
    components : sequence of Component
        What the stimuli evoke.
    rng : numpy.random.Generator
    """

    def __init__(
        self,
        info: mne.Info,
        reference: str,
        components: Sequence[Component],
        rng: np.random.Generator,
    ) -> None:
        self.info, self.components = info, components
        self.strengths = rng.lognormal(0, 0.2) * rng.lognormal(0, 0.2, len(components))
        self.slowness = rng.normal(1, 0.05)
        self.alpha = _ALPHA * rng.lognormal(0, 0.3)
        self.alpha_frequency = rng.uniform(9, 11.5)
        self.exponent = rng.uniform(1.0, 1.3)
        self.blink_rate = rng.uniform(3, 10) / 60

        sources = [component.source for component in components] + _ALPHA_SOURCES
        distinct = [source for i, source in enumerate(sources) if source not in sources[:i]]
        dipoles = [_place(source, rng) for source in distinct] + [_scatter(rng)]
        positions, moments = (np.concatenate(part) for part in zip(*dipoles, strict=True))
        gains = np.einsum("cdi,di->cd", lead_field(info, reference, positions), moments)
        *own, background = np.split(gains, np.cumsum([len(s.under) for s in distinct]), axis=1)
        patterns = np.array([own[distinct.index(source)].sum(axis=1) for source in sources]).T
        self.patterns = np.c_[patterns, eye_patterns(info, reference)]
        self.sensor_noise = np.array([_SENSOR_NOISE[kind] for kind in info.get_channel_types()])
        # Gaussian dipoles of one spectrum need only as many time courses as there are channels.
        relative = _BACKGROUND * background / self.sensor_noise[:, None]
        self.mixing = np.linalg.cholesky(relative @ relative.T + np.eye(len(relative)))

    def change_day(self, rng: np.random.Generator) -> None:
        self.strengths = self.strengths * rng.lognormal(0, 0.1, len(self.strengths))
        self.slowness += rng.normal(0, 0.02)
        self.alpha *= rng.lognormal(0, 0.2)

    def record(
        self, events: pd.DataFrame, samples: int, noise: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Return volts and tesla (channels, samples). `noise` scales all but the responses."""
        sfreq, shape = self.info["sfreq"], (len(self.patterns), samples)
        rhythm = waves.peak(self.alpha_frequency, 0.7)
        alpha = self.alpha * waves.noise(rhythm, (len(_ALPHA_SOURCES), samples), sfreq, rng)
        eyes = eye_movements(events, self.blink_rate, samples, sfreq, rng)
        courses = np.r_[self._responses(events, samples, rng), noise * alpha, noise * eyes]

        ongoing = self.mixing.astype(np.float32) @ waves.noise(
            waves.power_law(self.exponent), shape, sfreq, rng
        )
        ongoing *= np.exp(0.15 * waves.noise(waves.peak(0, 0.05), (1, samples), sfreq, rng))
        ongoing += rng.standard_normal(shape, np.float32) * np.float32(0.2 * np.sqrt(sfreq / 2))
        ongoing *= (noise * self.sensor_noise[:, None]).astype(np.float32)
        signal = self.patterns @ courses
        signal += ongoing
        if "mag" in self.info.get_channel_types():
            signal += noise * room_noise(self.info, samples, rng)
        return signal

    def evoke(
        self, events: Events, samples: int, noise: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Return only what the stimuli add to `record`: the responses and the glances."""
        strayed = glances(events, reaction_times(events, rng), samples, self.info["sfreq"], rng)
        evoked = self.patterns[:, : len(self.components)] @ self._responses(events, samples, rng)
        return evoked + np.outer(self.patterns[:, -2], noise * strayed)

    def _responses(self, events: Events, samples: int, rng: np.random.Generator) -> np.ndarray:
        courses = np.zeros((len(self.components), samples))
        onsets = np.asarray(events["onset"])
        delays = self.slowness * rng.normal(1, _LATENCY_JITTER, len(onsets))
        for row, wave in enumerate(self.components):
            peaks = onsets + wave.latency * delays
            heights = wave.moment * self.strengths[row] * wave.drive(events)
            heights *= rng.normal(1, _AMPLITUDE_JITTER, len(onsets))
            courses[row] = waves.bumps(peaks, heights, wave.width, samples, self.info["sfreq"])
        return courses


def _place(source: Dipoles, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return a source's positions and moments, which differ a little from head to head."""
    shape = (len(source.under), 3)
    radial = unit(electrode_directions(source.under) + rng.normal(0, 0.07, shape))
    forward = np.array([0, 1, 1])
    tangent = unit(forward - (radial @ forward)[:, None] * radial)
    tilted = np.cos(source.tilt) * radial + np.sin(source.tilt) * tangent
    strengths = np.array([*source.under.values()])[:, None]
    return source.radius * radial, strengths * unit(tilted + rng.normal(0, 0.15, shape))


def _scatter(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions and moments of the ongoing activity, all over the cortex."""
    radial = unit(rng.normal(size=(_BACKGROUND_DIPOLES, 3)))
    radial[:, 2] = np.where(radial[:, 2] < -0.3, -radial[:, 2], radial[:, 2])
    radii = rng.uniform(0.4, CORTEX, (_BACKGROUND_DIPOLES, 1))
    return radii * radial, unit(radial + rng.normal(0, 0.7, radial.shape))
