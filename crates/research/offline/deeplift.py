"""DeepLIFT (Shrikumar et al., ICML 2017), for a chain of layers in evaluation mode.

Each non-linear layer is replaced by the straight line through its values at the input and at the
baseline. The gradient of that chain, times the input's difference from the baseline, then sums to
exactly the output's difference. Averaged over baselines this is DeepLIFT-SHAP.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from layers import LogScale


def contributions(network: nn.Sequential, inputs: Tensor, baselines: Tensor, target: int) -> Tensor:
    """What each input value adds to logit `target`, against the baseline in the same row."""
    start = inputs.clone().requires_grad_()
    x, baseline = start, baselines
    for layer in network:
        if isinstance(layer, nn.MaxPool2d):
            x, baseline = through_pool(layer, x, baseline)
        elif isinstance(layer, nn.ReLU | LogScale):
            y, y_baseline = layer(x.detach()), layer(baseline)
            x, baseline = along_secant(x, baseline, y, y_baseline), y_baseline
        else:
            x, baseline = layer(x), layer(baseline).detach()
    (multipliers,) = torch.autograd.grad(x[:, target].sum(), start)
    return multipliers * (inputs - baselines)


def through_pool(layer: nn.MaxPool2d, x: Tensor, baseline: Tensor) -> tuple[Tensor, Tensor]:
    """Credits a window's change to the place that holds the larger of its two maxima."""
    size = layer.kernel_size
    y, places = functional.max_pool2d(x.detach(), size, return_indices=True)
    y_baseline, baseline_places = functional.max_pool2d(baseline, size, return_indices=True)
    chosen = torch.where(y >= y_baseline, places, baseline_places).flatten(2)

    def pick(values: Tensor) -> Tensor:
        return values.flatten(2).gather(2, chosen).reshape(y.shape)

    return along_secant(pick(x), pick(baseline), y, y_baseline), y_baseline


def along_secant(x: Tensor, x_baseline: Tensor, y: Tensor, y_baseline: Tensor) -> Tensor:
    """The value y, with the secant's slope as its gradient."""
    run = x.detach() - x_baseline
    # Where nothing differs there is nothing to attribute, so any slope would do.
    slope = torch.where(run.abs() > 1e-7, (y - y_baseline) / run, 0.0)
    return y + (x - x.detach()) * slope
