"""Bakr and Sharawi's method, as Du et al. describe it.

With the bases ranked x1 to x4, file f1 has a 1 for each x1 and a 0 for any other base, f2 does
the same for x2 among those others, and f3 for x3 among the rest. The zero runs of f1 are then
halved, by the step that Du et al. take from this method: f1a is f1 with each run halved, rounding
up, and f1b has a 1 for each run that was odd.

Bitstream: four bytes, the codes of x1 to x4; the lengths in bits of f1a, f1b, f2 and f3, as
varints; then those files, each packed high bit first, padded with zeros, as a bzip2 stream.
"""

from __future__ import annotations

import bz2

import numpy as np

from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.du_lz77._common import expand_file, rank_bases, require, sift, unsift
from dnacodecs_plugins.du_lz77._steps import double_zero_runs, halve_zero_runs


def split(bases: U8, rank: bytes) -> list[U8]:
    """The files f1, f2 and f3."""
    files = []
    for base in rank[:3]:
        marks, bases = sift(bases, base)
        files.append(marks)
    return files


def compress(bases: U8) -> bytes:
    rank = rank_bases(bases)
    f1, f2, f3 = split(bases, rank)
    files = [*halve_zero_runs(f1), f2, f3]
    lengths = [varint(len(file)) for file in files]
    return b"".join([rank, *lengths, *(bz2.compress(np.packbits(file).data) for file in files)])


def decompress(payload: bytes, count: int) -> U8:
    cursor = Cursor(payload, "the payload")
    rank, lengths = bytes(cursor.take(4)), [cursor.varint() for _ in range(4)]
    require(sorted(rank) == [0, 1, 2, 3], "rank is not an order of the four bases")
    require(max(lengths) <= count, "files have more bits than there are bases")
    files, rest = [], bytes(cursor.rest())
    for length in lengths:
        size = (length + 7) // 8
        packed, rest = expand_file(bz2.BZ2Decompressor(), rest, size)
        require(len(packed) == size, "file is shorter than declared")
        files.append(np.unpackbits(np.frombuffer(packed, np.uint8), count=length))
    require(not rest, "last file is followed by more bytes")
    f1a, f1b, f2, f3 = files
    bases = unsift(f2, rank[1], np.frombuffer(rank, np.uint8)[3 - f3])
    return unsift(double_zero_runs(f1a, f1b, count), rank[0], bases)
