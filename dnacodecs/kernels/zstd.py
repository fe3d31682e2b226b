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
#: Decoders accept no larger window by default.
_USUAL_WINDOW_BITS, _MOST_WINDOW_BITS = 21, 27


@functools.cache
def library() -> Any:
    """The standard library's module or its backport, imported late since many runs need neither."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def compress(data: Any, level: int, **settings: int) -> bytes:
    """Long data gets a window that spans it, and a search for distant matches.

    `settings` are by the names of `compression.zstd.CompressionParameter`.
    """
    parameter = library().CompressionParameter
    options = {parameter.compression_level: level}
    options |= {parameter[name]: value for name, value in settings.items()}
    if (bits := (len(data) - 1).bit_length()) > _USUAL_WINDOW_BITS:
        options[parameter.window_log] = min(bits, _MOST_WINDOW_BITS)
        options[parameter.enable_long_distance_matching] = 1
    compressor = library().ZstdCompressor(options=options)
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
