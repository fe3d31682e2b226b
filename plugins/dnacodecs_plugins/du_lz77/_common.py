"""What the two methods share: the ranking, the sifting of one base, and compressed files.

A file of bits is held as an array with one bit to a byte.
"""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from dnacodecs import CorruptError
from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.primitives import choose

LETTERS = b"ACGT"
_SAMPLE = 1000
#: T, C, A, G: the order that settles ties as the worked example of Du et al. does.
_TIE_ORDER = (3, 1, 0, 2)


def rank_bases(bases: U8) -> bytes:
    """The four bases, from the most to the least frequent among the first thousand."""
    frequency = np.bincount(bases[:_SAMPLE], minlength=4)
    return bytes(sorted(_TIE_ORDER, key=lambda base: -frequency[base]))


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise CorruptError(f"the payload's {problem}")


def sift(bases: U8, base: int) -> tuple[U8, U8]:
    """A bit file with a 1 wherever this base stands, and the other bases."""
    others = np.empty(len(bases), np.uint8)
    return (bases == base).view(np.uint8), others[: _keep_others(bases, base, others)]


def unsift(marks: U8, base: int, others: U8) -> U8:
    require(len(marks) - np.count_nonzero(marks) == len(others), "files disagree in length")
    bases = np.empty(len(marks), np.uint8)
    _interleave(marks, base, np.append(others, np.uint8(0)), bases)
    return bases


@kernel
def _keep_others(bases: U8, base: int, others: U8) -> int:
    size = 0
    for at in range(len(bases)):
        others[size] = bases[at]
        size += bases[at] != base
    return size


@kernel
def _interleave(marks: U8, base: int, others: U8, bases: U8) -> None:
    """`others` has a spare element, since one is read whether or not it is used."""
    taken = 0
    for at in range(len(marks)):
        bases[at] = choose(marks[at], base, others[taken])
        taken += 1 - marks[at]


def expand_file(decompressor: Any, data: bytes, limit: int) -> tuple[bytes, bytes]:
    """The file of at most `limit` bytes whose stream opens `data`, and what follows the stream."""
    try:
        file = decompressor.decompress(data, limit + 1)
    except (zlib.error, OSError) as error:
        raise CorruptError(f"a file in the payload is damaged: {error}") from None
    require(decompressor.eof and len(file) <= limit, "file is cut short or too long")
    return file, decompressor.unused_data
