"""The RF classifier (Shen et al., USENIX Security 2023): from a matrix of counts to logits."""

from dataclasses import dataclass

from torch import nn

from layers import LogScale, Mean, Regroup, linear_convolution, normalised, planar_convolution, pool


@dataclass(frozen=True)
class Shape:
    log_counts: bool
    # Channels of the first layer, 32 as published. Every later layer is a multiple of it.
    width: int


def build(shape: Shape, classes: int) -> nn.Sequential:
    width = shape.width
    return nn.Sequential(
        *([LogScale()] if shape.log_counts else []),
        *planar(1, width),
        *planar(width, width),
        *pool((1, 3), 0.1),
        *planar(width, 2 * width),
        *planar(2 * width, 2 * width),
        *pool((2, 2), 0.1),
        Regroup(width),
        *linear(width, 4 * width),
        *linear(4 * width, 4 * width),
        *pool((1, 3), 0.3),
        *linear(4 * width, 8 * width),
        *linear(8 * width, 8 * width),
        *pool((1, 3), 0.3),
        *linear(8 * width, 16 * width),
        *linear(16 * width, classes),
        Mean(),
    )


def planar(inputs: int, outputs: int) -> list[nn.Module]:
    return normalised(planar_convolution(inputs, outputs, (3, 6), (1, 1)))


def linear(inputs: int, outputs: int) -> list[nn.Module]:
    return normalised(linear_convolution(inputs, outputs))
