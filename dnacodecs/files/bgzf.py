"""BGZF, the blocked gzip that htslib can seek in. Its blocks are coded on any thread."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Callable
from typing import NamedTuple, Protocol

from dnacodecs.errors import CorruptError
from dnacodecs.threads.run import Run


class Pending(Protocol):
    """Bytes that another thread is making."""

    def done(self) -> bool: ...
    def result(self) -> bytes: ...


#: Starts a task on some thread, as `Executor.submit` does.
Submit = Callable[..., Pending]

_BLOCK_SIZE = 0xFF00
_LARGEST_BLOCK = 1 << 16
# A gzip header with one extra field, BC, whose two bytes follow: the member's size less one.
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_FIXED_FIELDS = struct.Struct("<4s6x6sH")
_MARKS = _HEADER[:4], _HEADER[10:]
_TEXT_SIZE = struct.Struct("<I")
_SMALLEST_BLOCK = 28
_BATCH_TEXT = 16 * _BLOCK_SIZE
#: How much of a file to show to `batch_at`.
BATCH_INPUT = 1 << 19


class Batch(NamedTuple):
    """Whole blocks, their offset in the file, and the size of text that they declare."""

    blocks: memoryview
    offset: int
    size: int

    def inflate(self) -> bytes:
        try:
            from isal.igzip import GzipFile  # It holds no lock from one block to the next.
        except ImportError:
            from gzip import GzipFile  # type: ignore[assignment]
        try:
            with GzipFile(fileobj=io.BytesIO(self.blocks), mode="rb") as file:
                text = file.read(self.size + 1)
        except Exception:  # Each library has its own classes.
            return self._inflate_each()
        return text if len(text) == self.size else self._inflate_each()

    def _inflate_each(self) -> bytes:
        """Slower, but it tells which block is at fault."""
        texts, at = [], 0
        while size := block_size(self.blocks, at):
            inflater = zlib.decompressobj(31)
            try:
                texts.append(inflater.decompress(self.blocks[at : at + size], _LARGEST_BLOCK + 1))
                if not inflater.eof or inflater.unused_data:
                    raise zlib.error("it does not end where it says")
            except zlib.error as error:
                place = f"the block at byte {self.offset + at}"
                raise CorruptError(f"the BGZF input is damaged ({error}) in {place}") from None
            at += size
        return b"".join(texts)


def block_size(data: memoryview, at: int = 0) -> int:
    """The size that a block declares here, or 0 if there is none with the usual header."""
    if at + _FIXED_FIELDS.size > len(data):
        return 0
    start, extra, size = _FIXED_FIELDS.unpack_from(data, at)
    return size + 1 if (start, extra) == _MARKS and size + 1 >= _SMALLEST_BLOCK else 0


def batch_at(data: memoryview, offset: int) -> Batch:
    """The first blocks of `data`, perhaps none. gzip ignores a block's declared size, so that is
    trusted only if it leads to another block."""
    at, total, size = 0, 0, block_size(data)
    while total < _BATCH_TEXT and (next_size := block_size(data, at + size)):
        (text_size,) = _TEXT_SIZE.unpack_from(data, at + size - _TEXT_SIZE.size)
        if text_size > _LARGEST_BLOCK:
            break
        at, total, size = at + size, total + text_size, next_size
    return Batch(data[:at], offset, total)


def _block(text: bytearray) -> bytes:
    body = zlib.compress(text, wbits=-15) + struct.pack("<II", zlib.crc32(text), len(text))
    return _HEADER + struct.pack("<H", len(_HEADER) + 1 + len(body)) + body


class BgzfWriter:
    def __init__(self, write: Callable[[bytes], object], run: Run | None = None) -> None:
        self._write, self._pending = write, bytearray()
        self._queue = run.queue(spare=3 * run.threads) if run else None

    def write(self, data: bytes | memoryview) -> None:
        self._pending += data
        while len(self._pending) >= _BLOCK_SIZE:
            self._start_block()

    def finish(self) -> None:
        if self._pending:
            self._start_block()
        self._start_block()  # An empty block marks the end.
        for block in self._queue.drain() if self._queue else ():
            self._write(block)

    def _start_block(self) -> None:
        text = self._pending[:_BLOCK_SIZE]
        del self._pending[:_BLOCK_SIZE]
        for block in [_block(text)] if self._queue is None else self._queue.add(_block, text):
            self._write(block)


class GzipEnsurer(BgzfWriter):
    """Writes BGZF, unless what it is given is gzip already."""

    _is_gzip: bool | None = None

    def write(self, data: bytes | memoryview) -> None:
        if self._is_gzip is None:
            self._pending += data
            if len(self._pending) < 3:
                return
            data, self._pending = bytes(self._pending), bytearray()
            self._is_gzip = data.startswith(_HEADER[:3])
        if self._is_gzip:
            self._write(bytes(data))
        else:
            super().write(data)

    def finish(self) -> None:
        if not self._is_gzip:
            super().finish()
