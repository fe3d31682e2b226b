"""What `zipfile` leaves undone: names as unzip reads them, bounded memory, and unread bytes."""

from __future__ import annotations

import contextlib
import io
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from dnacodecs.errors import CorruptError
from dnacodecs.files.readers import BlockReader

# The numbers are those of PKWARE's APPNOTE.TXT.
_LZMA_END_MARK, _HAS_DESCRIPTOR, _IS_UTF8 = 1 << 1, 1 << 3, 1 << 11
_UNICODE_PATH = 0x7075
_LOCAL_HEADER = struct.Struct("<26xHH")
_DESCRIPTOR_SIZES = (12, 16, 20, 24)
_END_MAGIC, _END_SIZE = b"PK\5\6", 22
_LONGEST_TAIL = _END_SIZE + (1 << 16)


def name_of(member: zipfile.ZipInfo) -> str:
    if member.flag_bits & _IS_UTF8:
        return member.filename
    stored, extra = member.orig_filename.encode("cp437"), member.extra
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        if kind == _UNICODE_PATH and extra[4:9] == struct.pack("<BI", 1, zlib.crc32(stored)):
            stored = extra[9 : 4 + size] or stored
            break
        extra = extra[4 + size :]
    with contextlib.suppress(UnicodeDecodeError):  # macOS writes UTF-8, and does not say so.
        return stored.decode()
    return member.filename


def check_all_listed(bundle: zipfile.ZipFile, read: Callable[[int, int], bytes], size: int) -> None:
    """Raise unless each byte of the file belongs to a listed member, or to the directory."""
    end, gaps = 0, (0,)
    for member in sorted(bundle.infolist(), key=lambda member: member.header_offset):
        _check_gap(end, member.header_offset, gaps)
        lengths = _LOCAL_HEADER.unpack(read(member.header_offset, _LOCAL_HEADER.size))
        end = member.header_offset + _LOCAL_HEADER.size + sum(lengths) + member.compress_size
        gaps = _DESCRIPTOR_SIZES if member.flag_bits & _HAS_DESCRIPTOR else (0,)  # type: ignore[assignment]
    _check_gap(end, bundle.start_dir, gaps)
    tail = read(max(size - _LONGEST_TAIL, 0), min(size, _LONGEST_TAIL))
    rest = tail[tail.rindex(_END_MAGIC) + _END_SIZE + len(bundle.comment) :]
    if rest.strip(b"\0"):  # A zip that was written to a pipe or a tape is padded with zeros.
        _check_gap(size - len(rest), size, ())


def _check_gap(start: int, stop: int, allowed: tuple[int, ...]) -> None:
    if stop > start and stop - start not in allowed:
        raise CorruptError(
            f"bytes {start}-{stop} of the zip belong to no file that it lists: were two files "
            "joined? --raw stores all of it"
        )


def open_member(bundle: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """`zipfile` would inflate bzip2 and LZMA without a limit, and 4 KiB of them hold gigabytes."""
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        return bundle.open(member)
    as_stored = zipfile.ZipInfo(member.orig_filename)
    as_stored.header_offset, as_stored.flag_bits = member.header_offset, member.flag_bits
    as_stored.file_size = as_stored.compress_size = member.compress_size
    return io.BufferedReader(BlockReader(_inflated(bundle.open(as_stored), member)))


def _inflated(stored: IO[bytes], member: zipfile.ZipInfo) -> Iterator[bytes]:
    import bz2
    import lzma

    left, crc = member.file_size, 0
    inner: Any = bz2.BZ2Decompressor()
    if member.compress_type == zipfile.ZIP_LZMA:  # With a size after it, it is a .lzma file.
        size = -1 if member.flag_bits & _LZMA_END_MARK else member.file_size
        inner = lzma.LZMADecompressor(lzma.FORMAT_ALONE)
        inner.decompress(stored.read(9)[4:] + struct.pack("<q", size))
    while not inner.eof:
        data = stored.read(1 << 16) if inner.needs_input else b""
        if inner.needs_input and not data:
            raise CorruptError("it is cut short")
        text = inner.decompress(data, 1 << 20)
        left, crc = left - len(text), zlib.crc32(text, crc)
        if left < 0 or (inner.eof and (left, crc) != (0, member.CRC)):
            raise CorruptError("it is damaged (bad size or checksum)")
        yield text
