"""Bayesian LDA on one channel."""

from collections.abc import Sequence

import torch
from torch import Tensor

from stacnn.data.fitdata import FitData
from stacnn.layers.blda import BLDA
from stacnn.layers.linalg import check_not_flat
from stacnn.models.filtered_blda import FilteredBLDA
from stacnn.utils.electrodes import find_names
from stacnn.utils.errors import StacnnError, suggest


class ChannelBLDA(FilteredBLDA):
    """Bayesian LDA on one electrode, the baseline of Ferracuti et al. (2020).

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    ch_names : sequence of str
        The channels' names, which are compared without regard to case or trailing dots.
    channel : str, optional
        By default FCz, else Cz, else the channel whose training epochs give the highest evidence.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        ch_names: Sequence[str] = (),
        channel: str | None = None,
    ) -> None:
        super().__init__(n_channels, n_times)
        self.channel = channel
        wanted = ["FCz", "Cz"] if channel is None else [channel]
        self.named = [at for at in find_names(wanted, ch_names) if at is not None]
        if channel is not None and not self.named:
            raise StacnnError(
                f"model.channel is {channel!r}, but the channels are {', '.join(ch_names)}."
                f"{suggest(channel, ch_names)} Name one of them, or set model.channel=null to "
                "have one chosen."
            )

    def find_filters(self, data: FitData) -> Tensor:
        X = data.X
        variances = X.var((0, 2))
        usable = [index for index in self.named if variances[index] > 0]
        if usable:
            best = usable[0]
        elif self.channel is not None:
            raise StacnnError(
                f"model.channel is {self.channel!r}, which is flat in the training epochs. "
                "Name another, or set model.channel=null to have one chosen."
            )
        else:
            check_not_flat(variances)
            live = variances.nonzero()[:, 0].tolist()
            best = max(live, key=lambda index: float(BLDA.log_evidence(X[:, index], data.y)))
        return torch.eye(X.shape[1])[best, None]
