"""Walks the members of gzip, BGZF, bzip2, xz and zstd input, which may be mixed.

The libraries' own files skip zeros between members, or stop silently at a damaged one, so the
loop is here: every byte of the input is accounted for.
"""

from __future__ import annotations

import functools
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from dnacodecs.errors import CorruptError
from dnacodecs.files import bgzf
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.notices import Remark

SIGNATURE_SIZE = 16
_MAGIC = {
    "gzip": b"\x1f\x8b\x08",
    "bzip2": b"BZh",
    "xz": b"\xfd7zXZ\0",
    "zstd": b"\x28\xb5\x2f\xfd",
}
_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
_SEQUENCE_LINE = rb"(?m)^[>@][ -~\t]+\r?\n[A-Za-z]|^[ACGTUNacgtun]{20,}\r?$"
_SKIPPABLE = rb"[\x50-\x5f]\x2a\x4d\x18"
#: The skippable frames that say only where the others lie: pzstd's, and a seek table.
_INDEX_FRAMES = rb"\x50\x2a\x4d\x18\x04\0\0\0|\x5e\x2a\x4d\x18"
_SKIPPABLE_HEADER = struct.Struct("<4xI")
_MOST_SKIPPED_AT_FIRST = 1 << 24
_LARGEST_ZSTD_WINDOW_BITS = 31
_XZ_PADDING_UNIT = 4

_HEADER_CRC, _EXTRA, _NAME, _COMMENT = 2, 4, 8, 16
_BARE_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"

_FIRST_FEED, _LARGEST_FEED = 1 << 12, 1 << 18
_LARGEST_PIECE = 1 << 20


def wrapper_of(front: bytes) -> str | None:
    """The name of the compression that a file starting with these 16 bytes has."""
    if front[:1] not in b"\x1fB\xfd\x28PQRSTUVWXYZ[\\]^_":  # Spares compiling the patterns.
        return None
    if re.match(rb"(?s)\x1f\x8b\x08\x04.{8}BC\x02\x00", front):
        return "BGZF"
    if re.match(_SKIPPABLE, front):
        return "zstd"
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, front)), None)


def wrapper_ahead(source: Lookahead) -> str | None:
    """As `wrapper_of`, but it looks past skippable frames, which LZ4 has too."""
    kind, at = wrapper_of(front := bytes(source.peek(SIGNATURE_SIZE))), 0
    while kind and re.match(_SKIPPABLE, front) and len(front) >= _SKIPPABLE_HEADER.size:
        at += _SKIPPABLE_HEADER.size + _SKIPPABLE_HEADER.unpack_from(front)[0]
        if at > _MOST_SKIPPED_AT_FIRST:
            break
        front = bytes(source.peek(at + SIGNATURE_SIZE)[at:])
        if len(front) == SIGNATURE_SIZE and not wrapper_of(front):
            return None
    return kind


def holds_more_text(rest: bytes) -> bool:
    """Whether the bytes after a file's last member are more of its text, plain or compressed."""
    return bool(re.search(b"|".join([_SEQUENCE_LINE, *_SIGNATURES.values()]), rest))


class _Inflater:
    """For what follows a gzip header, with the interface that the other decompressors share."""

    def __init__(self) -> None:
        self._inner = _zlib().decompressobj(31)
        # ISA-L misreads some headers that come in pieces, so it never sees the real one.
        self._inner.decompress(_BARE_GZIP_HEADER)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        inner = self._inner
        text = inner.decompress(data or inner.unconsumed_tail, max_length)
        self.eof, self.unused_data = inner.eof, inner.unused_data
        self.needs_input = not inner.unconsumed_tail and len(text) < max_length
        return text


@functools.cache
def _zlib() -> Any:
    try:
        from isal import isal_zlib
    except ImportError:
        return zlib
    return isal_zlib


def _decompressor(kind: str) -> Any:
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor()
    if kind == "xz":
        import lzma

        return lzma.LZMADecompressor(lzma.FORMAT_XZ)
    if kind == "zstd":
        from dnacodecs.kernels.zstd import library

        options = {library().DecompressionParameter.window_log_max: _LARGEST_ZSTD_WINDOW_BITS}
        return library().ZstdDecompressor(options=options)
    return _Inflater()


def _has_bgzf_field(extra: bytes) -> bool:
    while len(extra) >= 4 and not extra.startswith(b"BC\x02\0"):
        extra = extra[4 + int.from_bytes(extra[2:4], "little") :]
    return len(extra) >= 4


def _bytes(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}byte{'s' * (count != 1)}"


class Members:
    """Gives the text in order: in pieces, and in batches of BGZF blocks yet to be inflated."""

    def __init__(self, source: Lookahead, kind: str, is_padded: bool = False) -> None:
        self._source, self._kind, self._is_padded = source, kind, is_padded
        self._lacks_marker, self._skipped = False, 0
        #: Complete once all the text has been given.
        self.remarks: list[tuple[Remark, str]] = []

    def __iter__(self) -> Iterator[bytes | bgzf.Batch]:
        source = self._source
        while kind := wrapper_of(front := bytes(source.peek(SIGNATURE_SIZE))):
            self._kind = kind
            if kind == "BGZF" and (batch := self._take_batch()):
                yield batch
            elif kind == "zstd" and re.match(_SKIPPABLE, front):
                self._skip_frame(front)
            else:
                yield from self._member()
                if kind == "xz":
                    self._skip_padding()
        if self._lacks_marker:
            problem = f"has no end marker at byte {source.offset}, so it may be cut short"
            self.remarks.append((Remark.WARNING, f"the BGZF input {problem}"))
        if front:
            self._skip_rest(front)
        if self._skipped:
            unused = f"{_bytes(self._skipped)} in zstd's skippable frames went unused"
            self.remarks.append((Remark.UNUSED, unused))

    def _take_batch(self) -> bgzf.Batch | None:
        source = self._source
        if not bgzf.block_size(source.peek(2 * SIGNATURE_SIZE)):
            return None
        batch = bgzf.batch_at(source.peek(bgzf.BATCH_INPUT), source.offset)
        return batch if source.take(len(batch.blocks)) else None

    def _member(self) -> Iterator[bytes]:
        source, is_empty, feed = self._source, True, _FIRST_FEED
        is_bgzf = self._kind in ("gzip", "BGZF") and self._take_gzip_header()
        decompressor = _decompressor(self._kind)
        data: bytes | memoryview = b""
        fed = 0  # These bytes are taken only once it is known how many belong to the member.
        while not decompressor.eof:
            if decompressor.needs_input:
                source.take(fed)
                data = source.peek_some(feed)
                fed, feed = len(data), min(2 * feed, _LARGEST_FEED)
                if not fed:
                    raise self._cut_short()
            try:
                text, data = decompressor.decompress(data, _LARGEST_PIECE), b""
            except MemoryError:
                raise
            except Exception as error:  # Each library has its own class.
                raise self._damaged(f"({error}) before byte {source.offset + fed}") from None
            if text:
                is_empty = False
                yield text
        source.take(fed - len(decompressor.unused_data))
        # BGZF ends in an empty block, so that a cut between blocks can be told.
        self._lacks_marker = is_bgzf and not is_empty

    def _take_gzip_header(self) -> bool:
        """Whether it is that of a BGZF block."""
        start, crc = self._source.offset, 0

        def take(size: int) -> bytes:
            nonlocal crc
            data = self._take(size)
            crc = zlib.crc32(data, crc)
            return data

        flags = take(len(_BARE_GZIP_HEADER))[3]
        extra = take(int.from_bytes(take(2), "little")) if flags & _EXTRA else b""
        for field in (_NAME, _COMMENT):
            while flags & field:
                text = bytes(self._source.peek_some(_FIRST_FEED))
                if take(text.find(0) + 1 or len(text) or 1).endswith(b"\0"):
                    break
        if flags & _HEADER_CRC and int.from_bytes(self._take(2), "little") != crc & 0xFFFF:
            raise self._damaged(f"(bad checksum) in the header at byte {start}")
        return _has_bgzf_field(extra)

    def _skip_frame(self, front: bytes) -> None:
        (size,) = _SKIPPABLE_HEADER.unpack(self._take(_SKIPPABLE_HEADER.size))
        for done in range(0, size, _LARGEST_FEED):
            self._take(min(size - done, _LARGEST_FEED))
        self._skipped += 0 if re.match(_INDEX_FRAMES, front) else size

    def _skip_padding(self) -> None:
        while True:
            data = bytes(self._source.peek(_FIRST_FEED))
            zeros = len(data) - len(data.lstrip(b"\0"))
            if not self._source.take(zeros - zeros % _XZ_PADDING_UNIT):
                return

    def _skip_rest(self, front: bytes) -> None:
        """What follows the last member is left out, unless there is a sign of more text in it."""
        source, start = self._source, self._source.offset
        family = "gzip" if self._kind == "BGZF" else self._kind
        magic = _MAGIC[family]
        if len(front) < SIGNATURE_SIZE and magic.startswith(front[: len(magic)]):
            source.take(len(front))
            raise self._cut_short()
        if sum(map(int.__eq__, front, magic)) >= len(magic) - 1:
            raise self._damaged(f"in the header at byte {start}")
        is_zeros = True
        while data := bytes(source.peek(_LARGEST_FEED + SIGNATURE_SIZE)):
            if found := re.search(b"|".join(_SIGNATURES.values()), data):
                gap = source.offset + found.start() - start
                is_zeros &= not data[: found.start()].strip(b"\0")
                stray = _bytes(gap, "zero " if is_zeros else "stray ")
                raise self._damaged(f"at byte {start}, with {stray} between two members")
            if re.search(_SEQUENCE_LINE, data):
                problem = f"plain sequence follows the last {self._kind} member, from byte {start}"
                raise CorruptError(f"{problem}: were two files joined? --raw stores all of it")
            is_zeros &= not data.strip(b"\0")
            source.take(_LARGEST_FEED)
        if is_zeros and self._is_padded:
            return
        rest = _bytes(source.offset - start, "zero " if is_zeros else "")
        problem = f"{rest} after the last {self._kind} member, from byte {start}, went unused"
        self.remarks.append((Remark.WARNING, problem))

    def _take(self, size: int) -> bytes:
        data = bytes(self._source.take(size))
        if len(data) < size:
            raise self._cut_short()
        return data

    def _cut_short(self) -> CorruptError:
        end = self._source.offset
        return CorruptError(f"the {self._kind} input is cut short: it ends at byte {end}")

    def _damaged(self, how: str) -> CorruptError:
        return CorruptError(f"the {self._kind} input is damaged {how}")
