"""Read sets stream by stream, and their speeds as ratios to the peers on PATH, on two threads.

python benchmarks/reads.py DATA [--only sizes|speeds] [--levels 3 6 9] [--sets hiv reads]

DATA has NAME.fq, or NAME_1.fq and NAME_2.fq, for each set.
"""

from __future__ import annotations

import argparse
import filecmp
import functools
import importlib.util
import json
import os
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from measure import DNZ, Command, Row, Timer, print_table, race, run, shown
from read_sets import SETS, files_of

import dnacodecs

_STREAMS = ("qualities", "names", "layout")
_LONGEST_SHORT_READ = 511
_SAMPLED_READS = 50


def _are_long(files: list[Path]) -> bool:
    with files[0].open("rb") as file:
        return max(map(len, file.readlines(1 << 20))) > _LONGEST_SHORT_READ


def _spring(files: list[Path], packed: Path) -> Command:
    long = ["-l"] * _are_long(files)
    return ["spring", "-c", *long, "-t", "2", "-w", packed.parent, "-i", *files, "-o", packed]


def _pack(files: list[Path], packed: Path, level: int) -> Command:
    return [DNZ, "pack", "-f", "-T", "2", f"-{level}", "-o", packed, *files]


def _process(command: Command, stdout: Path | None = None) -> Timer | None:
    return (lambda: run(command, stdout).seconds) if shutil.which(command[0]) else None


def _here(work: Callable[[], object]) -> Timer:
    def timer() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return timer


def sizes(files: list[Path], levels: list[int], folder: Path) -> Iterator[Row]:
    packed = folder / "packed"
    for level in levels:
        run(_pack(files, packed, level))
        streams = json.loads(subprocess.check_output([DNZ, "info", "--json", packed]))["streams"]
        parts = [streams.get(name, 0) for name in _STREAMS]
        yield [f"dnz -{level}", *(f"{n:,}" for n in (packed.stat().st_size, *parts, sum(parts)))]
    blank = [""] * (len(_STREAMS) + 1)
    if shutil.which("spring"):
        run(_spring(files, packed))
        yield ["SPRING", f"{packed.stat().st_size:,}", *blank]
    for label, *command in [("bgzip", "bgzip", "-@2", "-c"), ("fqzcomp5 -9", "fqzcomp5", "-9")]:
        if shutil.which(command[0]):
            total = 0
            for file in files:
                run([*command, file], packed)
                total += packed.stat().st_size
            yield [label, f"{total:,}", *blank]


def _drain(reader: Callable[[str], Any], path: Path) -> None:
    with reader(str(path)) as records:
        for _ in records:
            pass


def _one_read(archive: Path) -> float:
    """The median time for a read and its qualities, from a block that is not cached."""
    rng, seconds = random.Random(1), []
    for _ in range(_SAMPLED_READS):
        with dnacodecs.Archive(archive) as reads:
            reads.fetch(0)
            read, start = rng.randrange(len(reads) // 2, len(reads)), time.perf_counter()
            reads.fetch(read)
            reads.fetch_qualities(read)
            seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def speeds(files: list[Path], folder: Path) -> Iterator[Row]:
    """Of the set's first file, except against SPRING."""
    source, archive, zipped, back = files[0], folder / "a.dnz", folder / "a.fq.gz", folder / "back"

    def compress(path: Path) -> Timer:
        return lambda: run([DNZ, "-f", "-T", "2", path, "-o", archive]).seconds

    def decompress(target: Path | str) -> None:
        with open(target, "wb") as file:
            dnacodecs.decompress_file(archive, file, threads=2)

    bgzip = _process(["bgzip", "-@2", "-c", source], zipped)
    yield from race("Level 3, compress", compress(source), {"bgzip": bgzip})
    if bgzip:
        yield from race("Level 3, compress from .fq.gz", compress(zipped), {"bgzip": bgzip})
    decompress(back)
    if not filecmp.cmp(source, back, shallow=False):
        raise SystemExit(f"level 3 did not give {source} back")
    peers = {"bgzip -dc": _process(["bgzip", "-@2", "-dc", zipped])}
    yield from race("Level 3, decode in process", _here(lambda: decompress(os.devnull)), peers)
    if bgzip and importlib.util.find_spec("pysam"):
        import pysam

        ours = functools.partial(dnacodecs.FastxFile, threads=2)
        peers = {"pysam on .fq.gz": _here(lambda: _drain(pysam.FastxFile, zipped))}
        yield from race("`FastxFile`", _here(lambda: _drain(ours, archive)), peers)
    yield ["One read with its qualities", shown(_one_read(archive)), "", "", ""]
    peers = {"SPRING": _process(_spring(files, folder / "a.spring"))}
    yield from race("Level 6, compress", lambda: run(_pack(files, archive, 6)).seconds, peers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=["sizes", "speeds"])
    parser.add_argument("--levels", nargs="+", type=int, default=[3, 6, 9])
    parser.add_argument("--sets", nargs="+", default=SETS)
    arguments = parser.parse_args()
    for name in arguments.sets:
        files = files_of(arguments.data.resolve(), name)
        with tempfile.TemporaryDirectory() as folder:
            if arguments.only != "speeds":
                header = [name, "Bytes", *(stream.title() for stream in _STREAMS), "Those three"]
                print_table(header, sizes(files, arguments.levels, Path(folder)))
            if arguments.only != "sizes":
                header = [name, "dnz", "Peer", "Its time", "Times as fast"]
                print_table(header, speeds(files, Path(folder)))


if __name__ == "__main__":
    main()
