"""Says what this Python lacks for training, and how many GPUs it can use."""

import importlib
import json
import sys

OLDEST_PYTHON = (3, 10)
OLDEST_TORCH = (2, 5)


def lacks() -> str:
    if sys.version_info[:2] < OLDEST_PYTHON:
        return "it is older than Python 3.10"
    for package in ("torch", "onnx", "numpy"):
        try:
            importlib.import_module(package)
        except Exception as error:  # A broken installation can raise anything.
            return f"it cannot import {package} ({error})"
    version = sys.modules["torch"].__version__
    if tuple(int(part) for part in version.split(".")[:2]) < OLDEST_TORCH:
        return f"its torch {version} is older than 2.5"
    return ""


def main() -> None:
    problem = lacks()
    report: dict[str, object] = {"lacks": problem}
    if not problem:
        torch = sys.modules["torch"]
        gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
        built = torch.backends.cuda.is_built()
        report = {"torch": {"version": str(torch.__version__), "cuda_built": built, "gpus": gpus}}
    print("\n" + json.dumps(report))


if __name__ == "__main__":
    main()
