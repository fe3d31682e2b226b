"""Whole read sets beside bgzip, and how time and memory grow with depth.

python benchmarks/read_sets.py DATA [--only sizes|depth] [--levels 3 6] [--sets hiv reads]

DATA has NAME.fq, or NAME_1.fq and NAME_2.fq, for each set, and chrx.fa.
"""

from __future__ import annotations

import argparse
import itertools
import json
import subprocess
import tempfile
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
    cost = run([DNZ, "pack", "-f", "-T", _THREADS, *options, "-o", archive, *files])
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", choices=["sizes", "depth"])
    parser.add_argument("--levels", nargs="+", type=int, default=[3, 6])
    parser.add_argument("--sets", nargs="+", default=SETS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only != "depth":
            header = ["Set", "Tool", "Bytes", "For bases", "Compress, s", "Decode, s", "Peak, MB"]
            print_table(
                header, sizes(arguments.data, arguments.sets, arguments.levels, Path(folder))
            )
        if arguments.only != "sizes":
            header = ["chrx10x, level 3", "Bytes for bases", "Compress, s", "Peak, MB"]
            print_table(header, depths(arguments.data, Path(folder)))


if __name__ == "__main__":
    main()
