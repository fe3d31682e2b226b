"""The chunks that name a collection's files (docs/format.md)."""

from __future__ import annotations

import itertools
import math
import os
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from dnacodecs.container.chunks import FILES, Chunk, make_prefix
from dnacodecs.container.indexed import Directory
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import zstd
from dnacodecs.kernels.varint import Cursor, varint

#: A smaller file may share its blocks. Any other has its own.
SMALL_FILE = 1 << 18
LONGEST_NAME = 4096
_MOST_BYTES = 1 << 22
_SIZE_BYTES = 8
_ZSTD_LEVEL = 15


class Listed(NamedTuple):
    """What one chunk says. Offsets count from the start of its member's text."""

    #: How much text the windows before the chunk hold.
    position: int
    #: Where each file starts, and then where the last one ends.
    bounds: list[int]
    names: list[str]


def encoded_name(name: str) -> bytes:
    return name.encode("utf-8", "surrogateescape")


def read_table(chunk: Chunk) -> Listed:
    place = f"the table of files at byte {chunk.offset}"
    head = Cursor(chunk.head, place)
    position, start, count, names_size = (head.varint() for _ in range(4))
    size = names_size + _SIZE_BYTES * count
    if not count or size > _MOST_BYTES or chunk.body_size:
        raise head.error("has a size that is not valid")
    try:
        content = zstd.decompress(head.rest(), size)
    except CorruptError as error:
        raise head.error(f"is damaged: {error}") from None
    *names, rest = content[:names_size].tobytes().decode("utf-8", "surrogateescape").split("\0")
    if rest or len(names) != count or "" in names:
        raise head.error("has names that do not fit it")
    sizes = content[names_size:].reshape(_SIZE_BYTES, count).T.copy().view("<u8")
    return Listed(position, list(accumulate(sizes.ravel().tolist(), initial=start)), names)


def read_tables(
    directory: Directory, warn: Callable[[str], object]
) -> tuple[dict[str, int], list[int]]:
    """Each file's number, in order; and where each starts in the text, then the end."""
    numbers, bounds = dict[str, int](), [0]
    window_offsets = [window.chunk.offset for window in directory.windows]
    sizes = list(accumulate((window.size for window in directory.windows), initial=0))

    def text_before(offset: float) -> int:
        return sizes[bisect_right(window_offsets, offset)]

    tables = deque(directory.file_tables)
    for number, (offset, end) in enumerate(pairwise([*directory.member_offsets, math.inf])):
        origin, size = text_before(offset), text_before(end) - text_before(offset)
        names: dict[str, None] = {}
        while tables and tables[0].offset < end:
            chunk = tables.popleft()
            listed, before = read_table(chunk), len(names)
            names |= dict.fromkeys(listed.names)
            expected = text_before(chunk.offset) - origin, bounds[-1] - origin
            if len(names) != before + len(listed.names):
                raise CorruptError(f"the table of files at byte {chunk.offset} repeats a name")
            if (listed.position, listed.bounds[0]) != expected:
                raise CorruptError(f"the table of files at byte {chunk.offset} is out of place")
            bounds += [origin + bound for bound in listed.bounds[1:]]
        if size and not names:
            names = {f"unnamed-{number + 1}": None}
            bounds.append(origin + size)
        if bounds[-1] != origin + size:
            raise CorruptError(
                f"the files of the member at byte {offset} add up to "
                f"{bounds[-1] - origin:,} bytes, and it holds {size:,}"
            )
        _add_names(numbers, names, warn)
    return numbers, bounds


def _add_names(
    numbers: dict[str, int], names: dict[str, None], warn: Callable[[str], object]
) -> None:
    """Collections that were joined with `cat` may have names in common."""
    if numbers.keys().isdisjoint(names.keys()):
        numbers.update(zip(names, itertools.count(len(numbers))))
        return
    for name in names:
        free = name
        if name in numbers:
            free = next(n for n in other_names(name) if n not in names and n not in numbers)
            warn(f"two files are named {name!r}: the later is now {free!r}")
        numbers[free] = len(numbers)


def other_names(name: str) -> Iterator[str]:
    stem, extension = os.path.splitext(name)
    return (f"{stem}~{copy}{extension}" for copy in itertools.count(2))


def make_table(position: int, start: int, files: list[tuple[bytes, int]]) -> bytes:
    """A whole chunk, for these names and sizes."""
    names = b"".join(name + b"\0" for name, _ in files)
    sizes = np.array([size for _, size in files], "<u8").view(np.uint8).reshape(-1, _SIZE_BYTES)
    head = b"".join(map(varint, (position, start, len(files), len(names))))
    head += zstd.compress(names + sizes.T.tobytes(), _ZSTD_LEVEL)
    return make_prefix(FILES, head, np.empty(0, np.uint8))


class TableWriter:
    """Names files ahead of the window in which they end, so that a cut archive keeps its names."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[bytes, int]] = deque()
        self._position = self._listed = 0

    def add(self, name: str, size: int) -> None:
        """It must be called before the file's last block goes to a window."""
        self._waiting.append((encoded_name(name), size))

    def before_window(self, size: int) -> list[bytes]:
        # An empty file at the window's end waits: whether it is known yet depends on the threads.
        count, room = 0, self._position + size - self._listed
        for _, file_size in self._waiting:
            if room <= 0 or file_size > room:
                break
            count, room = count + 1, room - file_size
        chunks = list(self._chunks(count))
        self._position += size
        return chunks

    def at_end(self) -> list[bytes]:
        return list(self._chunks(len(self._waiting)))

    def _chunks(self, count: int) -> Iterator[bytes]:
        while count:
            files, room = [], _MOST_BYTES
            while count and (room := room - len(self._waiting[0][0]) - 1 - _SIZE_BYTES) >= 0:
                files.append(self._waiting.popleft())
                count -= 1
            yield make_table(self._position, self._listed, files)
            self._listed += sum(size for _, size in files)
