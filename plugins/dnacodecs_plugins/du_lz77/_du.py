"""The two phases of Du, Li and Bian. Files have the names that the paper gives them.

1. Rank the bases.
2. fr1 marks the first-ranked base with a 1; f1 holds the other bases.
3. fr1a is fr1 with each run of zeros halved, rounding up; fr1b has a 1 for each run that was odd.
4. f1 is taken in pairs. f2 gets a pair's base if the two are alike, or else the base that is
   neither; fr2a gets 0 for alike and 1 for unlike; for an unlike pair, fr2b gets 0 if its more
   frequent base comes first, else 1.
5. fr3 codes f2 as 0, 10 and 11 for the second-, third- and fourth-ranked base.
6. fr1a, fr1b, fr2a, fr2b and fr3 become f1aa, f1bb, f2aa, f2bb and f3: a character of code
   60 + v for every six bits of value v, high bit first. f0 holds seven fields of text joined by
   "#": the bits left over from each of the five, the rank in letters, and f1's unpaired letter.

Bitstream: f1aa, f1bb, f2aa, f2bb, f3 and f0, each a raw Deflate stream (RFC 1951), end to end.
"""

from __future__ import annotations

import re
import zlib
from typing import NamedTuple

import numpy as np

from dnacodecs import CorruptError
from dnacodecs.kernels import U8
from dnacodecs_plugins.du_lz77 import _steps
from dnacodecs_plugins.du_lz77._common import (
    LETTERS,
    expand_file,
    rank_bases,
    require,
    sift,
    unsift,
)

_RAW_DEFLATE = -15
_F0 = re.compile(rb"([01]{0,5})#" * 5 + rb"([ACGT]{4})#([ACGT]?)")
_LONGEST_F0 = 36


class Intermediate(NamedTuple):
    """The rank and the eight files that steps one to five make."""

    rank: bytes
    fr1: U8
    f1: U8
    fr1a: U8
    fr1b: U8
    f2: U8
    fr2a: U8
    fr2b: U8
    fr3: U8


def intermediate_files(bases: U8) -> Intermediate:
    rank = rank_bases(bases)
    fr1, f1 = sift(bases, rank[0])
    fr1a, fr1b = _steps.halve_zero_runs(fr1)
    f2, fr2a, fr2b = _steps.merge_pairs(f1, rank)
    return Intermediate(rank, fr1, f1, fr1a, fr1b, f2, fr2a, fr2b, _steps.prefix_code(f2, rank))


def final_files(files: Intermediate) -> list[bytes]:
    """Step six: f1aa, f1bb, f2aa, f2bb, f3 and f0."""
    bit_files = (files.fr1a, files.fr1b, files.fr2a, files.fr2b, files.fr3)
    characters, leftovers = zip(*map(_steps.to_characters, bit_files), strict=True)
    unpaired = files.f1[2 * len(files.f2) :].tobytes()
    return [*characters, b"#".join([*leftovers, _spell(files.rank), _spell(unpaired)])]


def restore(files: list[bytes], count: int) -> U8:
    """Undo the first phase."""
    *characters, f0 = files
    fields = _F0.fullmatch(f0)
    if fields is None:
        raise CorruptError("the payload's file f0 is malformed")
    *leftovers, rank, unpaired = fields.groups()
    rank, unpaired = bytes(map(LETTERS.index, rank)), bytes(map(LETTERS.index, unpaired))
    require(len(set(rank)) == 4, "rank is not an order of the four bases")
    fr1a, fr1b, fr2a, fr2b, fr3 = map(_steps.from_characters, characters, leftovers)
    f2 = _steps.read_prefix_code(fr3, len(fr2a), rank)
    f1 = np.append(_steps.split_pairs(f2, fr2a, fr2b, rank), np.frombuffer(unpaired, np.uint8))
    return unsift(_steps.double_zero_runs(fr1a, fr1b, count), rank[0], f1)


def compress(bases: U8, effort: int) -> bytes:
    return b"".join(_deflate(file, effort) for file in final_files(intermediate_files(bases)))


def decompress(payload: bytes, count: int) -> U8:
    files = []
    # No bit file has more bits than there are bases.
    for limit in [count // 6] * 5 + [_LONGEST_F0]:
        file, payload = expand_file(zlib.decompressobj(_RAW_DEFLATE), payload, limit)
        files.append(file)
    require(not payload, "last file is followed by more bytes")
    return restore(files, count)


def _deflate(file: bytes, effort: int) -> bytes:
    # The filtered strategy passes over short matches, which in these files are mere chance.
    deflater = zlib.compressobj(effort, wbits=_RAW_DEFLATE, memLevel=9, strategy=zlib.Z_FILTERED)
    return deflater.compress(file) + deflater.flush()


def _spell(bases: bytes) -> bytes:
    return bytes(LETTERS[base] for base in bases)
