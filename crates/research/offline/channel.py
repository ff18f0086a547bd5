"""The conversation with atamaraw: a JSON value a line, each way."""

import json
import os
import queue
import threading
from typing import Any, NoReturn


class Channel:
    def __init__(self) -> None:
        # Whatever a library prints goes to stderr, so it cannot be taken for a message.
        self._out = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(2, 1)
        # On Windows, loading numpy's libraries looks at stdin, and waits behind any read of it.
        self._in = os.fdopen(os.dup(0), "rb")
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        self._received: queue.Queue[bytes] = queue.Queue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        for line in self._in:
            self._received.put(line)
        # stdin closes when atamaraw ends, however it ends.
        os._exit(1)

    def receive(self) -> dict[str, Any]:
        message: dict[str, Any] = json.loads(self._received.get())
        return message

    def begin(self, label: str, steps: int) -> None:
        self._send({"begin": {"label": label, "steps": steps}})

    def step(self) -> None:
        self._send("step")

    def end(self, outcome: str) -> None:
        self._send({"end": outcome})

    def notice(self, text: str) -> None:
        self._send({"notice": text})

    def await_rows(self, epoch: int) -> None:
        """Returns once the training rows of this epoch are on disk."""
        self._send({"need_rows": epoch})
        self.receive()

    def finish(self, result: object) -> NoReturn:
        self._send({"result": result})
        os._exit(0)

    def fail(self, reason: str) -> NoReturn:
        self._send({"failed": reason})
        os._exit(1)

    def _send(self, message: object) -> None:
        self._out.write(json.dumps(message) + "\n")
        self._out.flush()
