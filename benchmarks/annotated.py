"""Annotated genomes, proteins and other text: sizes beside xz and zstd, and speeds on two threads.

python benchmarks/annotated.py INPUT... [--only sizes|speeds] [--levels 3 6 9]

Each input is a file or a folder. The peers get a folder as a tar.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import DNZ, Command, Row, Timer, medians, print_table, race, run, shown

import dnacodecs

_PEERS = ("zstd -3 --long", "xz -9")


def _pack(source: Path, packed: Path, level: int) -> Command:
    verb = ["pack"] * source.is_dir()
    return [DNZ, *verb, "-f", "-T", "2", "--parity", "0", f"-{level}", "-o", packed, source]


def _as_one_file(source: Path, folder: Path) -> Path:
    if not source.is_dir():
        return source
    subprocess.run(["tar", "--sort=name", "-cf", folder / "all.tar", "-C", source, "."], check=True)
    return folder / "all.tar"


def _here(work: Callable[[], object]) -> Timer:
    def timer() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return timer


def sizes(source: Path, levels: list[int], folder: Path) -> Row:
    packed, plain = folder / "packed", _as_one_file(source, folder)
    found = [plain.stat().st_size]
    for peer in _PEERS:
        run([*peer.split(), "-c", plain], packed)
        found.append(packed.stat().st_size)
    for level in levels:
        run(_pack(source, packed, level))
        found.append(packed.stat().st_size)
    return [source.name, *(f"{size:,}" for size in found)]


def speeds(source: Path, folder: Path) -> Iterator[Row]:
    packed, bgzf, plain = folder / "x.dnz", folder / "x.gz", _as_one_file(source, folder)

    def unpack() -> None:
        with dnacodecs.open(packed, "rb", threads=2) as file:
            while file.read1():  # type: ignore[attr-defined]
                pass

    yield from race(
        f"{source.name}: compress",
        lambda: run(_pack(source, packed, 3)).seconds,
        {"bgzip -@2": lambda: run(["bgzip", "-@2", "-c", plain], bgzf).seconds},
    )
    yield from race(
        f"{source.name}: decompress, in process",
        _here(unpack),
        {"bgzip -@2": lambda: run(["bgzip", "-@2", "-dc", bgzf]).seconds},
    )
    if source.is_dir():
        with dnacodecs.Collection(packed) as files:
            last = list(files)[-3:]
        for name in last:
            [seconds] = medians(_here(lambda: dnacodecs.Archive(packed / name).read()))  # noqa: B023
            yield [f"{source.name}: open, and read {Path(name).name}", shown(seconds), "", "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="+", type=Path)
    parser.add_argument("--only", choices=["sizes", "speeds"])
    parser.add_argument("--levels", nargs="+", type=int, default=[3, 6, 9])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if given.only != "speeds":
            header = ["Bytes", "input", *_PEERS, *(f"dnz -{level}" for level in given.levels)]
            print_table(header, (sizes(one, given.levels, Path(name)) for one in given.inputs))
        if given.only != "sizes":
            rows = (row for one in given.inputs for row in speeds(one, Path(name)))
            print_table(["Level 3", "dnz", "Peer", "Its time", "Ratio"], rows)


if __name__ == "__main__":
    main()
