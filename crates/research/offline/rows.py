"""Reads the labelled feature rows that atamaraw wrote, a batch at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

INDEX = np.dtype([("entries", "<u4"), ("label", "<u4")])
ENTRY = np.dtype([("position", "<u4"), ("value", "<f4")])


class Rows:
    """NAME.index has a record for each row, and NAME.entries has the values that are not 0."""

    def __init__(self, name: str, shape: Sequence[int]) -> None:
        index = np.fromfile(f"{name}.index", dtype=INDEX)
        self.labels = torch.from_numpy(index["label"].astype(np.int64))
        sizes = index["entries"].astype(np.int64) * ENTRY.itemsize
        self._offsets: list[int] = [0, *np.cumsum(sizes).tolist()]
        self._path = f"{name}.entries"
        self._shape = shape
        self._held: Tensor | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def hold(self, device: torch.device) -> None:
        """Keeps every row on the device, so that a GPU need not wait for a file."""
        entries = np.fromfile(self._path, dtype=ENTRY)
        owners = np.repeat(np.arange(len(self)), np.diff(self._offsets) // ENTRY.itemsize)
        dense = np.zeros((len(self), math.prod(self._shape)), dtype=np.float32)
        dense[owners, entries["position"]] = entries["value"]
        self._held = torch.from_numpy(dense).reshape(len(self), *self._shape).to(device)

    def take(self, rows: Tensor) -> Tensor:
        if self._held is not None:
            return self._held[rows]
        batch = np.zeros((len(rows), math.prod(self._shape)), dtype=np.float32)
        with open(self._path, "rb", buffering=0) as file:
            for dense, row in zip(batch, rows.tolist(), strict=True):
                file.seek(self._offsets[row])
                stored = file.read(self._offsets[row + 1] - self._offsets[row])
                entries = np.frombuffer(stored, dtype=ENTRY)
                dense[entries["position"]] = entries["value"]
        return torch.from_numpy(batch).reshape(len(rows), *self._shape)

    def in_order(self, batch_size: int) -> Iterator[Tensor]:
        for rows in torch.arange(len(self)).split(batch_size):
            yield self.take(rows)
