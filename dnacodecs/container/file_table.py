"""The chunks that name a collection's texts, in the order that they are stored (docs/format.md)."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dnacodecs.container.chunks import FILES, REORDERED, Chunk, make_prefix
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import zstd
from dnacodecs.kernels.varint import Cursor, varint

#: A smaller file may share its blocks. Any other has its own.
SMALL_FILE = 1 << 18
LONGEST_NAME = 4096
MOST_BYTES = 1 << 22
_SIZE_BYTES = 8
ZSTD_LEVEL = 15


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
    if not count or size > MOST_BYTES or chunk.body_size:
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


def make_table(position: int, start: int, files: list[tuple[bytes, int]]) -> bytes:
    """A whole chunk, for these names and sizes."""
    names = b"".join(name + b"\0" for name, _ in files)
    sizes = np.array([size for _, size in files], "<u8").view(np.uint8).reshape(-1, _SIZE_BYTES)
    head = b"".join(map(varint, (position, start, len(files), len(names))))
    head += zstd.compress(names + sizes.T.tobytes(), ZSTD_LEVEL)
    return make_prefix(FILES, head, np.empty(0, np.uint8))


class TableWriter:
    """Names files ahead of the window in which they end, so that a cut archive keeps its names."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[bytes, int]] = deque()
        self._position = self._listed = self._added = 0
        #: From where on the text is not the files joined in order, until a chunk has said so.
        self._reordered_at: float | None = math.inf

    def add(self, name: str, size: int) -> None:
        """It must be called before the file's last block goes to a window."""
        self._waiting.append((encoded_name(name), size))
        self._added += size

    @property
    def is_reordered(self) -> bool:
        return self._reordered_at != math.inf

    def reorder(self) -> None:
        """The text that follows is not that of the next file in the collection's order."""
        if not self.is_reordered:
            self._reordered_at = self._added

    def before_window(self, size: int) -> list[bytes]:
        # An empty file at the window's end waits: whether it is known yet depends on the threads.
        count, room = 0, self._position + size - self._listed
        for _, file_size in self._waiting:
            if room <= 0 or file_size > room:
                break
            count, room = count + 1, room - file_size
        chunks = list(self._chunks(count))
        self._position += size
        return chunks + self._warning(self._position)

    def at_end(self) -> list[bytes]:
        return [*self._chunks(len(self._waiting)), *self._warning(math.inf)]

    def _warning(self, end: float) -> list[bytes]:
        if self._reordered_at is None or self._reordered_at >= end:
            return []
        self._reordered_at = None
        return [make_prefix(REORDERED, b"", np.empty(0, np.uint8))]

    def _chunks(self, count: int) -> Iterator[bytes]:
        while count:
            files, room = [], MOST_BYTES
            while count and (room := room - len(self._waiting[0][0]) - 1 - _SIZE_BYTES) >= 0:
                files.append(self._waiting.popleft())
                count -= 1
            yield make_table(self._position, self._listed, files)
            self._listed += sum(size for _, size in files)
