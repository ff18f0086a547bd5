"""The training loop that every network shares: seeding, schedule and checkpoints."""

import copy
import hashlib
import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from channel import Channel
from rows import Rows


@dataclass(frozen=True)
class Session:
    channel: Channel
    device: torch.device
    seed: int

    @staticmethod
    def start(channel: Channel, request: dict[str, Any]) -> "Session":
        if request["threads"]:
            torch.set_num_threads(request["threads"])
        # Weights that decay towards 0 would otherwise slow a CPU down many times over.
        torch.set_flush_denormal(True)
        # Otherwise cuDNN may add in any order, and a resumed run would not be the same run.
        torch.backends.cudnn.deterministic = True
        return Session(channel, torch.device(request["device"]), request["seed"])

    def reseed(self, purpose: str) -> None:
        """Makes what follows independent of what ran before, so a resumed run is the same run."""
        digest = hashlib.sha256(f"{self.seed} {purpose}".encode()).digest()
        torch.manual_seed(int.from_bytes(digest[:8], "little"))

    def place(self, network: nn.Module) -> None:
        network.to(self.device)
        network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def feed(self, batch: Tensor) -> Tensor:
        return batch.to(self.device).contiguous(memory_format=torch.channels_last)


@dataclass(frozen=True)
class Schedule:
    epochs: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    anneal: bool

    def rate(self, done: float) -> float:
        """The learning rate once this share of the training is done."""
        if not self.anneal:
            return self.learning_rate
        warm_up = min(1.0, 0.05 + done / WARM_UP_SHARE)
        return self.learning_rate * warm_up * (1 + math.cos(math.pi * done)) / 2


@dataclass(frozen=True)
class Task:
    name: str
    network: nn.Module
    input_shape: Sequence[int]
    row_count: int
    loss: Callable[[Tensor, Tensor], Tensor]
    # Scores the network after an epoch. None means that the epoch is no candidate for keeping.
    judge: Callable[[int], float | None]


@dataclass
class Standing:
    epochs_done: int = 0
    best_epoch: int = 0
    best_score: float = -math.inf
    best_weights: dict[str, Tensor] | None = None


def fit(session: Session, task: Task, schedule: Schedule) -> Standing:
    """Trains to the last epoch, and leaves the network with the best judged epoch's weights."""
    network = task.network
    session.place(network)
    optimizer = torch.optim.AdamW(
        network.parameters(), weight_decay=schedule.weight_decay, fused=True
    )
    checkpoint = Path(f"{task.name}.checkpoint")
    standing = resume(session, checkpoint, network, optimizer)
    batch_size = min(schedule.batch_size, task.row_count)
    steps = task.row_count // batch_size
    session.channel.begin(f"Training {task.name}", (schedule.epochs - standing.epochs_done) * steps)

    for epoch in range(standing.epochs_done, schedule.epochs):
        session.channel.await_rows(epoch)
        rows = Rows("training", task.input_shape)
        session.reseed(f"{task.name} epoch {epoch}")
        network.train()
        for step, batch in enumerate(torch.randperm(len(rows)).split(batch_size)[:steps]):
            for group in optimizer.param_groups:
                group["lr"] = schedule.rate((epoch + step / steps) / schedule.epochs)
            outputs = network(session.feed(rows.take(batch)))
            loss = task.loss(outputs, rows.labels[batch].to(session.device))
            if not loss.isfinite():
                raise ArithmeticError("the loss is no longer finite; lower --learning-rate")
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            session.channel.step()

        network.eval()
        standing.epochs_done = epoch + 1
        score = task.judge(epoch)
        # A tie goes to the later epoch: a small validation part soon stops telling them apart.
        if score is not None and score >= standing.best_score:
            standing = Standing(epoch + 1, epoch + 1, score, copy.deepcopy(network.state_dict()))
        save(checkpoint, standing, network, optimizer)

    if standing.best_weights is not None:
        network.load_state_dict(standing.best_weights)
    network.eval()
    return standing


def save(
    path: Path, standing: Standing, network: nn.Module, optimizer: torch.optim.Optimizer
) -> None:
    state = {
        "standing": vars(standing),
        "network": network.state_dict(),
        "optimizer": optimizer.state_dict(),
    }
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        torch.save(state, file)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def resume(
    session: Session, path: Path, network: nn.Module, optimizer: torch.optim.Optimizer
) -> Standing:
    if not path.exists():
        return Standing()
    try:
        state = torch.load(path, map_location=session.device, weights_only=True)
    except Exception:  # PyTorch has no one type for a damaged file.
        session.channel.notice(f"The checkpoint of {path.stem} is damaged; starting it afresh")
        return Standing()
    network.load_state_dict(state["network"])
    optimizer.load_state_dict(state["optimizer"])
    standing = Standing(**state["standing"])
    session.channel.notice(f"Resuming {path.stem} after epoch {standing.epochs_done}")
    return standing


def write_onnx(network: nn.Module, shape: Sequence[int], path: str, names: tuple[str, str]) -> None:
    """`names` are those of the input and the output."""
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but needs no further package and suits both engines.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.cpu(),
            (torch.zeros(1, *shape),),
            path,
            input_names=[names[0]],
            output_names=[names[1]],
            opset_version=17,
            dynamo=False,
        )


WARM_UP_SHARE = 0.05
