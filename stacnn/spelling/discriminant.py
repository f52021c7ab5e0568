"""The discriminant that a decoder adapts, as a layer, and the features that it takes."""

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from stacnn.layers.fitted import Fitted
from stacnn.layers.linalg import leading_directions
from stacnn.models.base import Model, to_logits
from stacnn.spelling.responses import Discriminant


def cosine_basis(n_times: int, n_coefficients: int) -> np.ndarray:
    """Return (times, coefficients): the slowest cosines, scaled alike at every sampling rate."""
    return fft.dct(np.eye(n_times), norm="ortho")[:, :n_coefficients] / np.sqrt(n_times)


class AdaptedDiscriminant(Model, Fitted):
    """Scores cleaned epochs in SI units, and holds the weights of its blend with a model."""

    picks: Tensor  # (picked, channels), with the change of unit
    basis: Tensor
    weight: Tensor
    centre: Tensor
    sphere: Tensor
    flatten_: Tensor
    blend: Tensor  # the model's weight, this one's, and a bias

    def __init__(self, *values: np.ndarray) -> None:
        """Take the buffers in the order above, or none if a state is to be loaded."""
        super().__init__()
        names = ("picks", "basis", "weight", "centre", "sphere", "flatten_", "blend")
        for name, value in zip(names, values or [np.zeros(0)] * len(names), strict=True):
            self.register_buffer(name, torch.tensor(value, dtype=torch.float32))

    def score(self, x: Tensor) -> Tensor:
        discriminant = Discriminant(self.weight, self.centre, self.sphere, self.flatten_)
        return discriminant(self.picks @ x @ self.basis)

    def forward(self, x: Tensor) -> Tensor:
        return to_logits(self.score(x))

    def spatial_filters(self) -> Tensor:
        return leading_directions(self.picks.T @ self.weight)
