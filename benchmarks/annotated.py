"""Annotated genomes, proteins and other text: sizes beside xz and zstd.

python benchmarks/annotated.py INPUT... [--levels 3 6 9]

Each input is a file or a folder. The peers get a folder as a tar.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from pathlib import Path

from measure import DNZ, Command, Row, print_table, run

_PEERS = ("zstd -3 --long", "xz -9")


def _pack(source: Path, packed: Path, level: int) -> Command:
    verb = ["pack"] * source.is_dir()
    return [DNZ, *verb, "-f", "-T", "2", "--parity", "0", f"-{level}", "-o", packed, source]


def _as_one_file(source: Path, folder: Path) -> Path:
    if not source.is_dir():
        return source
    subprocess.run(["tar", "--sort=name", "-cf", folder / "all.tar", "-C", source, "."], check=True)
    return folder / "all.tar"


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="+", type=Path)
    parser.add_argument("--levels", nargs="+", type=int, default=[3, 6, 9])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        header = ["Bytes", "input", *_PEERS, *(f"dnz -{level}" for level in given.levels)]
        print_table(header, (sizes(one, given.levels, Path(name)) for one in given.inputs))


if __name__ == "__main__":
    main()
