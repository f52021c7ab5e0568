"""STA-CNN without one or both of its attentions, as in the ablation of Chen et al. (2022)."""

from typing import Any

from stacnn.models.sta_cnn import STACNN


class CNN(STACNN):
    """`STACNN` without attention, an ablation of Chen et al. (2022).

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    **options
        The other parameters of `STACNN`.
    """

    def __init__(self, n_channels: int, n_times: int, **options: Any) -> None:
        super().__init__(
            n_channels, n_times, temporal_attention=False, spatial_attention=False, **options
        )


class TACNN(STACNN):
    """`STACNN` with temporal attention only, an ablation of Chen et al. (2022).

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    **options
        The other parameters of `STACNN`.
    """

    def __init__(self, n_channels: int, n_times: int, **options: Any) -> None:
        super().__init__(
            n_channels, n_times, temporal_attention=True, spatial_attention=False, **options
        )


class SACNN(STACNN):
    """`STACNN` with spatial attention only, an ablation of Chen et al. (2022).

    Parameters
    ----------
    n_channels, n_times : int
        The shape of an epoch.
    **options
        The other parameters of `STACNN`.
    """

    def __init__(self, n_channels: int, n_times: int, **options: Any) -> None:
        super().__init__(
            n_channels, n_times, temporal_attention=False, spatial_attention=True, **options
        )
