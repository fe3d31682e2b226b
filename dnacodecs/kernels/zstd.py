"""Zstandard frames whose decoded size is known from elsewhere."""

from __future__ import annotations

import functools
import sys
from typing import Any

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U8

__all__ = ["compress", "decompress"]

# Every frame starts with it, so it is not stored.
_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 20


@functools.cache
def library() -> Any:
    """The standard library's module or its backport, imported late since many runs need neither."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def compress(data: Any, level: int) -> bytes:
    compressor = library().ZstdCompressor(level)
    return compressor.compress(data, compressor.FLUSH_FRAME)[len(_MAGIC) :]


def decompress(data: Any, size: int) -> U8:
    zstd = library()
    decompressor = zstd.ZstdDecompressor()
    try:
        decoded = decompressor.decompress(_MAGIC + memoryview(data), max_length=size + 1)
    except zstd.ZstdError as error:
        raise CorruptError(f"a Zstandard frame is damaged: {error}") from None
    if len(decoded) != size or not decompressor.eof or decompressor.unused_data:
        raise CorruptError(f"a Zstandard frame does not hold the {size} bytes that it should")
    return np.frombuffer(decoded, np.uint8)


def decompress_into(data: Any, target: U8) -> None:
    """As `decompress`, a piece at a time, so that no second copy is held."""
    zstd = library()
    decompressor, unread, done = zstd.ZstdDecompressor(), _MAGIC + memoryview(data), 0
    try:
        while not decompressor.eof and (unread or not decompressor.needs_input):
            piece, unread = decompressor.decompress(unread, max_length=_PIECE), b""
            done += len(piece)
            if done > len(target):
                break
            target[done - len(piece) : done] = np.frombuffer(piece, np.uint8)
    except zstd.ZstdError as error:
        raise CorruptError(f"a Zstandard frame is damaged: {error}") from None
    if done != len(target) or not decompressor.eof or decompressor.unused_data:
        raise CorruptError(
            f"a Zstandard frame does not hold the {len(target)} bytes that it should"
        )
