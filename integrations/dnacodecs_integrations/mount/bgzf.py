"""A text as BGZF of stored blocks. Nothing is deflated, so its size and offsets are known."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO

SUFFIX = ".gz"
#: The text in each block but the last, as in bgzip.
_TEXT_SIZE = 0xFF00
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_OVERHEAD = len(_HEADER) + 15
_BLOCK_SIZE = _TEXT_SIZE + _OVERHEAD
#: The empty block by which htslib knows that a file is whole.
_END = _HEADER + b"\x1b\0\x03" + bytes(9)


def size_for(text_size: int) -> int:
    return text_size + _OVERHEAD * -(-text_size // _TEXT_SIZE) + len(_END)


def read(read_text: Callable[[int, int], bytes], text_size: int, start: int, stop: int) -> bytes:
    """These bytes of the BGZF, from the blocks of text that they lie in."""
    first = min(start, size_for(text_size) - len(_END)) // _BLOCK_SIZE
    end = min(-(-stop // _BLOCK_SIZE) * _TEXT_SIZE, text_size)
    blocks = _blocks(read_text(first * _TEXT_SIZE, end)) + (_END if end == text_size else b"")
    return blocks[start - first * _BLOCK_SIZE : stop - first * _BLOCK_SIZE]


def pieces(text: IO[bytes]) -> Iterator[bytes]:
    """All of the BGZF, from a buffered file."""
    while piece := text.read(16 * _TEXT_SIZE):
        yield _blocks(piece)
    yield _END


def index(text_size: int) -> bytes:
    """The .gzi: where each block after the first starts, in the BGZF and in the text."""
    numbers = range(1, -(-text_size // _TEXT_SIZE))
    entries = (struct.pack("<QQ", n * _BLOCK_SIZE, n * _TEXT_SIZE) for n in numbers)
    return struct.pack("<Q", len(numbers)) + b"".join(entries)


def _blocks(text: bytes) -> bytes:
    parts: list[bytes | memoryview] = []
    for at in range(0, len(text), _TEXT_SIZE):
        size = len(part := memoryview(text)[at : at + _TEXT_SIZE])
        front = struct.pack("<HBHH", size + _OVERHEAD - 1, 1, size, size ^ 0xFFFF)
        parts += [_HEADER, front, part, struct.pack("<II", zlib.crc32(part), size)]
    return b"".join(parts)
