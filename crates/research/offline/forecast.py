"""Trains the small network that forecasts what is still to come of a page."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from layers import Mean
from training import Schedule, Session, write_onnx

OUTPUTS = 3
# The counts' logarithms range over about ten, and must not drown the odds.
COUNT_WEIGHT = 0.1


def run(session: Session, settings: dict[str, Any]) -> list[dict[str, Any]]:
    inputs, schedule = settings["inputs"], Schedule(**settings["schedule"])
    values = np.fromfile("lessons", dtype="<f4").reshape(-1, inputs + OUTPUTS)
    lessons = torch.from_numpy(values).to(session.device)
    session.reseed("forecast")
    widths = [inputs, *settings["hidden"], OUTPUTS]
    layers = [nn.Linear(before, after) for before, after in pairwise(widths)]
    network = chained(list(layers)).to(session.device)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=schedule.weight_decay)

    size = min(schedule.batch_size, len(lessons))
    steps = len(lessons) // size
    session.channel.begin("Training the forecasts", schedule.epochs)
    for epoch in range(schedule.epochs):
        for step, rows in enumerate(torch.randperm(len(lessons)).split(size)[:steps]):
            for group in optimizer.param_groups:
                group["lr"] = schedule.rate((epoch + step / steps) / schedule.epochs)
            batch = lessons[rows]
            optimizer.zero_grad()
            loss(network(batch[:, :inputs]), batch[:, inputs:]).backward()
            optimizer.step()
        session.channel.step()

    with torch.no_grad():
        right = (network(lessons[:, :inputs])[:, 0] > 0) == (lessons[:, inputs] > 0)
    session.channel.end(f"it tells whether more comes in {right.float().mean():.1%} of its lessons")
    network.cpu()
    export(layers)
    return [{"weights": it.weight.T.tolist(), "biases": it.bias.tolist()} for it in layers]


def chained(layers: list[nn.Module]) -> nn.Sequential:
    """The layers, with a ReLU between each two."""
    return nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU())][:-1])


def loss(outputs: Tensor, targets: Tensor) -> Tensor:
    odds = functional.binary_cross_entropy_with_logits(outputs[:, 0], targets[:, 0])
    return odds + COUNT_WEIGHT * functional.mse_loss(outputs[:, 1:], targets[:, 1:])


def export(layers: list[nn.Linear]) -> None:
    """Writes each layer as a convolution of one point, an operator that the transport has."""
    convolutions: list[nn.Module] = []
    for layer in layers:
        convolution = nn.Conv2d(layer.in_features, layer.out_features, 1)
        convolution.load_state_dict({"weight": layer.weight[:, :, None, None], "bias": layer.bias})
        convolutions.append(convolution)
    network = chained(convolutions).append(Mean())
    write_onnx(network, [layers[0].in_features, 1, 1], "forecast.onnx", ("demand", "forecasts"))
