"""Bases packed four to a byte, the first in the lowest bits.

A packed array has `PADDING` zero bytes after its bases, so that kernels can read and write whole
words and vectors at its end.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.jit.primitives import look_up
from dnacodecs.kernels import U8, kernel, step
from dnacodecs.kernels.primitives import (
    Vector,
    as_buffer,
    convert,
    load,
    reinterpret,
    shift_right,
    store,
    swap_bytes,
)

__all__ = ["PADDING", "base_at", "empty_packed", "pack", "unpack"]

PADDING = 64
#: The low bit of each base in a word.
LOW_BITS = 0x5555_5555_5555_5555
# For the bases from one of the first four on: the byte that holds each, and its bits there.
_HOLDERS = np.frombuffer(bytes(at >> 2 for at in range(36)), np.uint8)
_HELD_BITS = np.frombuffer(b"\x03\x0c\x30\xc0" * 9, np.uint8)


def alphabet(letters: bytes) -> bytes:
    """Four letters as `spell` takes them: by their code in either half of four bits."""
    return bytes(letters[(at | at >> 2) & 3] for at in range(16))


_CODES = np.frombuffer(alphabet(bytes(range(4))), np.uint8)


def empty_packed(count: int) -> U8:
    """Room for `count` bases, all A."""
    return np.zeros((count + 3) // 4 + PADDING, np.uint8)


def pack(bases: U8) -> U8:
    """Pack codes 0-3."""
    packed = empty_packed(len(bases))
    _pack(np.ascontiguousarray(bases, np.uint8), packed)
    return packed


def unpack(packed: U8, start: int, stop: int) -> U8:
    """The codes of a range of packed bases."""
    if not 0 <= start <= stop <= 4 * (len(packed) - PADDING):
        raise ValueError(f"bases {start}-{stop} are outside the packed array")
    bases = np.empty(stop - start, np.uint8)
    _unpack(packed, start, bases)
    return bases


@step
def base_at(packed: U8, position: int) -> int:
    return (packed[position >> 2] >> ((position & 3) << 1)) & 3


@step
def reverse_complement(word: int, count: int) -> int:
    """The reverse complement of a word's first `count` (1-32) bases."""
    word = swap_bytes(~word)
    word = ((word >> 4) & 0x0F0F_0F0F_0F0F_0F0F) | ((word & 0x0F0F_0F0F_0F0F_0F0F) << 4)
    word = ((word >> 2) & 0x3333_3333_3333_3333) | ((word & 0x3333_3333_3333_3333) << 2)
    return shift_right(word, 64 - (count << 1))


@step
def gather_codes(codes: Vector) -> Vector:
    """64 codes, one to a byte, as 16 packed bytes."""
    return convert(np.uint8, (reinterpret(np.uint32, codes) * 0x0104_1040) >> 24)


@step
def spell(packed: U8, position: int, ahead: int, letters: Vector) -> Vector:
    """32 bases in an `alphabet`. They start `ahead`, a multiple of four, of the position."""
    holders = load(as_buffer(_HOLDERS), position & 3, 32)
    bits = look_up(load(packed, (position >> 2) + (ahead >> 2), 16), holders)
    bits &= load(as_buffer(_HELD_BITS), position & 3, 32)
    return look_up(letters, (bits | reinterpret(np.uint8, reinterpret(np.uint16, bits) >> 4)) & 15)


@kernel
def _unpack(packed: U8, start: int, bases: U8) -> None:
    whole = len(bases) & ~31
    for at in range(0, whole, 32):
        store(bases, at, spell(packed, start, at, load(as_buffer(_CODES), 0, 16)))
    for at in range(whole, len(bases)):
        bases[at] = base_at(packed, start + at)


@kernel
def _pack(bases: U8, packed: U8) -> None:
    whole = len(bases) & ~63
    for at in range(0, whole, 64):
        store(packed, at >> 2, gather_codes(load(bases, at, 64) & 3))
    for at in range(whole, len(bases)):
        packed[at >> 2] |= (bases[at] & 3) << ((at & 3) << 1)


@kernel
def append_packed(target: U8, position: int, source: U8, count: int) -> None:
    """Add bases to a packed array that is still zero from `position` on."""
    shift = (position & 3) << 1
    at = position >> 2
    size = (count + 3) >> 2
    target[at] |= source[0] << shift
    for done in range(0, size, 32):
        low, high = load(source, done, 32), load(source, done + 1, 32)
        pairs = convert(np.uint16, low) | (convert(np.uint16, high) << 8)
        store(target, at + done + 1, convert(np.uint8, pairs >> (8 - shift)))
