"""The sizes of read sets, stream by stream, beside those of the peers on PATH.

python benchmarks/reads.py DATA [--levels 3 6 9] [--sets hiv reads]

DATA has NAME.fq, or NAME_1.fq and NAME_2.fq, for each set.
"""

from __future__ import annotations

import argparse
import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from measure import DNZ, Command, Row, print_table, run
from read_sets import SETS, files_of

_STREAMS = ("qualities", "names", "layout")
_LONGEST_SHORT_READ = 511


def _are_long(files: list[Path]) -> bool:
    with files[0].open("rb") as file:
        return max(map(len, file.readlines(1 << 20))) > _LONGEST_SHORT_READ


def _spring(files: list[Path], packed: Path) -> Command:
    long = ["-l"] * _are_long(files)
    return ["spring", "-c", *long, "-t", "2", "-w", packed.parent, "-i", *files, "-o", packed]


def _pack(files: list[Path], packed: Path, level: int) -> Command:
    return [DNZ, "pack", "-f", "-T", "2", "--parity", "0", f"-{level}", "-o", packed, *files]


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--levels", nargs="+", type=int, default=[3, 6, 9])
    parser.add_argument("--sets", nargs="+", default=SETS)
    arguments = parser.parse_args()
    for name in arguments.sets:
        files = files_of(arguments.data.resolve(), name)
        with tempfile.TemporaryDirectory() as folder:
            header = [name, "Bytes", *(stream.title() for stream in _STREAMS), "Those three"]
            print_table(header, sizes(files, arguments.levels, Path(folder)))


if __name__ == "__main__":
    main()
