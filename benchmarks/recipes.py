"""Recipes for the gzip writers on PATH: their sizes, and speeds as ratios to pigz on two threads.

python benchmarks/recipes.py FILE... [--only sizes|speeds]

A FILE is a text, which each writer compresses, or a .gz, which is measured as it is.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import gzip
import io
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import Row, print_table

import dnacodecs
from dnacodecs.deflate import rebuild, split

THREADS, AHEAD, ROUNDS = 2, 4, 5
COMMANDS = {
    "gzip": range(1, 10),
    "pigz": (1, 6, 9),
    "libdeflate-gzip": (1, 3, 6, 9, 12),
    "igzip": range(4),
}
pool = ThreadPoolExecutor(THREADS)


def piped(command: list[str], text: bytes) -> bytes:
    return subprocess.check_output(command, input=text)


def writers() -> Iterator[tuple[str, Callable[[bytes], bytes]]]:
    commands = [[name, f"-{level}"] for name, levels in COMMANDS.items() for level in levels]
    for command in [*commands, ["bgzip"]]:
        if shutil.which(command[0]):
            yield " ".join(command), functools.partial(piped, [*command, "-c"])
    modules = {"zlib": gzip}
    with contextlib.suppress(ImportError):
        from zlib_ng import gzip_ng

        modules["zlib-ng"] = gzip_ng
    for name, module in modules.items():
        for level in range(1, 10):
            yield f"{name} {level}", functools.partial(module.compress, compresslevel=level)


def share(data: bytes) -> str:
    """The recipes' size over the text's, once they have given the file again."""
    segments = list(split(io.BytesIO(data).read, pool.submit, AHEAD))
    recipes, text = [s.recipe for s in segments], b"".join(s.text for s in segments)
    if b"".join(rebuild(recipes, io.BytesIO(text).read, pool.submit, AHEAD)) != data:
        raise SystemExit("a file did not come back")
    return f"{sum(map(len, recipes)) / len(text):.4%}"


def seconds(work: Callable[[], object]) -> tuple[float, float]:
    """On the clock, and on all CPUs."""
    start, before = time.perf_counter(), sum(os.times()[:4])
    work()
    return time.perf_counter() - start, sum(os.times()[:4]) - before


def speeds(path: Path, archive: Path) -> Iterator[Row]:
    """Within one process, so without dnz's start-up."""
    text, command = path.read_bytes(), ["pigz", f"-p{THREADS}", "-c", str(path)]
    data, recipes = subprocess.check_output(command), list[bytes]()

    def store() -> None:
        recipes.clear()
        with dnacodecs.open(archive, "wb", threads=THREADS) as file:
            for segment in split(io.BytesIO(data).read, pool.submit, AHEAD):
                recipes.append(segment.recipe)
                file.write(segment.text)

    def follow(read: Callable[[int], bytes]) -> int:
        return sum(map(len, rebuild(recipes, read, pool.submit, AHEAD)))

    def restore() -> None:
        with dnacodecs.open(archive, threads=THREADS) as file:
            follow(file.read)

    works: dict[str, Callable[[], object]] = {
        "pigz": lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True),
        "split": lambda: sum(1 for _ in split(io.BytesIO(data).read, pool.submit, AHEAD)),
        "split and compress": store,
        "rebuild": lambda: follow(io.BytesIO(text).read),
        "decompress and rebuild": restore,
    }
    rounds = [[seconds(work) for work in works.values()] for _ in range(ROUNDS)]
    medians = [
        [statistics.median(column) for column in zip(*times, strict=True)]
        for times in zip(*rounds, strict=True)
    ]
    for name, (wall, cpu) in zip(works, medians, strict=True):
        ratios = f"{medians[0][0] / wall:.2f}", f"{medians[0][1] / cpu:.2f}"
        yield [f"{path.name}: {name}", f"{len(text) / wall / 1e6:.0f}", *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--only", choices=["sizes", "speeds"])
    arguments = parser.parse_args()
    given = [path for path in arguments.files if path.suffix == ".gz"]
    texts = [path for path in arguments.files if path not in given]
    if arguments.only != "speeds" and given:
        print_table(["File", "Recipe"], ([path.name, share(path.read_bytes())] for path in given))
    if arguments.only != "speeds" and texts:
        rows = ([name, *(share(write(p.read_bytes())) for p in texts)] for name, write in writers())
        print_table(["Writer", *(path.name for path in texts)], rows)
    if arguments.only != "sizes" and texts and shutil.which("pigz"):
        with tempfile.TemporaryDirectory() as folder:
            rows = (row for path in texts for row in speeds(path, Path(folder, "text.dnz")))
            print_table(
                ["Work", "MB/s of text", "Speed over pigz's", "The same, in CPU time"], rows
            )


if __name__ == "__main__":
    main()
