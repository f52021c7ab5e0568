"""The power member: changes in rhythms, which need not be locked to the stimulus."""

import numpy as np
import torch
from scipy.signal.windows import tukey
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.blda import BLDA
from stacnn.layers.linalg import channel_covariance, check_not_flat, in_chunks, inv_sqrtm, whitener
from stacnn.layers.tangent import for_reference, riemannian_mean, tangent_vectors
from stacnn.models.base import ClosedForm, to_logits

_BANDS = ((1, 8), (8, 14), (14, 30))  # Hz
_COMPONENTS = 8
_SHRINKAGE = 0.05


class BandPower(ClosedForm):
    """BLDA on each band's covariance of the main principal components, in a tangent space.

    Where power tells nothing, BLDA shrinks the scores to zero.
    """

    fourier: Tensor
    filters: Tensor
    inverse_roots: Tensor
    gain: Tensor

    def __init__(self, n_channels: int, n_times: int, sfreq: float) -> None:
        super().__init__()
        frequencies = np.fft.rfftfreq(n_times, 1 / sfreq)
        waves = np.fft.rfft(np.diag(tukey(n_times + 2, 0.3)[1:-1]))
        bands = [waves * ((low <= frequencies) & (frequencies < high)) for low, high in _BANDS]
        fourier = np.stack([np.hstack([band.real, band.imag]) for band in bands]) / n_times
        self.register_buffer("fourier", torch.from_numpy(fourier).float(), persistent=False)
        self.register_buffer("filters", torch.zeros(1, n_channels))
        self.register_buffer("inverse_roots", torch.ones(len(_BANDS), 1, 1))
        self.register_buffer("gain", torch.zeros(()))
        self.blda = BLDA(len(_BANDS))

    @torch.no_grad()
    def fit(self, data: FitData) -> None:
        covariance = channel_covariance(data.X)
        check_not_flat(covariance)
        self.filters = whitener(covariance).T[:_COMPONENTS].to(self.filters).contiguous()
        covariances = self._covariances(for_reference(data.X))
        references = torch.stack([riemannian_mean(band) for band in covariances.unbind(1)])
        self.inverse_roots = inv_sqrtm(references).to(self.inverse_roots)
        self.blda.fit(in_chunks(self._features, data.X), data.y)
        # This turns BLDA's regression into a log-likelihood ratio.
        share = data.y.double().mean()
        self.gain.copy_(self.blda.beta / (share * (1 - share)))

    def _covariances(self, x: Tensor) -> Tensor:
        spectra = ((self.filters @ x)[:, None] @ self.fourier).double()
        level = spectra.square().sum(3, keepdim=True).mean(2, keepdim=True)
        identity = torch.eye(len(self.filters), dtype=level.dtype, device=level.device)
        return spectra @ spectra.mT + (_SHRINKAGE * level + 1e-6) * identity

    def _features(self, x: Tensor) -> Tensor:
        return tangent_vectors(self._covariances(x), self.inverse_roots.double()).flatten(1)

    def forward(self, x: Tensor) -> Tensor:
        return to_logits(self.gain * self.blda(self._features(x)))
