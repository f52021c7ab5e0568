"""xDAWN spatial filters and Bayesian LDA."""

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.linalg import channel_covariance, generalised_eigh, shrink, signal_basis
from stacnn.layers.overlap import overlap_counts, separate_responses
from stacnn.models.filtered_blda import FilteredBLDA
from stacnn.utils.errors import check_choice, check_range


class XdawnBLDA(FilteredBLDA):
    """xDAWN spatial filters (Rivet et al. 2009), then Bayesian LDA.

    The filters give the target response the largest share of the signal.

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    sfreq : float
        Its rate in Hz.
    n_filters : int
        How many filters' outputs are classified.
    gamma : float
        Shrinks both matrices of that ratio, as equation 4 of Ferracuti et al. (2020) does.
    correct_overlap : bool
        Estimate the response by least squares from the onsets. Not with a baseline.
    contrast : bool
        Model both classes and enhance their difference. Otherwise non-targets count as noise.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        sfreq: float = 32.0,
        n_filters: int = 2,
        gamma: float = 0.0,
        correct_overlap: bool = True,
        contrast: bool = False,
    ) -> None:
        super().__init__(n_channels, n_times)
        check_range("model.n_filters", n_filters, 1, integer=True)
        check_range("model.gamma", gamma, 0, 0.999)
        check_choice("model.correct_overlap", correct_overlap, (True, False))
        check_choice("model.contrast", contrast, (True, False))
        self.sfreq, self.n_filters, self.contrast = sfreq, n_filters, contrast
        self.gamma, self.correct_overlap = gamma, correct_overlap

    def find_filters(self, data: FitData) -> Tensor:
        n_epochs, _, n_times = data.X.shape
        if self.correct_overlap:
            counts = overlap_counts(data.onsets * self.sfreq, data.y, n_times)
        else:
            counts = data.y.bincount().repeat_interleave(n_times).double().diag()
        if self.contrast:
            response = separate_responses(data.X, data.y, counts).diff(dim=0)[0]
        else:
            # Non-targets count as noise, so their overlap with targets is left out of the model.
            counts[:n_times, n_times:] = counts[n_times:, :n_times] = 0
            response = separate_responses(data.X, data.y, counts)[1]
        evoked = response @ counts[n_times:, n_times:] @ response.T
        signal = channel_covariance(data.X)
        # Shrinking gives an empty direction a ratio of its own, which could win. Leave those out.
        basis = signal_basis(signal)
        evoked, signal = (
            basis.T @ shrink(matrix, self.gamma) @ basis
            for matrix in (evoked / (n_epochs * n_times), signal)
        )
        filters = basis @ generalised_eigh(evoked, signal)[1][:, : self.n_filters]
        return torch.nn.functional.normalize(filters.T)
