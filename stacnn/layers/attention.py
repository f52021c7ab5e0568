"""The attention of STA-CNN (Chen et al. 2022, equations 1 and 3)."""

from torch import Tensor, nn


class Attention(nn.Module):
    """Turns averages (..., size) into weights (..., size) that sum to one."""

    def __init__(self, size: int, reduction: int) -> None:
        super().__init__()
        hidden = max(1, size // reduction)
        self.reduce = nn.Linear(size, hidden)
        self.expand = nn.Linear(hidden, size)

    def forward(self, averages: Tensor) -> Tensor:
        return self.expand(self.reduce(averages).tanh()).softmax(dim=-1, dtype=averages.dtype)
