"""The LASERBEAK classifier (Mathews et al., IEEE TIFS 2024): from six series to logits.

Values are laid out as batch, channels, 1, positions, for the reason that `layers` gives.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional

import dense

SERIES = 6
STRIDE = 4


@dataclass(frozen=True)
class Shape:
    stem: int
    # The channels that enter each stage, and that leave the last.
    widths: Sequence[int]
    # How many times wider a unit is inside than at its end.
    expansion: int
    # Transformer blocks in each stage.
    blocks: int
    head_size: int
    dense: int
    block_dropout: float
    dense_dropouts: Sequence[float]


def build(shape: Shape, length: int, classes: int) -> nn.Sequential:
    layers: list[nn.Module] = [
        unit(SERIES, shape.stem, shape.expansion, groups=SERIES),
        nn.Conv2d(shape.stem, shape.widths[0], 1),
        nn.Dropout(shape.block_dropout),
    ]
    for inputs, outputs in pairwise(shape.widths):
        layers += [Transformer(inputs, shape.head_size) for _ in range(shape.blocks)]
        layers += [Reduction(inputs, outputs, shape.expansion), nn.Dropout(shape.block_dropout)]
    flat = shape.widths[-1] * math.ceil(length / STRIDE ** len(shape.widths))
    head = dense.head(flat, shape.dense, nn.GELU, shape.dense_dropouts, classes)
    return nn.Sequential(*layers, *head)


def convolution(inputs: int, outputs: int, groups: int, stride: int = 1) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, (1, 7), (1, stride), (0, 3), groups=groups)


def unit(inputs: int, outputs: int, expansion: int, groups: int = 1) -> nn.Sequential:
    layers: list[nn.Module] = []
    for before, after in pairwise((inputs, expansion * outputs, outputs)):
        layers += [convolution(before, after, groups), nn.BatchNorm2d(after), nn.GELU()]
    return nn.Sequential(*layers, nn.MaxPool2d((1, 7), (1, STRIDE), (0, 3)))


class Reduction(nn.Module):
    def __init__(self, inputs: int, outputs: int, expansion: int) -> None:
        super().__init__()
        self.unit = unit(inputs, outputs, expansion)
        self.shortcut = nn.Conv2d(inputs, outputs, (1, STRIDE), (1, STRIDE), (0, 2))

    def forward(self, x: Tensor) -> Tensor:
        reduced: Tensor = self.unit(x)
        shortcut: Tensor = self.shortcut(x)
        return reduced + shortcut[..., : reduced.shape[-1]]


class Transformer(nn.Module):
    def __init__(self, width: int, head_size: int) -> None:
        super().__init__()
        heads = width // head_size
        self.norm = nn.LayerNorm(width)
        self.projections = nn.ModuleList(
            Projection(width, heads, head_size, stride) for stride in (1, STRIDE, STRIDE)
        )
        self.merge = nn.Linear(heads * head_size, width)
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, 4 * width, bias=False),
            nn.GELU(),
            nn.Linear(4 * width, width, bias=False),
        )

    def forward(self, x: Tensor) -> Tensor:
        tokens = as_tokens(x)
        normed = as_channels(self.norm(tokens))
        queries, keys, values = (project(normed) for project in self.projections)
        attended = functional.scaled_dot_product_attention(queries, keys, values)
        tokens = tokens + self.merge(attended.transpose(1, 2).flatten(2))
        return as_channels(tokens + self.feed_forward(tokens))


class Projection(nn.Module):
    """Gives queries, keys or values, as batch, heads, positions, head size."""

    def __init__(self, width: int, heads: int, head_size: int, stride: int) -> None:
        super().__init__()
        self.heads = heads
        self.depthwise = convolution(width, width, groups=width, stride=stride)
        self.linear = nn.Linear(width, heads * head_size)

    def forward(self, x: Tensor) -> Tensor:
        tokens: Tensor = self.linear(as_tokens(self.depthwise(x)))
        return tokens.reshape(*tokens.shape[:2], self.heads, -1).transpose(1, 2)


def as_tokens(x: Tensor) -> Tensor:
    """As batch, positions, channels."""
    return x.permute(0, 2, 3, 1).squeeze(1)


def as_channels(tokens: Tensor) -> Tensor:
    return tokens.unsqueeze(1).permute(0, 3, 1, 2)
