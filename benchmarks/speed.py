"""One large genome: ratios to the peers on PATH, the gain from threads, and the serial share.

python benchmarks/speed.py [GENOME.fa] [--only fetches bulk gains share]

With no file it simulates a genome of 3.1 Gbases. A GENOME.fa.gz in BGZF beside the genome is used
for bgzip's rows, which otherwise come from a sample.
"""

from __future__ import annotations

import argparse
import functools
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pysam
from mammal import write_genome
from measure import DNZ, Row, Timer, medians, print_table, race, run
from peers import TOOLS

import dnacodecs

#: bgzip is too slow for a whole genome, so it may get this much of its start.
_SAMPLE = 1 << 28
_FETCHES, _PEER_FETCHES, _BATCH, _LENGTH = 200_000, 10_000, 1024, 1000
_ROUNDS = 3
_TO_NOWHERE = {
    "ffc": "ffc -f -t 2 -i IN -o /dev/null",
    "ffc -d": "ffc -d -f -t 2 -i IN -o /dev/null",
    "zstd -3 -T2": "zstd -3 -T2 -f -c IN",
    "bgzip -@2 -dc": "bgzip -@2 -dc IN",
    "unnaf": "unnaf IN",
}
Region = tuple[str, int, int]


class Genome:
    def __init__(self, path: Path, folder: Path) -> None:
        self.folder, self.path = folder, folder / "genome.fa"
        self.path.symlink_to(path.resolve())  # So that its index is made in the folder.
        self.sample = folder / "sample.fa"
        with open(path, "rb") as file:
            self.sample.write_bytes(file.read(_SAMPLE) + file.readline(_SAMPLE))
        self._bgzipped = path.with_name(path.name + ".gz").resolve()
        self.has_bgzip = self._bgzipped.exists()

    def packed(self, label: str) -> Path | None:
        """The genome as a tool stores it, or None if the tool is not installed."""
        tool, source = TOOLS[label], self.path
        target = self.folder / f"{source.stem}.{label.replace(' ', '')}.{label.split()[0]}"
        if label == "bgzip":
            target, source = self.folder / "genome.fa.gz", self.sample
            if self.has_bgzip and not target.exists():
                target.symlink_to(self._bgzipped)
        if tool.is_installed() and not target.exists():
            tool.call(tool.compress, source, target)
            os.sync()  # Writing it out would disturb what is timed next.
        return target if tool.is_installed() else None

    def check(self, level: int) -> None:
        command: list[Any] = [DNZ, "-dc", self.packed(f"dnz -{level}")]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as decoder:
            if subprocess.run(["cmp", "-", self.path], stdin=decoder.stdout).returncode:
                raise SystemExit(f"level {level} did not give the genome back")


def _ours(*words: Any) -> Timer:
    return lambda: run([DNZ, "-T", "2", "-c", *words]).seconds


def _peer(label: str, source: Path | None, scale: float = 1) -> Timer | None:
    words = [source if word == "IN" else word for word in _TO_NOWHERE[label].split()]
    if source is None or not shutil.which(str(words[0])):
        return None
    return lambda: scale * run(words).seconds  # type: ignore[arg-type]


def _bulk_rows(genome: Genome) -> Iterator[Row]:
    path, note = genome.path, "" if genome.has_bgzip else ", scaled from a sample"
    scale = 1 if genome.has_bgzip else path.stat().st_size / genome.sample.stat().st_size
    peers = {
        "bgzip -@2 -dc" + note: _peer("bgzip -@2 -dc", genome.packed("bgzip"), scale),
        "unnaf": _peer("unnaf", genome.packed("ennaf -1")),
    }
    yield from race("Level 3 decode", _ours("-d", genome.packed("dnz -3")), peers, least=_ROUNDS)
    peers = {"ffc": _peer("ffc -d", genome.packed("ffc"))}
    yield from race("Level 1 decode", _ours("-d", genome.packed("dnz -1")), peers, least=_ROUNDS)
    yield from race(
        "Level 1 compress", _ours("-1", path), {"ffc": _peer("ffc", path)}, least=_ROUNDS
    )
    peers = {"zstd -3 -T2": _peer("zstd -3 -T2", path)}
    yield from race("Level 3 compress", _ours("-3", path), peers, least=_ROUNDS)


def _regions(plain: Path, count: int) -> tuple[list[Region], list[str]]:
    """Random regions, by length, and what they hold."""
    with pysam.FastaFile(str(plain)) as truth:
        rng = random.Random(0)
        records = [r for r in zip(truth.references, truth.lengths, strict=True) if r[1] >= _LENGTH]
        chosen = rng.choices(records, [length for _, length in records], k=count)
        starts = [(name, rng.randrange(length - _LENGTH + 1)) for name, length in chosen]
        regions = [(name, start, start + _LENGTH) for name, start in starts]
        return regions, [truth.fetch(*region) for region in regions]


def _one_by_one(reader: Any, regions: list[Region]) -> list[str]:
    return [reader.fetch(*region) for region in regions]


def _in_two_threads(archive: dnacodecs.Archive, regions: list[Region]) -> list[str]:
    halves = regions[: len(regions) // 2], regions[len(regions) // 2 :]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda half: _one_by_one(archive, half), halves)
    return first + second


def _in_batches(rows: Any, archive: dnacodecs.Archive, regions: list[Region]) -> Iterator[str]:
    """Into memory that has been used before, as a data loader's has."""
    for at in range(0, len(regions), _BATCH):
        names, starts, _ = zip(*regions[at : at + _BATCH], strict=True)
        archive.fetch_batch(names, starts, _LENGTH, out=rows[at : at + _BATCH])
    return _emptied(rows)


def _emptied(rows: Any) -> Iterator[str]:
    yield from (row.tobytes().decode() for row in rows)
    rows[:] = 0


def _fetch_timer(
    opener: Callable[[], Any], fetch: Callable[..., Any], asked: tuple[list[Region], list[str]]
) -> Timer:
    """The mean over a newly opened file, so that ours pays for the tables that it builds."""

    def timer() -> float:
        with opener() as reader:
            start = time.perf_counter()
            found = fetch(reader, asked[0])
            seconds = time.perf_counter() - start
        if list(found) != asked[1]:
            raise SystemExit("a region is wrong")
        return seconds / len(asked[0])

    return timer


def _fetch_rows(genome: Genome) -> Iterator[Row]:
    asked, archive, bgzipped = _regions(genome.path, _FETCHES), genome.packed("dnz -3"), None
    if path := genome.packed("bgzip"):
        few = _regions(genome.path if genome.has_bgzip else genome.sample, _PEER_FETCHES)
        bgzipped = _fetch_timer(lambda: pysam.FastaFile(str(path)), _one_by_one, few)
    assert archive
    peers = {"pysam on bgzip" + ("" if genome.has_bgzip else " of a sample"): bgzipped}
    in_batches = functools.partial(_in_batches, np.ones((_FETCHES, _LENGTH), np.uint8))
    for what, fetch, cache_size in (
        ("1 kb fetch", _one_by_one, 256 << 20),
        ("The same with a 16 MB cache", _one_by_one, 16 << 20),
        ("1 kb fetch, from two Python threads", _in_two_threads, 256 << 20),
        ("`fetch_many`", dnacodecs.Archive.fetch_many, 256 << 20),
        (f"`fetch_batch`, {_BATCH} at a time", in_batches, 256 << 20),
    ):
        opener = lambda: dnacodecs.Archive(archive, cache_size=cache_size, threads=2)  # noqa: B023, E731
        yield from race(what, _fetch_timer(opener, fetch, asked), peers, least=_ROUNDS)


def _gains(*words: Any) -> list[float]:
    """That of a second thread, and that of a second process: all that the machine has to give."""

    def on(threads: int) -> Timer:
        return lambda: run([DNZ, "-T", str(threads), "-c", *words]).seconds

    def side_by_side() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda _: on(1)(), range(2)))

    one, two, both = medians(on(1), on(2), side_by_side, least=3)
    return [one / two, 2 * one / both]


def _gain_rows(genome: Genome) -> Iterator[Row]:
    for level in (1, 3):
        gains = _gains(f"-{level}", genome.path) + _gains("-d", genome.packed(f"dnz -{level}"))
        yield [f"Level {level}", *(f"{gain:.2f}" for gain in gains)]


def _share_rows(genome: Genome) -> Iterator[Row]:
    from serial_share import measure

    for level in (1, 3):
        for way, source in ("compress", genome.path), ("decode", genome.packed(f"dnz -{level}")):
            share = measure(str(source), level)
            shares = (f"{part:.1%}" for part in (share.with_gil, share.in_main, share.serial))
            yield [f"Level {level} {way}", *shares]


def print_tables(genome: Genome, wanted: list[str]) -> None:
    header = ["Work", "dnz", "Against", "Its time", "Ratio"]
    if "fetches" in wanted:
        print_table(header, _fetch_rows(genome))
    if "bulk" in wanted:
        print_table(header, _bulk_rows(genome))
        for level in (1, 3):
            genome.check(level)
        files = {label: genome.packed(label) for label in ("dnz -1", "ffc", "dnz -3", "ennaf -1")}
        sizes = [[label, f"{file.stat().st_size:,}"] for label, file in files.items() if file]
        print_table(["Stored by", "bytes"], sizes)
    if "gains" in wanted:
        header = ["Over one thread", "compress, two threads", "two processes"]
        print_table([*header, "decode, two threads", "two processes"], _gain_rows(genome))
    if "share" in wanted and sys.platform == "linux":
        header = ["CPU time", "with the GIL", "else in the main thread", "serial"]
        print_table(header, _share_rows(genome))


def main() -> None:
    parser, tables = (
        argparse.ArgumentParser(description=__doc__),
        ["fetches", "bulk", "gains", "share"],
    )
    parser.add_argument("genome", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    arguments = parser.parse_args()
    run([DNZ, "warmup"])
    with tempfile.TemporaryDirectory() as folder:
        if not (path := arguments.genome):
            write_genome(path := Path(folder, "simulated.fa"), 3_100_000_000)
        print_tables(Genome(path, Path(folder)), arguments.only)


if __name__ == "__main__":
    main()
