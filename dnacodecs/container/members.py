"""Finds a member from its end, and a chunk from its start."""

from __future__ import annotations

import errno
from typing import NamedTuple

from dnacodecs.container import chunks
from dnacodecs.container.chunks import HEADERS, Chunk
from dnacodecs.errors import CorruptError
from dnacodecs.files.sources import Request, Source
from dnacodecs.kernels.varint import Cursor

_TAIL = 1 << 12
_LARGEST_PREFIX = 2 * chunks.MAX_HEAD
_READ_SIZE = 1 << 14


class MemberPlace(NamedTuple):
    offset: int
    index_chunk: Chunk
    #: Each chunk's offset, prefix size and body size.
    chunks: list[tuple[int, int, int]]


def last_member(source: Source, end: int) -> MemberPlace:
    """The member that ends at this offset."""
    tail = source.read_at(max(end - _TAIL, 0), min(end, _TAIL))
    index_size = int.from_bytes(tail[-chunks.FOOTER_SIZE : -len(chunks.END_MAGIC)], "little")
    offset = end - chunks.FOOTER_SIZE - index_size
    if not tail.endswith(chunks.END_MAGIC) or offset < 0 or index_size > _LARGEST_PREFIX:
        chunks.check_header(source.read_at(0, min(len(chunks.HEADER), source.size)), 0)
        raise CorruptError(f"the archive is cut short, or damaged: no footer ends at byte {end}")
    if end - offset > len(tail):
        tail = source.read_at(offset, end - offset)
    cursor = Cursor(tail[offset - end : -chunks.FOOTER_SIZE], f"the index at byte {offset}")
    index = chunks.read_prefix(cursor.take, offset)
    cursor.finish()
    if index.kind != chunks.INDEX or index.body_size:
        raise CorruptError(f"the footer that ends at byte {end} does not lead to an index")
    entries = Cursor(index.head, f"the index at byte {offset}")
    entries.take(chunks.CHECK_SIZE)
    sizes = []
    while entries.remaining():
        sizes.append((entries.varint(), entries.varint()))
    listed = []
    for prefix_size, body_size in reversed(sizes):
        offset -= prefix_size + body_size
        listed.append((offset, prefix_size, body_size))
        if offset < 0 or not 0 < prefix_size <= _LARGEST_PREFIX:
            break
    else:
        if offset >= len(chunks.HEADER):
            return MemberPlace(offset - len(chunks.HEADER), index, listed[::-1])
    raise entries.error("lists more than the file holds: part of the archive is missing")


def is_unreadable(error: BaseException) -> bool:
    """A bad sector, or one that fails the file system's own checksum."""
    return isinstance(error, OSError) and error.errno in (errno.EIO, errno.EBADMSG, errno.EILSEQ)


class CutShort(CorruptError):
    """The file ends inside a field."""


class CutSource(Source):
    """A source that may be asked for bytes past its end, and calls that damage."""

    may_mend = False

    def __init__(self, whole: Source) -> None:
        self._whole, self.size = whole, whole.size
        self._held, self._held_at = b"", 0
        #: Where the last bytes that were taken end.
        self.reached = 0

    def read(self, requests: list[Request]) -> None:
        for offset, buffer in requests:
            self._check_holds(offset + len(buffer))
        self._whole.read(requests)

    def take(self, start: int, size: int) -> bytes:
        self._check_holds(start + size)
        self.reached = start + size
        if not self._held_at <= start <= start + size <= self._held_at + len(self._held):
            ahead = min(max(size, _READ_SIZE), self.size - start)
            self._held, self._held_at = self._whole.read_at(start, ahead), start
        return self._held[start - self._held_at : start + size - self._held_at]

    def has_at(self, offset: int, expected: bytes) -> bool:
        return offset + len(expected) <= self.size and self.take(offset, len(expected)) == expected

    def header_at(self, offset: int) -> bytes | None:
        return next((header for header in HEADERS if self.has_at(offset, header)), None)

    def _check_holds(self, stop: int) -> None:
        if stop > self.size:
            raise CutShort(f"the archive is cut short at byte {self.size}")


def prefix_at(source: CutSource, offset: int) -> Chunk:
    position = offset

    def take(size: int) -> bytes:
        nonlocal position
        position += size
        return source.take(position - size, size)

    return chunks.read_prefix(take, offset)
