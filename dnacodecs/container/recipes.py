"""The chunks of recipes, by which a .gz is made again from its text (docs/format.md)."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from dnacodecs.container.chunks import RECIPES, Chunk, make_prefix
from dnacodecs.container.indexed import Body
from dnacodecs.errors import CorruptError, OptionError, UnsupportedError
from dnacodecs.files.sources import Source
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor, varint

_VERSION = 1
_CHUNK_SIZE = 1 << 22
_SIZE_BYTES, _ENDING_SIZE = 8, 40
_LARGEST_SEGMENT = 1 << 26


def framed(segment: bytes) -> bytes:
    return varint(len(segment)) + segment


def ending(size: int, sha256: bytes) -> bytes:
    """What follows the segments: the size and the hash of the file that they make."""
    return size.to_bytes(_SIZE_BYTES, "little") + sha256


def make_chunks(parts: Iterable[bytes], suffix: str = "") -> Iterator[tuple[bytes, U8]]:
    """The prefix and body of each. `suffix` is that of a file that has its archive to itself."""
    head, held = varint(_VERSION) + suffix.encode(), bytearray()
    for data in chain(parts, [None]):
        held += data or b""
        while len(held) >= _CHUNK_SIZE or (held and data is None):
            body, held = np.frombuffer(held[:_CHUNK_SIZE], np.uint8), held[_CHUNK_SIZE:]
            yield make_prefix(RECIPES, head, body), body


class Recipes:
    """The bytes of an archive's recipes, joined. They are read and checked on demand."""

    def __init__(self, source: Source, chunks: list[Chunk]) -> None:
        self._source, self._chunks = source, chunks
        self._starts = list(accumulate((chunk.body_size for chunk in chunks), initial=0))
        self.size = self._starts[-1]
        self._latest: tuple[int, Body] | None = None

    @property
    def suffix(self) -> str:
        return self._suffix_in(self._chunks[0])

    def read(self, start: int, stop: int) -> Iterator[bytes]:
        if not 0 <= start <= stop <= self.size:
            raise CorruptError("a file's recipe is not in the archive")
        while start < stop:
            at = bisect_right(self._starts, start) - 1
            if self._latest is None or self._latest[0] != at:
                self._suffix_in(self._chunks[at])
                self._latest = at, Body(self._source, self._chunks[at], np.empty(0, np.uint8))
            body, origin = self._latest[1], self._starts[at]
            span = start - origin, min(stop, self._starts[at + 1]) - origin
            body.load([span])
            yield body.data[slice(*span)].tobytes()
            start = origin + span[1]

    def _suffix_in(self, chunk: Chunk) -> str:
        head = Cursor(chunk.head, f"the recipe at byte {chunk.offset}")
        if (version := head.varint()) != _VERSION:
            raise UnsupportedError(f"a recipe is of version {version}: upgrade dnacodecs")
        suffix = bytes(head.rest()).decode("latin-1")
        if not re.fullmatch(r"(\.[A-Za-z0-9]{1,8})?", suffix):
            raise head.error("has a suffix that is not valid")
        return suffix


class Recipe(NamedTuple):
    """One file's."""

    recipes: Recipes
    start: int
    size: int

    def stored(self) -> Iterator[bytes]:
        return self.recipes.read(self.start, self.start + self.size)

    def original(self) -> tuple[int, bytes]:
        """The size and the SHA-256 of the file that it makes."""
        stop = self.start + self.size
        data = b"".join(self.recipes.read(stop - _ENDING_SIZE, stop))
        return int.from_bytes(data[:_SIZE_BYTES], "little"), data[_SIZE_BYTES:]

    def segments(self) -> Iterator[bytes]:
        at, stop = self.start, self.start + self.size - _ENDING_SIZE
        while at < stop:
            front = Cursor(b"".join(self.recipes.read(at, at + 9)), "a recipe")
            size = front.varint()
            at += 9 - front.remaining() + size
            if size > _LARGEST_SEGMENT or at > stop:
                raise front.error("has a segment that does not fit it")
            yield b"".join(self.recipes.read(at - size, at))


def whole_recipe(recipes: Recipes, members: list[int]) -> Recipe:
    """That of an archive of one file."""
    if members[1:]:
        raise OptionError(
            "several archives were joined, and their recipes make no one file: use --text"
        )
    return Recipe(recipes, 0, recipes.size)
