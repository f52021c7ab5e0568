"""Time courses: noise with a given spectrum, and waves at given moments."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

Spectrum = Callable[[np.ndarray], np.ndarray]


def power_law(exponent: float, knee: float = 0.3) -> Spectrum:
    """Power that falls as 1/f**exponent above `knee` Hz, and is 1 near 1 Hz."""
    return lambda frequencies: (knee**2 + frequencies**2) ** (-exponent / 2)


def peak(centre: float, width: float) -> Spectrum:
    """A rhythm of unit variance that waxes and wanes."""
    height = 1 / (width * np.sqrt(2 * np.pi))
    return lambda frequencies: height * np.exp(-0.5 * ((frequencies - centre) / width) ** 2)


def noise(
    spectrum: Spectrum, shape: tuple[int, int], sfreq: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw independent rows with this one-sided power density, whatever the sampling rate."""
    rows, samples = shape
    length = fft.next_fast_len(samples, real=True)
    frequencies = fft.rfftfreq(length, 1 / sfreq)
    draws = rng.standard_normal((rows, 2 * len(frequencies)), np.float32).view(np.complex64)
    draws *= np.sqrt(spectrum(frequencies) * length * sfreq / 4).astype(np.float32)
    return fft.irfft(draws, length)[:, :samples]


def bumps(
    centres: np.ndarray, heights: ArrayLike, width: float, samples: int, sfreq: float
) -> np.ndarray:
    """Sum Gaussian waves, which may overlap and peak between samples. Times are seconds."""
    reach = int(np.ceil(4 * width * sfreq))
    index = np.round(centres * sfreq).astype(int)[:, None] + np.arange(-reach, reach + 1)
    shapes = np.exp(-0.5 * ((index / sfreq - centres[:, None]) / width) ** 2)
    inside = (index >= 0) & (index < samples)
    values = np.reshape(heights, (-1, 1)) * shapes
    return np.bincount(index[inside], values[inside], samples).astype(float)


def steps(times: np.ndarray, heights: np.ndarray, samples: int, sfreq: float) -> np.ndarray:
    """Sum steps that take about as long as a saccade."""
    width = 0.012
    return np.cumsum(bumps(times, heights, width, samples, sfreq)) / (
        width * sfreq * np.sqrt(2 * np.pi)
    )
