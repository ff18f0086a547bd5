"""Writes ../fixtures with the released program. `scripts/release-fixtures` runs it."""

import hashlib
import io
import itertools
import json
import random
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

Cell = tuple[int, int]  # The time in µs, and 1 for up or -1 for down.

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
LOADS = FIXTURES / "loads.tar.xz"
SECOND = 1_000_000
# Values that parse, but that neither the help nor the completions list.
ALIASES = {"--part": ["train", "valid", "val"], "--attacks": ["tiktok"]}


def main(released: str) -> None:
    write_loads()
    profiles = json.loads(run(released, "inspect", "--json"))
    write("inspect.json", [json.dumps(profiles, separators=(",", ":"))])
    write("defend.txt", [line for name in profiles for line in defend(released, name)])
    write("flags.txt", list(flags(released)))


def run(*words: str | Path) -> str:
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def write(name: str, lines: list[str]) -> None:
    (FIXTURES / name).write_text("".join(f"{line}\n" for line in lines))


def burst(start: int, count: int, gap: int, direction: int) -> list[Cell]:
    return [(start + index * gap, direction) for index in range(count)]


def page(seed: int, start: int = 0, rounds: int = 9) -> list[Cell]:
    """Rounds of requests and replies."""
    chance = random.Random(seed)

    def between(low: int, high: int) -> int:
        # Only random() gives the same numbers in every version of Python.
        return low + int(chance.random() * (high - low))

    cells: list[Cell] = []
    now, weight = start, between(40, 400)
    for _ in range(rounds):
        cells += burst(now, between(1, 14), 2000, 1)
        now = cells[-1][0] + between(150, 450) * 1000
        cells += burst(now, between(5, weight), between(1, 5) * 1000, -1)
        now = cells[-1][0] + between(20, 500) * 1000
    return cells


def write_loads() -> None:
    short = page(0, rounds=2)
    loads = [page(seed) for seed in range(12)]
    loads += [short + page(1, pause * SECOND, 2) for pause in (7, 13, 19, 25, 200)]
    loads.append(short + burst(6 * SECOND, 12, 4_300_000, -1))
    loads.append(short + burst(200 * SECOND, 40, 1000, -1))
    loads.append(sorted(burst(0, 700, 50_000, 1) + burst(0, 36_000, 1000, -1)))
    loads.append(burst(0, 12_000, 1000, 1))
    with tarfile.open(LOADS, "w:xz", format=tarfile.USTAR_FORMAT) as archive:
        for site, cells in enumerate(loads):
            text = "".join(f"{at / SECOND:.3f}\t{direction}\n" for at, direction in cells).encode()
            entry = tarfile.TarInfo(f"{site}-0")
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text))


def defend(released: str, profile: str) -> Iterator[str]:
    """For each defended load: the profile, the timing, its name, a digest, and what it reaches."""
    for timing in ["live"] if profile.startswith("budget") else ["live", "paper"]:
        with tempfile.TemporaryDirectory() as out:
            options = ["--profile", profile, "--timing", timing, "--mark-real"]
            run(released, "defend", LOADS, "--out", out, *options)
            for file in sorted(Path(out).iterdir()):
                digest = hashlib.sha256(file.read_bytes()).hexdigest()[:16]
                yield " ".join([profile, timing, file.name, digest, *reached(profile, file)])


def reached(profile: str, defended: Path) -> Iterator[str]:
    """What the gaps between frames show."""
    frames = [line.split() for line in defended.read_text().splitlines()]
    up, down = (
        [round(float(frame[0]) * SECOND) for frame in frames if frame[1] == direction]
        for direction in ("1", "-1")
    )
    ups, downs = ([b - a for a, b in itertools.pairwise(times)] for times in (up, down))
    if 1500 in ups + downs:
        yield "bulk"
    elif profile == "adaptive" and any(gap not in (12_000, SECOND) for gap in steady(downs)):
        yield "switch"
    if any(a == SECOND and max(b, c) < SECOND / 4 for a, b, c in triples(ups)):
        yield "resume"
    if any(a > 60 * SECOND and max(b, c) < SECOND / 4 for a, b, c in triples(ups)):
        yield "second-segment"


def steady(gaps: list[int]) -> Iterator[int]:
    return (a for a, b, c in triples(gaps) if a == b == c < SECOND)


def triples(gaps: list[int]) -> Iterator[tuple[int, int, int]]:
    return zip(gaps, gaps[1:], gaps[2:], strict=False)


def flags(released: str) -> Iterator[str]:
    """From the completions, which list hidden flags too. A final `=` stands for any value."""
    script = run(released, "completions", "bash")
    blocks = re.findall(r'^ {8}atamaraw(\w*)\)\n +opts="(.*?)"(.*?)^ {12};;', script, re.M | re.S)
    for name, words, cases in blocks:
        command = name.replace("__subcmd__", "-").lstrip("-")
        if command.startswith("help"):
            continue
        takes_value = dict(re.findall(r"^ +(-[\w-]+)\)\n(.*)", cases, re.M))
        for word in words.split():
            if word not in takes_value:
                forms = [word] if word != "help" else []
            else:
                listed = re.search(r'-W "(.*?)"', takes_value[word])
                values = listed[1].split() if listed else [""]
                forms = [f"{word}={value}" for value in values + ALIASES.get(word, [])]
            yield from (f"{command} {form}".lstrip() for form in forms)


if __name__ == "__main__":
    main(*sys.argv[1:])
