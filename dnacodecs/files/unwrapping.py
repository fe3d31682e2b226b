"""Reads the text inside gzip, BGZF, bzip2, xz and zstd input, recognised by its first bytes.

The standard library's bzip2 and xz files stop silently at a damaged second stream, so the loop
over streams is here: every byte of the input must belong to one.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from typing import IO, Any

from dnacodecs.container.sources import read_some
from dnacodecs.errors import CorruptError

_READ_SIZE = 1 << 17
_SIGNATURE_SIZE = 16
_SIGNATURES = {
    "BGZF": rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00",
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18\x04\0\0\0.{4}\x28\xb5\x2f\xfd",
}
_LARGEST_ZSTD_WINDOW_BITS = 31


class _Zlib:
    """zlib's decompressor with the interface that the others share."""

    def __init__(self) -> None:
        try:
            from isal import isal_zlib as zlib
        except ImportError:
            import zlib  # type: ignore[no-redef]
        self._inner = zlib.decompressobj(31)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        inner = self._inner
        text = inner.decompress(inner.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = inner.eof, inner.unused_data
        self.needs_input = not inner.unconsumed_tail and len(text) < max_length
        return text


def _decompressor_type(kind: str) -> Callable[[], Any]:
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor
    if kind == "xz":
        import lzma

        return lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ)
    if kind == "zstd":
        from dnacodecs.streams.zstd import library

        zstd = library()
        options = {zstd.DecompressionParameter.window_log_max: _LARGEST_ZSTD_WINDOW_BITS}
        return lambda: zstd.ZstdDecompressor(options=options)
    return _Zlib


class _Rejoined(io.RawIOBase):
    """A file with the bytes that were taken from its front put back."""

    def __init__(self, front: bytes, file: IO[bytes]) -> None:
        self._front, self._file = front, file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._front:
            return read_some(self._file, buffer)
        size = min(len(buffer), len(self._front))
        buffer[:size], self._front = self._front[:size], self._front[size:]
        return size


class _Unwrapped(io.RawIOBase):
    def __init__(self, file: _Rejoined, kind: str) -> None:
        self._file, self._kind, self._new = file, kind, _decompressor_type(kind)
        self._decompressor = self._new()
        self._offset = self._stream_text = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        text = b""
        while not text:
            if self._decompressor.eof:
                data = self._start_of_next_stream()
                if not data:
                    return 0
                self._decompressor, self._stream_text = self._new(), 0
            elif not self._decompressor.needs_input:
                data = b""
            elif not (data := self._read()):
                raise self._error("is cut short: it ends at")
            try:
                text = self._decompressor.decompress(data, min(len(buffer), 4 * _READ_SIZE))
            except MemoryError:
                raise
            except Exception as error:  # Each library has its own class.
                raise self._error(f"is damaged ({error}) before") from None
        buffer[: len(text)] = text
        self._stream_text += len(text)
        return len(text)

    def _start_of_next_stream(self) -> bytes:
        data = self._decompressor.unused_data
        while not (data := data.lstrip(b"\0")):  # Zeros may pad a stream.
            if not (data := self._read()):
                # BGZF ends in an empty block, so that a cut between blocks can be told.
                if self._kind == "BGZF" and self._stream_text:
                    raise self._error("has no end marker, so it is probably cut short at")
                break
        return data

    def _read(self) -> bytes:
        data = self._file.read(_READ_SIZE)
        self._offset += len(data)
        return data

    def _error(self, problem: str) -> CorruptError:
        return CorruptError(f"the {self._kind} input {problem} byte {self._offset}")


def wrapper_of(front: bytes) -> str | None:
    """The name of the compression that a file starting with these 16 bytes has."""
    if front[:1] not in (b"\x1f", b"B", b"\xfd", b"\x28", b"\x50"):
        return None
    return next((k for k, mark in _SIGNATURES.items() if re.match(mark, front, re.DOTALL)), None)


def unwrapped(file: IO[bytes]) -> IO[bytes]:
    """The file's content, decompressed if it is compressed. It does not own the file."""
    front, size = memoryview(bytearray(_SIGNATURE_SIZE)), 0
    while size < len(front) and (count := read_some(file, front[size:])):
        size += count
    whole, kind = _Rejoined(bytes(front[:size]), file), wrapper_of(bytes(front[:size]))
    return _Unwrapped(whole, kind) if kind else whole  # type: ignore[return-value]
