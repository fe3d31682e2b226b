"""Whole read sets beside bgzip, and how time and memory grow with depth.

python benchmarks/read_sets.py DATA [--only sizes|depth|scale] [--levels 3 6] [--sets hiv reads]

DATA has NAME.fq, or NAME_1.fq and NAME_2.fq, for each set, and chrx.fa. `scale` needs Linux.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import DNZ, Cost, print_table, run

SETS = ["hiv", "amplicon", "reads", "nanopore", "pacbio", "ecoli30x", "chrx10x"]
_DEPTHS = (1, 2, 5, 10)
_THREADS = "2"


def files_of(data: Path, name: str) -> list[Path]:
    single = data / f"{name}.fq"
    return [single] if single.exists() else [data / f"{name}_{mate}.fq" for mate in (1, 2)]


def pack(files: list[Path], archive: Path, *options: str | Path) -> tuple[Cost, int]:
    """What it cost, and the bytes that the bases take."""
    cost = run(
        [DNZ, "pack", "-f", "-T", _THREADS, "--parity", "0", *options, "-o", archive, *files]
    )
    streams = json.loads(subprocess.check_output([DNZ, "info", "--json", archive]))["streams"]
    return cost, streams["bases"] + streams["links"]


def sizes(data: Path, names: list[str], levels: list[int], scratch: Path) -> Iterator[list[str]]:
    archive, zipped = scratch / "a.dnz", scratch / "a.gz"
    for name in names:
        files, size, writing, reading = files_of(data, name), 0, 0.0, 0.0
        for file in files:
            writing += run(["bgzip", "-@", _THREADS, "-c", file], zipped).seconds
            reading += run(["bgzip", "-@", _THREADS, "-dc", zipped]).seconds
            size += zipped.stat().st_size
        yield [name, "bgzip", f"{size:,}", "", f"{writing:.2f}", f"{reading:.2f}", ""]
        for level in levels:
            cost, bases = pack(files, archive, f"-{level}")
            reading = run([DNZ, "-dc", "-T", _THREADS, archive]).seconds
            figures = f"{archive.stat().st_size:,}", f"{bases:,}", f"{cost.seconds:.2f}"
            yield [name, f"dnz -{level}", *figures, f"{reading:.2f}", f"{cost.peak_mb:.0f}"]


def depths(data: Path, scratch: Path) -> Iterator[list[str]]:
    """The simulated reads lie at random, so the first tenth of them is an even 1x."""
    whole, archive = files_of(data, "chrx10x"), scratch / "a.dnz"
    with whole[0].open("rb") as file:
        reads = sum(1 for _ in file) // 4
    for depth in _DEPTHS:
        files = [scratch / path.name for path in whole]
        for path, part in zip(whole, files, strict=True):
            with path.open("rb") as source, part.open("wb") as target:
                target.writelines(itertools.islice(source, 4 * (reads * depth // 10)))
        for label, options in ("", ()), (" with --ref", ("--ref", data / "chrx.fa")):
            cost, bases = pack(files, archive, *options)
            yield [f"{depth}x{label}", f"{bases:,}", f"{cost.seconds:.1f}", f"{cost.peak_mb:.0f}"]


def scale(data: Path, times: int, scratch: Path) -> list[str]:
    """Through a pipe, from `simulate_reads.py`."""
    simulator = [sys.executable, Path(__file__).with_name("simulate_reads.py"), data, str(times)]
    archive, temporary = scratch / "a.dnz", 0
    with subprocess.Popen(simulator, stdout=subprocess.PIPE) as reads:
        command: list[str | Path] = [DNZ, "-f", "-T", _THREADS, "--parity", "0", "-o", archive]
        process = subprocess.Popen(command, stdin=reads.stdout)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with contextlib.suppress(OSError):
                files = [path.stat() for path in Path(f"/proc/{process.pid}/fd").iterdir()]
                temporary = max(temporary, sum(file.st_size for file in files if not file.st_nlink))
            time.sleep(0.2)
    if ended[1] or reads.returncode:
        raise SystemExit("the run failed")
    text, usage = (
        json.loads(subprocess.check_output([DNZ, "info", "--json", archive]))["original_bytes"],
        ended[2],
    )
    figures = text / 1e6, archive.stat().st_size / 1e6, usage.ru_utime + usage.ru_stime
    figures += (usage.ru_maxrss * 1024 / 1e6, temporary / 1e6)  # type: ignore[assignment]
    return [f"{times} times chrx10x", *(f"{figure:,.0f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=["sizes", "depth", "scale"])
    parser.add_argument("--levels", nargs="+", type=int, default=[3, 6])
    parser.add_argument("--sets", nargs="+", default=SETS)
    parser.add_argument("--times", nargs="+", type=int, default=[1, 10], help="times chrx10x")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only in (None, "sizes"):
            header = ["Set", "Tool", "Bytes", "For bases", "Compress, s", "Decode, s", "Peak, MB"]
            print_table(
                header, sizes(arguments.data, arguments.sets, arguments.levels, Path(folder))
            )
        if arguments.only == "scale":
            header = [
                "Simulated, level 3",
                "Text, MB",
                "Archive, MB",
                "CPU, s",
                "Peak, MB",
                "Temporary, MB",
            ]
            print_table(header, (scale(arguments.data, n, Path(folder)) for n in arguments.times))
        if arguments.only in (None, "depth"):
            header = ["chrx10x, level 3", "Bytes for bases", "Compress, s", "Peak, MB"]
            print_table(header, depths(arguments.data, Path(folder)))


if __name__ == "__main__":
    main()
