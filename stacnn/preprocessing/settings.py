"""The preprocessing keys of the `data` config."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stacnn.utils.errors import StacnnError, check_choice, check_range
from stacnn.utils.options import as_list, check_flag

MODALITIES = {
    "auto": ("eeg", "mag", "grad"),
    "eeg": ("eeg",),
    "meg": ("mag", "grad"),
    "both": ("eeg", "mag", "grad"),
    "eog": ("eog",),
}
# The unit in which people think of each sensor type, and its size in SI.
UNITS = {
    "eeg": ("µV", 1e-6),
    "eog": ("µV", 1e-6),
    "mag": ("fT", 1e-15),
    "grad": ("fT/cm", 1e-13),
    "ref_meg": ("fT", 1e-15),
}


@dataclass(frozen=True)
class Preprocessing:
    modality: str = "auto"
    channels: Any = None
    exclude: Any = None
    reference: Any = "none"
    l_freq: float | None = 0.5
    h_freq: float | None = 24.0
    filter_order: int = 4
    sfreq: float = 128.0
    tmin: float = 0.0
    tmax: float = 0.8
    baseline: Any = None
    reject: Any = None
    align: bool = False
    denoise_meg: bool = True
    ica: bool = False
    clip: float | None = None
    causal: bool = False

    def __post_init__(self) -> None:
        check_choice("data.modality", self.modality, MODALITIES)
        check_range("data.filter_order", self.filter_order, 1, 16, integer=True)
        check_range("data.sfreq", self.sfreq, 0, 100_000, exclusive=True)
        for name in ("tmin", "tmax"):
            check_range(f"data.{name} (in seconds)", getattr(self, name), -60, 60)
        for name in ("l_freq", "h_freq", "clip"):
            if getattr(self, name) is not None:
                check_range(f"data.{name}", getattr(self, name), 0)
        for name in ("align", "denoise_meg", "ica", "causal"):
            check_flag(f"data.{name}", getattr(self, name))
        for kind, limit in self.limits.items():
            check_choice("A key of data.reject", kind, UNITS)
            check_range("data.reject", limit, 0, exclusive=True)
        if self.n_times < 1:  # one is for ERPClassifier in a sliding estimator
            self.check_window()
        if self.l_freq and self.l_freq >= (top := min(self.h_freq or np.inf, self.alias_limit)):
            raise StacnnError(
                f"data.l_freq={self.l_freq} must lie below {top:g} Hz, the upper edge that "
                f"data.h_freq={self.h_freq} and data.sfreq={self.sfreq} leave."
            )
        self._check_baseline()

    def check_window(self) -> None:
        """Refuse a window that holds no wave."""
        if self.n_times < 2:
            raise StacnnError(
                f"The window from data.tmin={self.tmin} to data.tmax={self.tmax} s holds fewer "
                f"than two samples at data.sfreq={self.sfreq}. Widen it."
            )

    def _check_baseline(self) -> None:
        if self.baseline is None:
            return
        ends = as_list(self.baseline)
        for end in ends:
            if end is not None:
                check_range("data.baseline (in seconds)", end, -60, 60)
        if len(ends) != 2 or self.baseline_window[0] >= self.baseline_window[1]:
            raise StacnnError(
                "data.baseline must be a start and a later end in seconds, such as [-0.2,0]; "
                f"got {self.baseline}."
            )

    @property
    def n_times(self) -> int:
        return round((self.tmax - self.tmin) * self.sfreq)

    @property
    def times(self) -> np.ndarray:
        return self.tmin + np.arange(self.n_times) / self.sfreq

    @property
    def alias_limit(self) -> float:
        """The highest cut-off with which a signal is brought down to `sfreq`."""
        return 0.45 * self.sfreq

    @property
    def baseline_window(self) -> tuple[float, float]:
        start, end = self.baseline
        return self.tmin if start is None else start, self.times[-1] if end is None else end

    @property
    def span(self) -> tuple[float, float]:
        """The first and last time, from the onset, that an epoch draws on."""
        ends = [self.tmin, self.times[-1], *(self.baseline_window if self.baseline else ())]
        return float(min(ends)), float(max(ends))

    @property
    def limits(self) -> dict[str, float]:
        """Peak-to-peak limits by sensor type."""
        if isinstance(self.reject, dict):
            return self.reject
        return {} if self.reject is None else dict.fromkeys(MODALITIES[self.modality], self.reject)
