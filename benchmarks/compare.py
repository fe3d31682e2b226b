"""Size, time and peak memory of dnz and of the peers on PATH, checking every round trip.

python benchmarks/compare.py FILE... [--tools "dnz -3,xz -9"] [--plot out.png]
"""

from __future__ import annotations

import argparse
import filecmp
import hashlib
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from measure import Cost, print_table
from peers import TOOLS, Tool

_SLOW = ("dnz -7", "dnz -8", "dnz -9", "JARVIS3 -l 7", "JARVIS3 -l 31")
_NOT_BASES = bytes(set(range(256)) - set(b"ACGT"))


class Result(NamedTuple):
    size: int
    compress: Cost
    decompress: Cost | None
    came_back: bool = True


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from file


def _prepared(tool: Tool, path: Path, folder: Path) -> Path:
    """The file in the form that the tool accepts."""
    if tool.keeps == "bytes":
        return path
    lines = (line for line in _lines(path) if line.strip())
    if tool.keeps == "bases":
        lines = (x.upper().translate(None, _NOT_BASES) for x in lines if not x.startswith(b">"))
    with (folder / path.name).open("wb") as file:
        file.writelines(lines)
    return folder / path.name


def _content(path: Path) -> bytes:
    """A digest that ignores wrapping, and names repeated on + lines."""
    digest, is_fastq = hashlib.sha256(), path.open("rb").read(1) == b"@"
    for number, line in enumerate(_lines(path)):
        digest.update(b"+" if is_fastq and number % 4 == 2 else line.rstrip(b"\r\n"))
    return digest.digest()


def _median(attempt: Callable[[], Cost]) -> Cost:
    """Of up to five runs, as many as fit in three seconds."""
    costs = [attempt()]
    while len(costs) < 5 and sum(cost.seconds for cost in costs) < 3:
        costs.append(attempt())
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def measure(tool: Tool, path: Path, threads: int, decodes: bool) -> Result:
    with tempfile.TemporaryDirectory() as name:
        source, packed = _prepared(tool, path, Path(name)), Path(name, "packed.x")
        compress = _median(lambda: tool.call(tool.compress, source, packed, threads))
        if not decodes:
            return Result(packed.stat().st_size, compress, None)
        back = Path(name, "back")
        decompress = _median(lambda: tool.call(tool.decompress, packed, back, threads))
        is_same = filecmp.cmp(source, back, shallow=False)
        is_same = is_same or (tool.keeps == "lines" and _content(source) == _content(back))
        if not is_same and tool.label.startswith("dnz"):
            raise SystemExit(f"{tool.label} did not give {path} back")
        return Result(packed.stat().st_size, compress, decompress, came_back=is_same)


def _row(label: str, result: Result) -> list[str]:
    label += "" if result.came_back else " (came back changed)"
    costs = result.compress, result.decompress
    times = [f"{cost.seconds:.2f}" if cost else "" for cost in costs]
    return [label, f"{result.size:,}", *times, *(f"{c.peak_mb:.0f}" if c else "" for c in costs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    quick = ",".join(label for label in TOOLS if label not in _SLOW)
    parser.add_argument("--tools", default=quick, help=f"from {', '.join(TOOLS)}; or all")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--trust-peers", action="store_true", help="decode only our own archives")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    labels = TOOLS if arguments.tools == "all" else arguments.tools.split(",")
    tools = [TOOLS[label] for label in labels if TOOLS[label].is_installed()]
    points = []

    def rows(path: Path) -> Iterator[list[str]]:
        for tool in tools:
            if tool.takes_fastq or next(_lines(path))[:1] != b"@":
                decodes = tool.label.startswith("dnz") or not arguments.trust_peers
                try:
                    result = measure(tool, path.resolve(), arguments.threads, decodes)
                except subprocess.CalledProcessError:
                    if tool.label.startswith("dnz"):
                        raise
                    yield [tool.label, "failed", "", "", "", ""]
                else:
                    points.append((path.name, tool.label, result.compress.seconds, result.size))
                    yield _row(tool.label, result)

    for path in arguments.files:
        columns = ["bytes", "compress, s", "decompress, s", "compress, MB", "decompress, MB"]
        print_table([path.name, *columns], rows(path))
    if arguments.plot:
        from dnacodecs.api.plots import size_against_time

        arguments.plot.write_bytes(size_against_time(points, arguments.plot.suffix[1:]))


if __name__ == "__main__":
    main()
