"""Writes BGZF, the blocked gzip that htslib can seek in."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable

_BLOCK_SIZE = 0xFF00
# A gzip header with one extra field, BC, whose two bytes follow: the member's size less one.
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"


class BgzfWriter:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write, self._pending = write, bytearray()

    def write(self, data: bytes) -> None:
        self._pending += data
        while len(self._pending) >= _BLOCK_SIZE:
            self._write_block()

    def finish(self) -> None:
        if self._pending:
            self._write_block()
        self._write_block()  # An empty block marks the end.

    def _write_block(self) -> None:
        text = self._pending[:_BLOCK_SIZE]
        del self._pending[:_BLOCK_SIZE]
        body = zlib.compress(text, wbits=-15) + struct.pack("<II", zlib.crc32(text), len(text))
        self._write(_HEADER + struct.pack("<H", len(_HEADER) + 1 + len(body)) + body)
