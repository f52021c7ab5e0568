"""Kernel sizes from seconds, and checks of a network's sizes."""

from torch import Tensor

from stacnn.utils.errors import StacnnError, check_range


def to_samples(option: str, seconds: float, sfreq: float) -> int:
    check_range(option, seconds, 0, exclusive=True)
    return max(1, round(seconds * sfreq))


def check_counts(**counts: int) -> None:
    for option, count in counts.items():
        check_range(f"model.{option}", count, 1, integer=True)


def check_epochs(x: Tensor, n_channels: int, n_times: int) -> None:
    if x.shape[1:] != (n_channels, n_times):
        raise StacnnError(
            f"This network was built for epochs of shape (batch, {n_channels}, {n_times}); "
            f"got {tuple(x.shape)}. Use the channels, window and rate that it was built for."
        )
