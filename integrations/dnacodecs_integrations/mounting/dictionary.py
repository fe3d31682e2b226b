"""A sequence dictionary, as `samtools dict` writes it."""

from __future__ import annotations

import hashlib
import os

import dnacodecs

_HEAD = b"@HD\tVN:1.0\tSO:unsorted\n"
_PIECE = 1 << 22
_UNCOUNTED = bytes([*range(33), *range(127, 256)])


def dictionary(archive: dnacodecs.Archive, path: str) -> bytes:
    lines = [_HEAD]
    for number, (name, length) in enumerate(zip(archive.names, archive.lengths, strict=True)):
        digest, counted = hashlib.md5(usedforsecurity=False), 0
        for start in range(0, length, _PIECE):
            letters = archive.fetch(number, start, start + _PIECE).encode("latin-1")
            letters = letters.translate(None, _UNCOUNTED).upper()
            digest.update(letters)
            counted += len(letters)
        lines.append(_line(name, counted, digest.hexdigest(), path))
    return b"".join(lines)


def dictionary_size(archive: dnacodecs.Archive, path: str) -> int:
    """Without decoding a base, so that `ls -l` is quick."""
    records = zip(archive.names, archive.lengths, strict=True)
    return len(_HEAD) + sum(len(_line(name, length, "0" * 32, path)) for name, length in records)


def _line(name: str, length: int, digest: str, path: str) -> bytes:
    fields = f"@SQ\tSN:{name}\tLN:{length}\tM5:{digest}\t".encode("utf-8", "surrogateescape")
    return fields + b"UR:file://" + os.fsencode(path) + b"\n"
