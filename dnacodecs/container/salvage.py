"""Finds the intact windows of a damaged archive, without its index."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.chunks import Chunk
from dnacodecs.container.sources import Source
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError, DnzError
from dnacodecs.kernels import U8

_SEARCH_SIZE = 1 << 20
_LONGEST_START = 16
# A member's header, or a window's kind, two sizes and page bits: few other bytes look like these.
_START = re.compile(
    b"(?=" + re.escape(chunks.HEADER) + rb"|W[\x80-\xff]{0,2}[\x01-\x7f][\x80-\xff]{0,4}[\x01-\x7f][\x0c-\x18])"
)


class Damage(NamedTuple):
    """Bytes of the archive that are of no use, and the size of their text where that is known."""

    start: int
    stop: int
    cause: str
    text_size: int | None


def _read(source: Source, start: int, size: int) -> U8:
    if start + size > source.size:
        raise CorruptError(f"the archive is cut short at byte {source.size}")
    data = np.empty(size, np.uint8)
    source.read([(start, data.data)])
    return data


def _prefix_at(source: Source, offset: int) -> Chunk:
    position = offset

    def take(size: int) -> Any:
        nonlocal position
        position += size
        return _read(source, position - size, size).data

    return chunks.read_prefix(take, offset)


def _has_at(source: Source, offset: int, expected: bytes) -> bool:
    fits = offset + len(expected) <= source.size
    return fits and _read(source, offset, len(expected)).tobytes() == expected


def _next_start(source: Source, offset: int) -> int:
    """Where the next member or window starts, or the end of the file."""
    for first in range(offset, source.size, _SEARCH_SIZE):
        size = min(_SEARCH_SIZE + _LONGEST_START, source.size - first)
        for found in _START.finditer(_read(source, first, size).tobytes()):
            if _has_at(source, first + found.start(), chunks.HEADER):
                return first + found.start()
            with contextlib.suppress(DnzError):
                return _prefix_at(source, first + found.start()).offset
    return source.size


class _Scan:
    def __init__(self, source: Source) -> None:
        self.source, self.offset = source, 0
        #: The chunks of the current member so far, or None between members.
        self.index: chunks.Index | None = None
        self.is_member_whole = True

    def next(self) -> tuple[Window, U8] | Damage | None:
        start, window = self.offset, None
        try:
            if _has_at(self.source, start, chunks.HEADER):
                return self._start_member()
            chunk = _prefix_at(self.source, start)
            if chunk.kind == chunks.INDEX:
                return self._end_member(chunk)
            window = Window(chunk) if chunk.kind == chunks.WINDOW else None
            body = _read(self.source, chunk.body_offset, chunk.body_size)
            chunk.check_body(body)
        except DnzError as error:
            # A chunk that was cut short may have another member inside its stated extent.
            self.offset, self.is_member_whole = _next_start(self.source, start + 1), False
            is_one_window = window and self.offset == start + chunk.prefix_size + chunk.body_size
            return Damage(start, self.offset, str(error), window.size if is_one_window else None)
        self.index = self.index or chunks.Index()
        self.index.add(chunk.prefix_size, chunk.body_size, chunk.check)
        self.offset = chunk.body_offset + chunk.body_size
        return (window, body) if window else None

    def unfinished(self) -> Damage | None:
        if self.index is None or not self.is_member_whole:
            return None
        return Damage(self.offset, self.offset, "a member ends here without its index", None)

    def _start_member(self) -> Damage | None:
        damage = self.unfinished()
        self.offset += len(chunks.HEADER)
        self.index, self.is_member_whole = chunks.Index(), True
        return damage

    def _end_member(self, chunk: Chunk) -> Damage | None:
        matches = self.index is not None and chunk.head == self.index.head()
        self.offset, self.index = chunk.body_offset, None
        if _has_at(self.source, self.offset, chunks.footer(chunk.prefix_size)):
            self.offset += chunks.FOOTER_SIZE
        elif self.offset == self.source.size:
            return Damage(self.offset, self.offset, "the footer is missing", 0)
        if matches or not self.is_member_whole:
            return None
        return Damage(chunk.offset, self.offset, "the index shows that chunks are missing", None)


def scan(source: Source) -> Iterator[tuple[Window, U8] | Damage]:
    """Each window whose checksums hold, with its body, and the damage between them."""
    state = _Scan(source)
    while state.offset < source.size:
        if found := state.next():
            yield found
    if damage := state.unfinished():
        yield damage
