"""The sizes of recipes for the gzip writers on PATH.

python benchmarks/recipes.py FILE...

A FILE is a text, which each writer compresses, or a .gz, which is measured as it is.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import gzip
import io
import shutil
import subprocess
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import print_table

from dnacodecs.deflate import rebuild, split

THREADS, AHEAD = 2, 4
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    arguments = parser.parse_args()
    given = [path for path in arguments.files if path.suffix == ".gz"]
    texts = [path for path in arguments.files if path not in given]
    if given:
        print_table(["File", "Recipe"], ([path.name, share(path.read_bytes())] for path in given))
    if texts:
        rows = ([name, *(share(write(p.read_bytes())) for p in texts)] for name, write in writers())
        print_table(["Writer", *(path.name for path in texts)], rows)


if __name__ == "__main__":
    main()
