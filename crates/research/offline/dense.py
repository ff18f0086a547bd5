"""The dense layers in which Tik-Tok and LASERBEAK end."""

from collections.abc import Sequence

from torch import nn


def head(
    inputs: int, width: int, activation: type[nn.Module], dropouts: Sequence[float], classes: int
) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Flatten()]
    for dropout in dropouts:
        layers += [nn.Linear(inputs, width), nn.BatchNorm1d(width), activation()]
        layers.append(nn.Dropout(dropout))
        inputs = width
    return [*layers, nn.Linear(inputs, classes)]
