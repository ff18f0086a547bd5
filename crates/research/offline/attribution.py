"""The job that finds which part of each site's loads tells the most about the site."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

import deeplift
import rf
from rows import Rows
from training import Schedule, Session, Task, fit


def run(session: Session, settings: dict[str, Any]) -> object:
    """Returns, for each site, the attribution of each part of a load's duration."""
    recipe, classes = settings["recipe"], settings["classes"]
    shape = (1, 2, recipe["parts"])
    session.reseed("RF weights")
    network = rf.build(rf.Shape(**recipe["network"]), classes)
    task = Task("RF", network, shape, settings["rows"], functional.cross_entropy, lambda _: None)
    standing = fit(session, task, Schedule(**recipe["schedule"]))
    session.channel.end(f"{standing.epochs_done} epochs")

    network.requires_grad_(False)
    explained, background = Rows("explained", shape), Rows("background", shape)
    session.channel.begin("Attribution", len(explained))
    session.reseed("baselines")
    totals = torch.zeros(classes, recipe["parts"])
    for row, site in enumerate(explained.labels.tolist()):
        baselines = background.take(torch.randperm(len(background))[: recipe["baselines"]])
        load = explained.take(torch.tensor([row]))
        totals[site] += along_time(session, network, load, baselines, site)
        session.channel.step()
    session.channel.end(f"{len(explained)} loads")
    return totals.nan_to_num().tolist()


def along_time(
    session: Session, network: nn.Sequential, load: Tensor, baselines: Tensor, site: int
) -> Tensor:
    total = torch.zeros(load.shape[-1])
    for batch in baselines.split(BASELINES_AT_ONCE):
        inputs = session.feed(load.expand_as(batch))
        shares = deeplift.contributions(network, inputs, session.feed(batch), site)
        total += shares.sum(dim=(0, 1, 2)).cpu()
    return total / len(baselines)


BASELINES_AT_ONCE = 64
