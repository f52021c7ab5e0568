"""The networks written layer by layer from their papers: the oracles for the fast paths."""

import torch
from torch import nn
from torch.nn import functional as F


def pad_same(maps, conv):
    taps = conv.kernel_size[1]
    return F.pad(maps, ((taps - 1) // 2, taps - 1 - (taps - 1) // 2))


class PlainAttention(nn.Module):
    def __init__(self, size):
        super().__init__()
        self.reduce = nn.Linear(size, max(1, size // 4))
        self.expand = nn.Linear(max(1, size // 4), size)

    def forward(self, averages):
        return torch.softmax(self.expand(torch.tanh(self.reduce(averages))), dim=-1)


class PlainSTACNN(nn.Module):
    """Chen et al. (2022), Table 1. `sizes` are the two kernels and the pool, in samples."""

    def __init__(
        self, n_channels, n_times, sizes=(50, 51, 5), temporal=True, spatial=True, dropout=0.5
    ):
        super().__init__()
        first, second, pool = sizes
        self.conv1 = nn.Conv2d(1, 16, (1, first), bias=False)
        self.norm1 = nn.BatchNorm2d(16)
        self.temporal = PlainAttention(n_times) if temporal else None
        self.conv2 = nn.Conv2d(16, 32, (1, second), bias=False)
        self.norm2 = nn.BatchNorm2d(32)
        self.drop2 = nn.Dropout(dropout)
        self.spatial = PlainAttention(n_channels) if spatial else None
        self.conv3 = nn.Conv2d(32, 4, (n_channels, 1), bias=False)
        self.norm3 = nn.BatchNorm2d(4)
        self.pool = nn.MaxPool2d((1, pool))
        self.drop3 = nn.Dropout(dropout)
        self.classifier = nn.Linear(4 * ((n_times - second + 1) // pool), 2)

    def forward(self, x):
        maps = F.elu(self.norm1(self.conv1(pad_same(x.unsqueeze(1), self.conv1))))
        if self.temporal:
            maps = maps * self.temporal(maps.mean(dim=2)).unsqueeze(2)
        maps = self.drop2(F.elu(self.norm2(self.conv2(maps))))
        if self.spatial:
            maps = maps * self.spatial(maps.mean(dim=3)).unsqueeze(3)
        maps = self.drop3(self.pool(F.elu(self.norm3(self.conv3(maps)))))
        return self.classifier(maps.flatten(1))


class PlainEEGNet(nn.Module):
    """Lawhern et al. (2018). `sizes` are kernel, pool, kernel and pool, in samples."""

    def __init__(self, n_channels, n_times, sizes=(64, 4, 16, 8), dropout=0.5):
        super().__init__()
        first, pool1, second, pool2 = sizes
        self.temporal = nn.Conv2d(1, 8, (1, first), bias=False)
        self.norm1 = nn.BatchNorm2d(8, eps=1e-3)
        self.spatial = nn.Conv2d(8, 16, (n_channels, 1), groups=8, bias=False)
        self.norm2 = nn.BatchNorm2d(16, eps=1e-3)
        self.pool1 = nn.AvgPool2d((1, pool1))
        self.depthwise = nn.Conv2d(16, 16, (1, second), groups=16, bias=False)
        self.pointwise = nn.Conv2d(16, 16, 1, bias=False)
        self.norm3 = nn.BatchNorm2d(16, eps=1e-3)
        self.pool2 = nn.AvgPool2d((1, pool2))
        self.drop = nn.Dropout(dropout)
        self.classifier = nn.Linear(16 * (n_times // pool1 // pool2), 2)

    def forward(self, x):
        maps = self.norm1(self.temporal(pad_same(x.unsqueeze(1), self.temporal)))
        maps = self.drop(self.pool1(F.elu(self.norm2(self.spatial(maps)))))
        maps = self.pointwise(self.depthwise(pad_same(maps, self.depthwise)))
        maps = self.drop(self.pool2(F.elu(self.norm3(maps))))
        return self.classifier(maps.flatten(1))
