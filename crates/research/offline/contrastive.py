"""The job that trains Holmes, exports it, and embeds the loads that place its centroids."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

import holmes
from rows import Rows
from training import Schedule, Session, Task, fit, write_onnx

NEIGHBOURS = 10
VOTE_TEMPERATURE = 0.1
ROWS_AT_ONCE = 128
# Unmonitored pages learn to stay below this cosine to every site, and a site's loads above it.
UNKNOWN_COSINE = 0.4


def run(session: Session, settings: dict[str, Any]) -> object:
    """Writes holmes.onnx and calibration.embeddings, and returns the count of parameters."""
    recipe, classes, shape = settings["recipe"], settings["classes"], settings["input_shape"]
    schedule = Schedule(**recipe["schedule"])
    session.reseed("Holmes weights")
    network_shape = holmes.Shape(**recipe["network"])
    encoder = holmes.build(network_shape)
    parameters = sum(parameter.numel() for parameter in encoder.parameters())
    width, unmonitored = network_shape.linear_channels[-1], settings["unmonitored"]
    loss = Loss(recipe["temperature"], classes, width, recipe["proxies"], unmonitored > 0)
    reference, validation = Rows("reference", shape), Rows("validation", shape)

    def judge(epoch: int) -> float | None:
        if epoch + recipe["judged_epochs"] < schedule.epochs:
            return None
        known, queries = embed(session, encoder, reference), embed(session, encoder, validation)
        votes = vote(known, reference.labels.to(session.device), queries, classes)
        return macro_f1(votes.cpu(), validation.labels, classes)

    trainee = Trainee(encoder, loss, recipe["bfloat16"])
    task = Task("Holmes", trainee, shape, len(reference) + unmonitored, loss, judge)
    standing = fit(session, task, schedule)
    calibration = embed(session, encoder, Rows("calibration", shape))
    calibration.cpu().numpy().astype("<f4").tofile("calibration.embeddings")
    write_onnx(encoder, shape, "holmes.onnx", ("windows", "embedding"))
    session.channel.end(
        f"{parameters} parameters, kept epoch {standing.best_epoch} of {schedule.epochs}, "
        f"validation macro-F1 {standing.best_score:.3f}"
    )
    return parameters


class Loss(nn.Module):
    """Supervised contrastive loss (Khosla et al., NeurIPS 2020).

    With `proxies`, each embedding is also contrasted with a learned vector for every site, so a
    small batch still meets all the sites. In an `open_world`, the label `classes` marks an
    unmonitored page, which is pushed from every site and drawn to nothing.
    """

    def __init__(
        self, temperature: float, classes: int, width: int, proxies: bool, open_world: bool = False
    ) -> None:
        super().__init__()
        self.classes = classes
        self.open_world = open_world
        self.temperature = temperature
        self.proxies = nn.Parameter(0.1 * torch.randn(classes, width)) if proxies else None

    def forward(self, embeddings: Tensor, labels: Tensor) -> Tensor:
        units = functional.normalize(embeddings)
        itself = torch.eye(len(labels), dtype=torch.bool, device=labels.device)
        logits = (units @ units.T / self.temperature).masked_fill(itself, -1e9)
        positives = (labels[:, None] == labels[None, :]) & ~itself & (labels < self.classes)
        counts = positives.sum(dim=1)
        by_anchor = -(logits.log_softmax(dim=1) * positives).sum(dim=1) / counts.clamp(min=1)
        loss = by_anchor.sum() / counts.count_nonzero().clamp(min=1)
        if self.proxies is not None:
            cosines = units @ functional.normalize(self.proxies).T
            if self.open_world:
                cosines = functional.pad(cosines, (0, 1), value=UNKNOWN_COSINE)
            loss = loss + functional.cross_entropy(cosines / self.temperature, labels)
        return loss


class Trainee(nn.Module):
    """The encoder, holding its loss so that the proxies are trained and checkpointed with it."""

    def __init__(self, encoder: nn.Module, loss: Loss, bfloat16: bool) -> None:
        super().__init__()
        self.encoder = encoder
        self.loss = loss
        self.in_bfloat16 = bfloat16

    def forward(self, x: Tensor) -> Tensor:
        with torch.autocast(x.device.type, torch.bfloat16, enabled=self.in_bfloat16):
            embeddings: Tensor = self.encoder(x)
        return embeddings.float()


def embed(session: Session, encoder: nn.Module, rows: Rows) -> Tensor:
    with torch.no_grad():
        return torch.cat([encoder(session.feed(batch)) for batch in rows.in_order(ROWS_AT_ONCE)])


def vote(known: Tensor, labels: Tensor, queries: Tensor, classes: int) -> Tensor:
    """Each query's site, by a vote of its nearest known embeddings weighted by their closeness."""
    known = functional.normalize(known)
    winners = []
    for batch in functional.normalize(queries).split(ROWS_AT_ONCE):
        cosines, nearest = (batch @ known.T).topk(min(NEIGHBOURS, len(known)))
        tally = batch.new_zeros(len(batch), classes)
        tally.scatter_add_(1, labels[nearest], (cosines / VOTE_TEMPERATURE).exp())
        winners.append(tally.argmax(dim=1))
    return torch.cat(winners)


def macro_f1(guesses: Tensor, labels: Tensor, classes: int) -> float:
    right = labels[guesses == labels].bincount(minlength=classes)
    mentions = labels.bincount(minlength=classes) + guesses.bincount(minlength=classes)
    return float((2 * right / mentions)[mentions > 0].mean())
