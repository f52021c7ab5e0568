"""The part of preprocessing that is learned from training epochs."""

import numpy as np
import torch
from torch import Tensor, nn

from stacnn.preprocessing.channels import Channels
from stacnn.preprocessing.ica import fit_ica
from stacnn.preprocessing.settings import Preprocessing

_MAD_TO_SD = 1.4826
_MOST_VALUES = 200_000  # per channel; more adds nothing to a median or a regression


def robust_scale(values: np.ndarray, types: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the gain (channels, 1) of values; a flat channel's gain is 0."""
    centre = np.median(values, axis=1, keepdims=True)
    spread = _MAD_TO_SD * np.median(np.abs(values - centre), axis=1, keepdims=True)
    # A channel that is zero in most recordings has no median deviation.
    spread = np.maximum(spread, 0.01 * values.std(axis=1, keepdims=True) * (spread == 0))
    # What a reference leaves of its own channel is rounding noise.
    typical = np.array([spread[types == kind].max() for kind in types])[:, None]
    live = spread > 1e-6 * typical
    return centre, live / np.where(live, spread, 1)


class FrontEnd(nn.Module):
    """Cleans, picks, scales and softly clips epochs (batch, channels, times) in SI units.

    Attributes
    ----------
    personal : float | None
        Where each person is also whitened by their own signal, the shrinkage of that whitening.
        See preprocessing/personal.py, which sets `mixing` and `heard`.
    """

    matrix: Tensor
    centre: Tensor
    gain: Tensor
    mixing: Tensor | None

    def __init__(
        self, channels: Channels, settings: Preprocessing, keep: list[int] | None = None
    ) -> None:
        super().__init__()
        self.channels, self.settings = channels, settings
        self.keep = channels.signal if keep is None else keep
        self.removed: list[tuple[str, list[float]]] = []  # by ICA: each reason and pattern
        self.register_buffer("matrix", torch.eye(len(channels.names))[self.keep])
        self.register_buffer("centre", torch.zeros(len(self.keep), 1))
        self.register_buffer("gain", torch.ones(len(self.keep), 1))
        self.register_buffer("mixing", None)
        self.personal: float | None = None
        self.heard: tuple[np.ndarray, ...] = ()  # the present person's epochs; never stored

    @property
    def ch_names(self) -> list[str]:
        return [self.channels.names[index] for index in self.keep]

    @property
    def spread(self) -> np.ndarray:
        """The robust standard deviation in training of each of `channels.names`, or NaN."""
        spread = np.full(len(self.channels.names), np.nan)
        gain = self.gain[:, 0].double().cpu().numpy()
        spread[self.keep] = 1 / np.where((gain > 0) & (self.personal is None), gain, np.nan)
        return spread

    def fit(self, X: np.ndarray, seed: int) -> "FrontEnd":
        sample = X[:: 1 + len(X) * X.shape[2] // _MOST_VALUES].astype(float)
        matrix = self._reference_regression(sample)
        if self.settings.ica:
            matrix = self._ica(matrix.astype(np.float32) @ X, seed) @ matrix
        values = np.tensordot(matrix[self.keep], sample, axes=(1, 1)).reshape(len(self.keep), -1)
        centre, gain = robust_scale(values, np.array(self.channels.types)[self.keep])
        self.matrix.copy_(torch.from_numpy(matrix[self.keep]))
        self.centre.copy_(torch.from_numpy(centre))
        self.gain.copy_(torch.from_numpy(gain))
        return self

    def _reference_regression(self, X: np.ndarray) -> np.ndarray:
        """Return the matrix that takes from each MEG channel what reference sensors predict."""
        types = np.array(self.channels.types)
        matrix = np.eye(len(types))
        references, meg = types == "ref_meg", np.isin(types, ("mag", "grad"))
        if references.any():
            values = X.swapaxes(0, 1).reshape(len(types), -1)
            values = values - values.mean(axis=1, keepdims=True)
            weights = np.linalg.lstsq(values[references].T, values[meg].T, rcond=1e-6)[0]
            matrix[np.ix_(meg, references)] = -weights.T
        return matrix

    def _ica(self, X: np.ndarray, seed: int) -> np.ndarray:
        matrix = np.eye(X.shape[1])
        types = np.array(self.channels.types)
        picks = np.flatnonzero(types == ("eeg" if "eeg" in types else types[0]))
        names = [self.channels.names[index] for index in picks]
        cleaning = fit_ica(X[:, picks], names, self.settings.sfreq, seed)
        matrix[np.ix_(picks, picks)] = cleaning.matrix
        patterns = np.zeros((len(cleaning.reasons), X.shape[1]))
        patterns[:, picks] = cleaning.patterns
        self.removed = list(zip(cleaning.reasons, patterns[:, self.keep].tolist(), strict=True))
        return matrix

    def clean(self, x: Tensor) -> Tensor:
        mixes = self.settings.ica or "ref_meg" in self.channels.types
        return self.matrix @ x if mixes else x[:, self.keep]

    def forward(self, x: Tensor) -> Tensor:
        return self.scale(x, self.centre, self.gain, self.mixing)

    def scale(self, x: Tensor, centre: Tensor, gain: Tensor, mixing: Tensor | None) -> Tensor:
        """Like calling it, with other values, which may be given for each epoch."""
        scaled = (self.clean(x) - centre) * gain
        clip = self.settings.clip
        clipped = clip * torch.tanh(scaled / clip) if clip else scaled
        return clipped if mixing is None else mixing @ clipped

    def transform(self, X: np.ndarray) -> Tensor:
        """Like calling it, with little memory beside the result."""
        result = torch.empty(len(X), len(self.keep), X.shape[2])
        for start in range(0, len(X), 256):
            result[start : start + 256] = self(torch.from_numpy(X[start : start + 256]))
        return result
