"""The Holmes encoder (Deng et al., CCS 2024): from windows of traffic to an embedding."""

from dataclasses import dataclass
from itertools import pairwise

from torch import Tensor, nn

from layers import LogScale, Mean, Regroup, linear_convolution, normalised, planar_convolution, pool

INPUT_CHANNELS = 3


@dataclass(frozen=True)
class Shape:
    log_counts: bool
    planar_channels: tuple[int, int]
    planar_kernel: int
    planar_dropout: float
    # The channels entering the first 1-D block, then those leaving each block.
    linear_channels: list[int]
    linear_pool: int
    linear_dropout: float


def build(shape: Shape) -> nn.Sequential:
    first, second = shape.planar_channels
    layers: list[nn.Module] = [LogScale()] if shape.log_counts else []
    layers += [planar_block(INPUT_CHANNELS, first, shape.planar_kernel)]
    layers += pool((1, 3), shape.planar_dropout)
    layers += [planar_block(first, second, shape.planar_kernel)]
    layers += pool((2, 2), shape.planar_dropout)
    layers += [Regroup(shape.linear_channels[0])]
    *pooled, last = pairwise(shape.linear_channels)
    for inputs, outputs in pooled:
        layers += [linear_block(inputs, outputs)]
        layers += pool((1, shape.linear_pool), shape.linear_dropout)
    return nn.Sequential(*layers, linear_block(*last), Mean())


class Block(nn.Module):
    def __init__(self, first: nn.Conv2d, second: nn.Conv2d, shortcut: nn.Conv2d) -> None:
        super().__init__()
        self.body = nn.Sequential(*normalised(first), *normalised(second))
        self.shortcut = shortcut

    def forward(self, x: Tensor) -> Tensor:
        total: Tensor = self.body(x) + self.shortcut(x)
        return total.relu()


def planar_block(inputs: int, outputs: int, width: int) -> Block:
    kernel, padding = (3, width), (1, width // 2)
    return Block(
        planar_convolution(inputs, outputs, kernel, padding),
        planar_convolution(outputs, outputs, kernel, padding),
        planar_convolution(inputs, outputs, (1, 1), (0, 0)),
    )


def linear_block(inputs: int, outputs: int) -> Block:
    shortcut = nn.Conv2d(inputs, outputs, 1)
    nn.init.normal_(shortcut.weight, std=0.01)
    first, second = linear_convolution(inputs, outputs), linear_convolution(outputs, outputs)
    return Block(first, second, shortcut)
