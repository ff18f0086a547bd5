"""The Deep Fingerprinting classifier (Sirinam et al., CCS 2018): from directions to logits.

Tik-Tok (Rahman et al., PETS 2020) is the same network over signed times.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from torch import nn

import dense

KERNEL = 8
STRIDE = 4


@dataclass(frozen=True)
class Shape:
    channels: Sequence[int]
    dense: int
    block_dropout: float
    dense_dropouts: Sequence[float]


def build(shape: Shape, length: int, classes: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    inputs = 1
    for block, outputs in enumerate(shape.channels):
        for _ in range(2):
            layers.append(nn.Conv2d(inputs, outputs, (1, KERNEL), padding="same"))
            layers += [nn.BatchNorm2d(outputs), nn.ELU() if block == 0 else nn.ReLU()]
            inputs = outputs
        pooled = math.ceil(length / STRIDE)
        # Of an odd padding, the larger half goes at the end, as in Keras.
        padding = ((pooled - 1) * STRIDE + KERNEL - length) // 2
        layers.append(nn.MaxPool2d((1, KERNEL), (1, STRIDE), (0, padding), ceil_mode=True))
        layers.append(nn.Dropout(shape.block_dropout))
        length = pooled
    head = dense.head(inputs * length, shape.dense, nn.ReLU, shape.dense_dropouts, classes)
    return nn.Sequential(*layers, *head)
