"""A sequence dictionary, as `samtools dict` writes it."""

from __future__ import annotations

import hashlib
import os
import re

import dnacodecs

_HEAD = b"@HD\tVN:1.0\tSO:unsorted\n"
_PIECE = 1 << 22
_UNCOUNTED = bytes([*range(33), *range(127, 256)])


def dictionary(archive: dnacodecs.Archive, path: str) -> bytes:
    """From the text, since to samtools every printable byte below a header is a letter."""
    lines = [_HEAD]
    for number, header in enumerate(archive.headers):
        digest, counted, is_in_header = hashlib.md5(usedforsecurity=False), 0, True
        first, end = archive.text_range(number)
        for start in range(first, end, _PIECE):
            text = archive.read(start, min(start + _PIECE, end))
            if is_in_header:
                _, line_end, text = text.partition(b"\n")
                is_in_header = not line_end
            letters = text.translate(None, _UNCOUNTED).upper()
            digest.update(letters)
            counted += len(letters)
        lines.append(_line(header, counted, digest.hexdigest(), path))
    return b"".join(lines)


def dictionary_size(archive: dnacodecs.Archive, path: str) -> int:
    """Without decoding a base, so that `ls -l` is quick."""
    records = zip(archive.headers, archive.lengths, strict=True)
    return len(_HEAD) + sum(len(_line(header, size, "0" * 32, path)) for header, size in records)


def _line(header: str, length: int, digest: str, path: str) -> bytes:
    name = re.split(rb"\s", header.encode("utf-8", "surrogateescape"), maxsplit=1)[0]
    fields = name, length, digest.encode(), os.fsencode(path)
    return b"@SQ\tSN:%b\tLN:%d\tM5:%b\tUR:file://%b\n" % fields
