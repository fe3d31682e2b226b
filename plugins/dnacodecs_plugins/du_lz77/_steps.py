"""Steps three to six of Du et al., each beside its inverse.

The bits are as good as random, so the loops do not branch on them: each writes an element in any
case, and then moves on by 0 or 1. That is why some buffers have a spare element.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.primitives import choose
from dnacodecs_plugins.du_lz77._common import require

_FIRST_CHARACTER = 60
_GROUP = 6


def _room(size: int) -> U8:
    return np.empty(size, np.uint8)


def _padded(bits: U8, last: int = 0) -> U8:
    return np.append(bits, np.uint8(last))


def _places(rank: bytes) -> U8:
    """Each base's place in the rank."""
    return np.argsort(list(rank)).astype(np.uint8)


def halve_zero_runs(fr1: U8) -> tuple[U8, U8]:
    """Step three: fr1a and fr1b."""
    # A closing 1 ends the last run, and is dropped again.
    fr1a, fr1b = _room(len(fr1) + 1), _room(len(fr1) // 2 + 2)
    runs = _halve(_padded(fr1, 1), fr1a, fr1b)
    zeros = len(fr1) - np.count_nonzero(fr1)
    dropped = (zeros - np.count_nonzero(fr1b[:runs])) // 2
    return fr1a[: len(fr1) - dropped], fr1b[:runs]


@kernel
def _halve(fr1: U8, fr1a: U8, fr1b: U8) -> int:
    size = runs = odd = in_run = 0
    for at in range(len(fr1)):
        bit = fr1[at]
        fr1a[size], fr1b[runs] = bit, odd
        runs += bit & in_run
        in_run = 1 - bit
        odd = in_run & (1 - odd)
        size += bit | odd
    return runs


def double_zero_runs(fr1a: U8, fr1b: U8, count: int) -> U8:
    fr1 = np.zeros(2 * len(fr1a) + 1, np.uint8)
    size = _double(_padded(fr1a, 1), _padded(fr1b), fr1)
    require(size == count + 1, "zero runs do not fit the number of bases")
    return fr1[:count]


@kernel
def _double(fr1a: U8, fr1b: U8, fr1: U8) -> int:
    size = runs = in_run = 0
    for at in range(len(fr1a)):
        bit = fr1a[at]
        run_ends = bit & in_run
        size -= run_ends & fr1b[runs]
        runs += run_ends
        if runs == len(fr1b):
            return -1
        fr1[size] = bit
        size += 2 - bit
        in_run = 1 - bit
    return size if runs == len(fr1b) - 1 else -1


def merge_pairs(f1: U8, rank: bytes) -> tuple[U8, U8, U8]:
    """Step four: f2, fr2a and fr2b."""
    f2, fr2a, fr2b = (_room(len(f1) // 2) for _ in range(3))
    unlike = _merge(f1, _places(rank), sum(rank[1:]), f2, fr2a, fr2b)
    return f2, fr2a, fr2b[:unlike]


@kernel
def _merge(f1: U8, places: U8, sum_of_three: int, f2: U8, fr2a: U8, fr2b: U8) -> int:
    unlike = 0
    for pair in range(len(f2)):
        left, right = f1[2 * pair], f1[2 * pair + 1]
        f2[pair] = choose(left == right, left, sum_of_three - left - right)
        fr2a[pair] = left != right
        fr2b[unlike] = places[left] > places[right]
        unlike += left != right
    return unlike


def split_pairs(f2: U8, fr2a: U8, fr2b: U8, rank: bytes) -> U8:
    require(np.count_nonzero(fr2a) == len(fr2b), "files fr2a and fr2b disagree")
    other_two = np.zeros((4, 2), np.uint8)
    for base in rank[1:]:
        other_two[base] = [other for other in rank[1:] if other != base]
    f1 = _room(2 * len(f2))
    _split(f2, fr2a, _padded(fr2b), other_two.ravel(), f1)
    return f1


@kernel
def _split(f2: U8, fr2a: U8, fr2b: U8, other_two: U8, f1: U8) -> None:
    unlike = 0
    for pair in range(len(f2)):
        base, ascending = f2[pair], fr2b[unlike]
        f1[2 * pair] = choose(fr2a[pair], other_two[2 * base + ascending], base)
        f1[2 * pair + 1] = choose(fr2a[pair], other_two[2 * base + 1 - ascending], base)
        unlike += fr2a[pair]


def prefix_code(f2: U8, rank: bytes) -> U8:
    """Step five: fr3."""
    fr3 = _room(2 * len(f2))
    return fr3[: _write_codes(f2, np.frombuffer(rank, np.uint8), fr3)]


@kernel
def _write_codes(f2: U8, rank: U8, fr3: U8) -> int:
    size = 0
    for at in range(len(f2)):
        is_long = f2[at] != rank[1]
        fr3[size], fr3[size + 1] = is_long, f2[at] == rank[3]
        size += 1 + is_long
    return size


def read_prefix_code(fr3: U8, count: int, rank: bytes) -> U8:
    f2 = _room(count)
    size = _read_codes(_padded(fr3), np.frombuffer(rank, np.uint8), f2)
    require(size == len(fr3), "files fr2a and fr3 disagree")
    return f2


@kernel
def _read_codes(fr3: U8, rank: U8, f2: U8) -> int:
    size = 0
    for at in range(len(f2)):
        if size + 1 >= len(fr3):
            return -1
        f2[at] = rank[1 + fr3[size] + (fr3[size] & fr3[size + 1])]
        size += 1 + fr3[size]
    return size


def to_characters(bits: U8) -> tuple[bytes, bytes]:
    """Step six: the characters, and the bits left over as text."""
    characters = _room(len(bits) // _GROUP)
    _group(bits, characters)
    return characters.tobytes(), bytes(bits[_GROUP * len(characters) :] + ord("0"))


@kernel
def _group(bits: U8, characters: U8) -> None:
    for at in range(len(characters)):
        value = 0
        for place in range(_GROUP):
            value = value << 1 | bits[_GROUP * at + place]
        characters[at] = _FIRST_CHARACTER + value


def from_characters(characters: bytes, leftover: bytes) -> U8:
    values = np.frombuffer(characters, np.uint8) - np.uint8(_FIRST_CHARACTER)
    require(values.max(initial=0) < 1 << _GROUP, "files hold a character that is not six bits")
    bits = _room(_GROUP * len(values) + len(leftover))
    _ungroup(values, bits)
    bits[_GROUP * len(values) :] = [digit - ord("0") for digit in leftover]
    return bits


@kernel
def _ungroup(values: U8, bits: U8) -> None:
    for at in range(len(values)):
        value = values[at]
        for place in range(_GROUP):
            bits[_GROUP * at + place] = value >> (_GROUP - 1 - place) & 1
