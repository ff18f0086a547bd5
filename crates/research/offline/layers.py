"""Layers that Holmes and RF share.

A 1-D convolution is written as a 2-D one of height 1. The arithmetic and the parameters are the
same, and PyTorch's faster channels-last layout exists for four dimensions only.
"""

from torch import Tensor, nn


def planar_convolution(
    inputs: int, outputs: int, kernel: tuple[int, int], padding: tuple[int, int]
) -> nn.Conv2d:
    convolution = nn.Conv2d(inputs, outputs, kernel, padding=padding)
    nn.init.kaiming_normal_(convolution.weight, mode="fan_out")
    assert convolution.bias is not None
    nn.init.zeros_(convolution.bias)
    return convolution


def linear_convolution(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, (1, 3), padding=(0, 1))


def normalised(convolution: nn.Conv2d) -> list[nn.Module]:
    return [convolution, nn.BatchNorm2d(convolution.out_channels), nn.ReLU()]


def pool(size: tuple[int, int], dropout: float) -> list[nn.Module]:
    return [nn.MaxPool2d(size), nn.Dropout(dropout)]


class Regroup(nn.Module):
    """Lays channels end to end, row-major, to leave this many."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels

    def forward(self, x: Tensor) -> Tensor:
        length = int(x.shape[1]) * int(x.shape[3]) // self.channels
        return x.reshape(-1, self.channels, 1, length)


class Mean(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return x.mean(dim=(2, 3))


class LogScale(nn.Module):
    def forward(self, x: Tensor) -> Tensor:
        return (x + 1).log()
