"""Speed as ratios to the peers on PATH: medians of alternating runs, on two threads.

python benchmarks/speed.py [GENOME.fa...] [--simulate BASES] [--small SMALL.fa] [--reads READS.fq]

With no arguments it simulates a genome of 3.1 Gbases. A GENOME.fa.gz in BGZF beside a genome is
used for bgzip's rows, which otherwise come from a sample.
"""

from __future__ import annotations

import argparse
import filecmp
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from genome_speed import print_tables
from mammal import write_genome
from measure import DNZ, Row, Timer, print_table, race, run, shown
from peers import TOOLS

import dnacodecs


class Bench:
    """Timers for one file, each leaving its output in a folder."""

    def __init__(self, source: Path, folder: Path) -> None:
        self.source, self.folder, self.back = source.resolve(), folder, folder / "back"

    def packed(self, label: str) -> Path:
        return self.folder / (label.replace(" ", "") + ".gz" * label.endswith("gzip"))

    def compress(self, label: str) -> Timer | None:
        tool = TOOLS[label]
        timer = lambda: tool.call(tool.compress, self.source, self.packed(label)).seconds  # noqa: E731
        return timer if tool.is_installed() else None

    def decompress(self, label: str) -> Timer | None:
        tool, compress = TOOLS[label], self.compress(label)
        if compress and not self.packed(label).exists():
            compress()
        return compress and (
            lambda: tool.call(tool.decompress, self.packed(label), self.back).seconds
        )

    def compress_here(self, level: int, threads: int = 2) -> Timer:
        target = self.packed(f"dnz -{level}")
        return lambda: _timed(
            dnacodecs.compress_file, self.source, target, level=level, threads=threads
        )

    def decompress_here(self, level: int, threads: int = 2) -> Timer:
        def timer() -> float:
            packed = self.packed(f"dnz -{level}")
            seconds = _timed(dnacodecs.decompress_file, packed, self.back, threads=threads)
            filecmp.clear_cache()
            if not filecmp.cmp(self.source, self.back, shallow=False):
                raise SystemExit(f"level {level} did not give {self.source} back")
            return seconds

        return timer


def _timed(function: Callable[..., Any], source: Path, target: Path, **settings: int) -> float:
    target.unlink(missing_ok=True)
    start = time.perf_counter()
    function(source, target, **settings)
    return time.perf_counter() - start


def start_up_rows(bench: Bench) -> Iterator[Row]:
    def timer(*command: str | Path) -> Timer:
        return lambda: run(command).seconds

    numpy = {"import numpy": timer(sys.executable, "-c", "import numpy")}
    bare = {"a bare interpreter": timer(sys.executable, "-c", "pass")}
    decompress = bench.decompress("dnz -3")
    assert decompress
    region = dnacodecs.Archive(bench.packed("dnz -3")).names[0] + ":1,001-2,000"
    yield from race("dnz -d", decompress, dict(numpy))
    yield from race("dnz faidx", timer(DNZ, "faidx", bench.packed("dnz -3"), region), dict(numpy))
    yield from race("import dnacodecs", timer(sys.executable, "-c", "import dnacodecs"), dict(bare))
    yield from race("dnz --help", timer(DNZ, "--help"), dict(bare))
    cold, start = os.environ | {"DNACODECS_CACHE": str(bench.folder / "cold")}, time.perf_counter()
    subprocess.run([DNZ, "-c", bench.source], stdout=subprocess.DEVNULL, env=cold, check=True)
    yield ["The very first run", shown(time.perf_counter() - start), "", "", ""]


def reads_rows(bench: Bench) -> Iterator[Row]:
    whole, bgzip = bench.compress("dnz -3"), {"bgzip": bench.compress("bgzip")}
    assert whole
    yield from race("Level 3, compress, whole process", whole, bgzip)
    yield from race("Level 3, compress, in process", bench.compress_here(3), bgzip)
    at_100 = {"100 MB/s": lambda: bench.source.stat().st_size / 1e8}
    yield from race("Level 3, decompress, in process", bench.decompress_here(3), dict(at_100))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genomes", nargs="*", type=Path)
    parser.add_argument("--simulate", type=float, metavar="BASES", help="such as 3.1e9")
    parser.add_argument("--small", type=Path, help="for the time to start")
    parser.add_argument("--reads", type=Path)
    arguments = parser.parse_args()
    subprocess.run([DNZ, "warmup"], check=True, stdout=subprocess.DEVNULL)
    if len(sys.argv) == 1 or arguments.simulate:
        with tempfile.TemporaryDirectory() as folder:
            write_genome(path := Path(folder, "simulated.fa"), int(arguments.simulate or 3.1e9))
            print_tables(path, Path(folder))
    for path in arguments.genomes:
        with tempfile.TemporaryDirectory() as folder:
            print_tables(path, Path(folder))
    for path, rows in [(arguments.small, start_up_rows), (arguments.reads, reads_rows)]:
        if path:
            with tempfile.TemporaryDirectory() as folder:
                header = [path.name, "dnz", "peer", "its time", "times as fast"]
                print_table(header, rows(Bench(path, Path(folder))))


if __name__ == "__main__":
    main()
