"""Reads a gzip file (RFC 1952) member by member, and cuts it into parsed segments."""

from __future__ import annotations

import struct
from binascii import crc32
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dnacodecs.deflate import blocks as b
from dnacodecs.deflate.blocks import WINDOW, Blocks, new_blocks
from dnacodecs.deflate.inflate import (
    ENDED,
    FULL,
    LOOKAHEAD,
    NEEDS_INPUT,
    PROBLEMS,
    inflate,
    new_inflater,
)
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U32

#: A segment ends with the first block that brings its text to this size, which is a multiple of
#: pigz's 128 KiB.
SEGMENT_TEXT = 1 << 20
#: The most that a segment holds of headers, and of bytes after the last member.
MAX_VERBATIM = 1 << 20
#: Verbatim bytes are taken in steps of at most this many.
_STEP = 1 << 16
_BGZF_TEXT = 1 << 16
_READ_SIZE = 1 << 20
_MAGIC = b"\x1f\x8b"
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT, _RESERVED = 2, 4, 8, 16, 0xE0
TRAILER = struct.Struct("<II")


@dataclass
class Part:
    """Bytes that are kept verbatim, and then perhaps a member's blocks, or some of them."""

    verbatim: bytes
    has_blocks: bool = False
    #: Whether they are the member's first. If also its last, its trailer is implied.
    begins: bool = False
    text_size: int = 0
    #: Whether `verbatim` lacks its last two bytes, which are BGZF's size of the member.
    is_sized: bool = False


@dataclass
class Parsed:
    """A segment of the file."""

    blocks: Blocks
    #: The tokens of the segment before, or its last WINDOW.
    earlier: U32
    #: The bits of its first byte that the segment before wrote, under a 1 bit.
    lead: int = 1
    parts: list[Part] = field(default_factory=list)
    #: How many of the file's bytes it gives, and how many of those follow the last member.
    size: int = 0
    trailing: int = 0


class _Input:
    """The file's next bytes. After them come LOOKAHEAD more, which are zeros at its end."""

    def __init__(self, read: Callable[[int], Any]) -> None:
        self._read, self._start = read, 0
        self.data, self.at, self.size, self.ended = b"", 0, 0, False

    @property
    def offset(self) -> int:
        return self._start + self.at

    def fill(self) -> None:
        if self.ended or self.size - self.at > 2 * LOOKAHEAD:
            return
        data = bytearray(self.data[self.at :])
        while len(data) < _READ_SIZE and not self.ended:
            data += (more := self._read(_READ_SIZE))
            self.ended = not len(more)
        self._start, self.at, self.size = self.offset, 0, len(data)
        self.data = bytes(data + bytes(LOOKAHEAD) if self.ended else data)

    def peek(self, size: int) -> bytes:
        self.fill()
        return self.data[self.at : min(self.at + size, self.size)]

    def take(self, size: int) -> bytes:
        if len(taken := self.peek(size)) < size:
            raise self.cut_short()
        self.at += size
        return taken

    def cut_short(self) -> CorruptError:
        return CorruptError(
            f"the gzip input is cut short: it ends at byte {self._start + self.size:,}"
        )


def _damaged(offset: int, problem: str) -> CorruptError:
    return CorruptError(f"the gzip file is damaged at byte {offset:,}: {problem}")


def _header_fields(source: _Input) -> Iterator[bytes]:
    """A member's header in steps, since a name or a comment may be of any length."""
    start, fixed = source.offset, source.take(10)
    flags, crc = fixed[3], crc32(fixed)
    if fixed[:2] != _MAGIC or fixed[2] != 8 or flags & _RESERVED:
        raise _damaged(start, "this is not the header of a gzip member")
    yield fixed
    if flags & _HAS_EXTRA:
        yield (size := source.take(2))
        yield (extra := source.take(int.from_bytes(size, "little")))
        crc = crc32(size + extra, crc)
    for flag in _HAS_NAME, _HAS_COMMENT:
        while flags & flag:
            size_with_end = source.peek(4096).find(0) + 1
            yield (text := source.take(size_with_end or 4096))
            crc, flags = crc32(text, crc), flags & ~flag if size_with_end else flags
    if flags & _HAS_CRC:
        if (stated := source.take(2)) != (crc & 0xFFFF).to_bytes(2, "little"):
            raise _damaged(source.offset - 2, "a header does not match its CRC")
        yield stated


class Parser:
    """Iterates over the segments of a file. Where they are cut depends on its bytes alone."""

    def __init__(self, read: Callable[[int], Any]) -> None:
        self._source, self._inflater = _Input(read), new_inflater()
        self._segment = Parsed(new_blocks(b.MAX_TEXT), np.empty(0, np.uint32))
        self._segment.blocks.text[:WINDOW] = 0
        self._start = self._verbatim_size = 0
        self._verbatim = bytearray()

    def __iter__(self) -> Iterator[Parsed]:
        source = self._source
        while source.offset == 0 or source.peek(2) == _MAGIC:
            blocks = self._segment.blocks
            if blocks.position >= WINDOW + SEGMENT_TEXT or blocks.block == b.MAX_BLOCKS:
                yield self._cut()
            for data in _header_fields(source):
                yield from self._keep(data)
            yield from self._member()
        while data := source.take(len(source.peek(_STEP))):
            yield from self._keep(data)
            self._segment.trailing += len(data)
        yield self._cut()

    def _keep(self, data: bytes) -> Iterator[Parsed]:
        self._verbatim += data
        self._verbatim_size += len(data)
        if self._verbatim_size > MAX_VERBATIM - _STEP:
            yield self._cut()

    def _member(self) -> Iterator[Parsed]:
        source, inflater = self._source, self._inflater
        inflater.floor, inflater.bit = self._segment.blocks.position, 0
        first, crc, size, begins = source.offset, 0, 0, True
        while True:
            blocks = self._segment.blocks
            start, status = blocks.position, self._inflate(blocks)
            part = Part(bytes(self._verbatim), True, begins, blocks.position - start)
            self._verbatim.clear()
            self._segment.parts.append(part)
            crc, size = crc32(blocks.text[start : blocks.position].data, crc), size + part.text_size
            if status == ENDED:
                break
            yield self._cut()
            begins = False
        if (trailer := source.take(TRAILER.size)) != TRAILER.pack(crc, size & 0xFFFF_FFFF):
            raise _damaged(source.offset - TRAILER.size, "the text does not match its CRC or size")
        if not begins:
            yield from self._keep(trailer)
            return
        stated = len(part.verbatim) + source.offset - first - 1
        if stated <= 0xFFFF and part.verbatim.endswith(stated.to_bytes(2, "little")):
            part.verbatim, part.is_sized = part.verbatim[:-2], True

    def _inflate(self, blocks: Blocks) -> int:
        source, inflater = self._source, self._inflater
        # A member that is small enough for BGZF stays in one segment.
        goal = max(WINDOW + SEGMENT_TEXT, inflater.floor + _BGZF_TEXT + 1)
        status = NEEDS_INPUT
        while status == NEEDS_INPUT:
            source.fill()
            inflater.data = np.frombuffer(source.data, np.uint8)
            inflater.bit = 8 * source.at + inflater.bit % 8
            inflater.limit = 8 * (len(source.data) - LOOKAHEAD)
            status = inflate(inflater, blocks, goal)
            if inflater.bit > 8 * source.size:
                raise source.cut_short()
            source.at = inflater.bit // 8
        if status not in (FULL, ENDED):
            raise _damaged(source.offset, PROBLEMS[status])
        return status

    def _cut(self) -> Parsed:
        done, source, inflater = self._segment, self._source, self._inflater
        if self._verbatim:
            done.parts.append(Part(bytes(self._verbatim)))
        done.size, self._start = source.offset - self._start, source.offset
        self._verbatim, self._verbatim_size = bytearray(), 0

        old, new = done.blocks, new_blocks(b.MAX_TEXT)
        new.text[:WINDOW] = old.text[old.position - WINDOW : old.position]
        inflater.floor -= old.position - WINDOW
        if inflater.in_block:
            last = old.block - 1
            new.rows[b.FLAGS] = old.rows[last * b.BLOCK_ROW] & (b.FINAL | b.KIND) | b.NO_START
            new.headers[: b.HEADER_ROW] = old.headers[last * b.HEADER_ROW :][: b.HEADER_ROW]
        used = 1 << inflater.bit % 8
        lead = used | source.data[source.at] % used
        self._segment = Parsed(new, old.tokens[: old.token][-WINDOW:].copy(), lead)
        return done
