"""The job that trains an attacker's network, and names the site of each test load."""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

import df
import laserbeak
import rf
from rows import Rows
from training import Session, Standing, resume, save

ROWS_AT_ONCE = 64
# Larger data sets are read from their files, a batch at a time.
MOST_VALUES_HELD = 1 << 25


@dataclass(frozen=True)
class Regime:
    optimizer: str
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    warm_up: float | None
    decay: float
    label_smoothing: float
    judge_by_loss: bool
    patience: int | None

    def rate(self, epoch: int, share: float) -> float:
        """The learning rate once this share of the epoch is done."""
        rate = self.learning_rate * math.pow(self.decay, epoch / self.epochs)
        if self.warm_up is None:
            return rate
        done = (epoch + share) / self.epochs
        if done < self.warm_up:
            return rate * done / self.warm_up
        return rate * (1 + math.cos(math.pi * (done - self.warm_up) / (1 - self.warm_up))) / 2

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        return functional.cross_entropy(logits, labels, label_smoothing=self.label_smoothing)

    def is_over(self, standing: Standing) -> bool:
        waited = standing.epochs_done - standing.best_epoch
        return standing.epochs_done >= self.epochs or waited >= (self.patience or math.inf)


def run(session: Session, settings: dict[str, Any]) -> list[int]:
    shape = settings["input_shape"]
    session.reseed("weights")
    network = build(settings["recipe"]["network"], shape[-1], settings["classes"])
    session.place(network)
    training, validation, test = (Rows(part, shape) for part in ("training", "validation", "test"))
    for rows in (training, validation, test):
        if len(rows) * math.prod(shape) <= MOST_VALUES_HELD:
            rows.hold(session.device)
    lessons = Lessons(session, network, Regime(**settings["recipe"]["regime"]))
    standing = lessons.fit(settings["name"], training, validation)

    parameters = sum(parameter.numel() for parameter in network.parameters())
    session.channel.end(
        f"{parameters} parameters, kept epoch {standing.best_epoch} of {standing.epochs_done}, "
        f"validation accuracy {accuracy(lessons.logits(validation), validation.labels):.3f}"
    )
    guesses: list[int] = lessons.logits(test).argmax(dim=1).tolist()
    return guesses


def build(network: dict[str, Any], length: int, classes: int) -> nn.Module:
    if "rf" in network:
        return rf.build(rf.Shape(**network["rf"]), classes)
    if "df" in network:
        return df.build(df.Shape(**network["df"]), length, classes)
    return laserbeak.build(laserbeak.Shape(**network["laserbeak"]), length, classes)


class Lessons:
    def __init__(self, session: Session, network: nn.Module, regime: Regime) -> None:
        self.session, self.network, self.regime = session, network, regime
        fused = {} if regime.optimizer == "Adamax" else {"fused": True}
        self.optimizer: torch.optim.Optimizer = getattr(torch.optim, regime.optimizer)(
            network.parameters(), weight_decay=regime.weight_decay, **fused
        )

    def fit(self, name: str, training: Rows, validation: Rows) -> Standing:
        """Leaves the network with the weights of the epoch that validates best."""
        checkpoint = Path(f"{name}.checkpoint")
        standing = resume(self.session, checkpoint, self.network, self.optimizer)
        batch_size = min(self.regime.batch_size, len(training))
        epochs_left = self.regime.epochs - standing.epochs_done
        self.session.channel.begin(f"Training {name}", epochs_left * (len(training) // batch_size))
        while not self.regime.is_over(standing):
            self.teach(standing.epochs_done, training, batch_size)
            standing.epochs_done += 1
            score = self.judge(validation)
            if score >= standing.best_score:
                standing.best_epoch, standing.best_score = standing.epochs_done, score
                standing.best_weights = copy.deepcopy(self.network.state_dict())
            save(checkpoint, standing, self.network, self.optimizer)
        if standing.best_weights is not None:
            self.network.load_state_dict(standing.best_weights)
        return standing

    def teach(self, epoch: int, rows: Rows, batch_size: int) -> None:
        self.session.reseed(f"epoch {epoch}")
        self.network.train()
        steps = len(rows) // batch_size
        # Nothing passes to or from a GPU within the epoch, so that no step waits for it.
        device = self.session.device
        order, labels = torch.randperm(len(rows)).to(device), rows.labels.to(device)
        losses = torch.zeros((), device=device)
        for step, batch in enumerate(order.split(batch_size)[:steps]):
            for group in self.optimizer.param_groups:
                group["lr"] = self.regime.rate(epoch, (step + 0.5) / steps)
            logits = self.network(self.session.feed(rows.take(batch)))
            loss = self.regime.loss(logits, labels[batch])
            losses += loss.detach()
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
            self.session.channel.step()
        if not losses.isfinite():
            raise ArithmeticError("the loss is no longer finite; lower --learning-rate")

    def judge(self, rows: Rows) -> float:
        logits = self.logits(rows)
        if self.regime.judge_by_loss:
            return -float(self.regime.loss(logits, rows.labels))
        return accuracy(logits, rows.labels)

    def logits(self, rows: Rows) -> Tensor:
        self.network.eval()
        with torch.no_grad():
            batches = map(self.session.feed, rows.in_order(ROWS_AT_ONCE))
            return torch.cat([self.network(batch) for batch in batches]).cpu()


def accuracy(logits: Tensor, labels: Tensor) -> float:
    return float((logits.argmax(dim=1) == labels).float().mean())
