"""What the benchmarks share: timing a whole process, and printing a table."""

from __future__ import annotations

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

Command = Sequence[str | Path]
Timer = Callable[[], float]
Row = list[str]
DNZ = shutil.which("dnz", path=Path(sys.executable).parent) or "dnz"
#: In seconds.
_PATIENCE = 9


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def finish(process: subprocess.Popen[bytes], start: float) -> Cost:
    """A child's peak starts from its parent's size, so the parent should stay small."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * unit / 1e6)


def run(command: Command, stdout: Path | None = None, cwd: Path | None = None) -> Cost:
    with open(stdout, "wb") if stdout else contextlib.nullcontext(subprocess.DEVNULL) as out:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL, cwd=cwd)
        return finish(process, start)


def medians(*timers: Timer, least: int = 1) -> list[float]:
    """Of alternating rounds: `least`, and then up to eleven until `_PATIENCE` has passed."""
    rounds: list[list[float]] = []
    start = time.perf_counter()
    while len(rounds) < least or (len(rounds) < 11 and time.perf_counter() - start < _PATIENCE):
        rounds.append([timer() for timer in timers])
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def shown(seconds: float) -> str:
    if 1e-3 <= seconds < 1e-2:
        return f"{seconds * 1e3:.1f} ms"
    return f"{seconds * 1e6:.1f} µs" if seconds < 1e-3 else f"{seconds * 1e3:,.0f} ms"


def race(what: str, ours: Timer, peers: dict[str, Timer | None], least: int = 1) -> Iterator[Row]:
    present = {label: timer for label, timer in peers.items() if timer}
    mine, *theirs = medians(ours, *present.values(), least=least)
    for label, seconds in zip(present, theirs, strict=True):
        yield [what, shown(mine), label, shown(seconds), f"{seconds / mine:.2f}"]
    if not present:
        yield [what, shown(mine), "not installed", "", ""]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(header) + " |")
    print("|---|" + "--:|" * (len(header) - 1))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()
