"""Speed as ratios to the peers on PATH: medians of alternating runs, on two threads.

python benchmarks/speed.py GENOME.fa... [--small BACTERIUM.fa] [--reads READS.fq]
"""

from __future__ import annotations

import argparse
import filecmp
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pysam
from measure import DNZ, print_table, run
from peers import TOOLS

import dnacodecs

Timer = Callable[[], float]
Row = list[str]
_FETCHES = 10_000


def medians(*timers: Timer) -> list[float]:
    """Of up to eleven rounds, as many as fit in three seconds; or of three, if they fit in ten."""
    rounds: list[list[float]] = []
    start = time.perf_counter()
    while len(rounds) < 11 and time.perf_counter() - start < (10 if len(rounds) < 3 else 3):
        rounds.append([timer() for timer in timers])
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def shown(seconds: float) -> str:
    return f"{seconds * 1e6:.1f} µs" if seconds < 1e-3 else f"{seconds * 1e3:,.0f} ms"


def race(what: str, ours: Timer, peers: dict[str, Timer | None]) -> Iterator[Row]:
    present = {label: timer for label, timer in peers.items() if timer}
    mine, *theirs = medians(ours, *present.values())
    for label, seconds in zip(present, theirs, strict=True):
        yield [what, shown(mine), label, shown(seconds), f"{seconds / mine:.2f}"]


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

    def cat(self) -> float:
        self.back.unlink(missing_ok=True)
        return run(["cat", self.source], self.back).seconds


def _timed(function: Callable[..., Any], source: Path, target: Path, **settings: int) -> float:
    target.unlink(missing_ok=True)
    start = time.perf_counter()
    function(source, target, **settings)
    return time.perf_counter() - start


def _fetches(bench: Bench) -> Iterator[Row]:
    plain = bench.folder / "plain.fa"
    shutil.copy(bench.source, plain)
    truth, rng = pysam.FastaFile(str(plain)), random.Random(0)
    records = rng.choices(
        list(zip(truth.references, truth.lengths, strict=True)), truth.lengths, k=_FETCHES
    )
    regions = [
        (name, at := rng.randrange(max(length - 1000, 1)), at + 1000) for name, length in records
    ]
    expected = [truth.fetch(*region) for region in regions]

    def timer(opener: Callable[..., Any], path: Path, **settings: int) -> Timer:
        def fetch_all() -> float:
            with opener(str(path), **settings) as reader:
                start = time.perf_counter()
                found = [reader.fetch(*region) for region in regions]
                seconds = time.perf_counter() - start
            if found != expected:
                raise SystemExit(f"a region of {path} is wrong")
            return seconds / _FETCHES

        return fetch_all

    bgzip = bench.compress("bgzip") and timer(pysam.FastaFile, bench.packed("bgzip"))
    for level, peers in (
        (3, {"pysam on bgzip": bgzip}),
        (1, {"pysam on the plain file": timer(pysam.FastaFile, plain)}),
    ):
        packed = bench.packed(f"dnz -{level}")
        yield from race(f"Level {level}, 1 kb fetch", timer(dnacodecs.Archive, packed), peers)
        # With room for the payload but not the bases, as in a genome far larger than the cache.
        cramped = timer(dnacodecs.Archive, packed, cache_size=2 * packed.stat().st_size)
        yield from race(f"Level {level}, 1 kb fetch, never decoded whole", cramped, peers)


def genome_rows(bench: Bench) -> Iterator[Row]:
    def whole(label: str, way: str, *peers: str) -> Iterator[Row]:
        timer = getattr(bench, way)
        what = f"Level {label[-1]}, {way}, whole process"
        return race(what, timer(label), {peer: timer(peer) for peer in peers})

    yield from whole("dnz -3", "compress", "bgzip")
    yield from whole("dnz -3", "decompress", "gzip")
    peers = {"unnaf": bench.decompress("ennaf -1"), "bgzip": bench.decompress("bgzip")}
    yield from race("Level 3, decompress, in process", bench.decompress_here(3), peers)
    peers = {"ffc": bench.compress("ffc"), "cat": bench.cat}
    yield from race("Level 1, compress, in process", bench.compress_here(1), peers)
    peers = {"ffc": bench.decompress("ffc"), "cat": bench.cat}
    yield from race("Level 1, decompress, in process", bench.decompress_here(1), peers)
    yield from whole("dnz -6", "compress", "mbgc -m 3")
    yield from _fetches(bench)


def thread_rows(bench: Bench) -> Iterator[Row]:
    for way in (bench.compress_here, bench.decompress_here):
        times = (medians(way(level, 1), way(level, 2)) for level in range(1, 7))
        yield [way.__name__.removesuffix("_here"), *(f"{one / two:.2f}" for one, two in times)]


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
    parser.add_argument("--small", type=Path, help="for the time to start")
    parser.add_argument("--reads", type=Path)
    arguments = parser.parse_args()
    subprocess.run([DNZ, "warmup"], check=True, stdout=subprocess.DEVNULL)
    plan = [(path, genome_rows) for path in arguments.genomes]
    for path, rows in [*plan, (arguments.small, start_up_rows), (arguments.reads, reads_rows)]:
        if path:
            with tempfile.TemporaryDirectory() as folder:
                bench = Bench(path, Path(folder))
                print_table([path.name, "dnz", "peer", "its time", "times as fast"], rows(bench))
                if rows is genome_rows:
                    print_table(["Two threads over one, by level", *"123456"], thread_rows(bench))


if __name__ == "__main__":
    main()
