"""Every approximate repeat that holds a seed, for a parser that weighs them all.

Each position is a seed, and those with one hash are chained. This is the search of DNAPack
(Behzadi and Le Fessant, 2005, section 3.2).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.errors import OptionError
from dnacodecs.kernels import I32, U8, Struct, kernel, routine, step
from dnacodecs.kernels.matching.repeats import (
    Repeats,
    checked_bases,
    copied_base,
    repeats_of,
    source_of,
)
from dnacodecs.kernels.primitives import bit_length, choose, shift_right
from dnacodecs.kernels.slices import slices

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

# Scores estimate the bits that a repeat saves, in tenths.
_MATCH, _MISMATCH, _FURTHER_MISMATCH = 19, -48, -8
_DROP = 300
_OVERHEAD = 60

#: Each position earns this much credit, and each base compared costs one. The search pauses while
#: it is in debt, so that it and the parse stay linear on tandem repeats.
_CREDIT = 256
_MOST_CREDIT = 1 << 20
_PROBE_COST = 4
_MOST_PROBES = 256
_HASH = 0x2545_F491_4F6C_DD1D


class _Search(Struct):
    bases: U8
    seed: int
    #: The end of the latest seed with each hash, and of the one before each. 0 ends a chain.
    latest: I32
    earlier: I32
    #: How far each diagonal has been explored, at index `diagonal + len(bases)`.
    explored: I32
    found: Repeats
    count: int = 0
    credit: int = 0
    forward: int = 0
    backward: int = 0


def find_all_repeats(bases: U8, seed_length: int, job: Job | None = None) -> Repeats:
    """The repeats that hold so many equal bases in a row, in order of start. They may overlap."""

    def zeros(size: int) -> I32:
        return np.zeros(size, np.int32)

    if not 1 <= seed_length <= 31:
        raise OptionError(f"seed_length must be from 1 to 31, not {seed_length}")
    bases = checked_bases(bases)
    size = len(bases)
    found = Repeats(zeros(size), zeros(size), zeros(size))
    table = zeros(2 << min(size.bit_length(), 2 * seed_length + 2))
    search = _Search(bases, seed_length, table, zeros(size + 1), zeros(3 * size), found)
    for start, stop in slices(size, job, reported=False):
        _search_slice(search, start, stop)
    count = search.count
    return repeats_of(found.start[:count], found.stop[:count], found.diagonal[:count])


@kernel
def _search_slice(search: _Search, start: int, stop: int) -> None:
    seed = search.seed
    for at in range(start, stop):
        base = search.bases[at]
        search.forward = (search.forward << 2 | base) & ((1 << 2 * seed) - 1)
        search.backward = search.backward >> 2 | (base ^ 3) << 2 * (seed - 1)
        search.credit = min(search.credit + _CREDIT, _MOST_CREDIT)
        if at + 1 >= seed:
            slot, mirrored = _slot(search, search.forward), _slot(search, search.backward)
            _follow_chain(search, search.latest[slot], at + 1 - seed, False)
            _follow_chain(search, search.latest[mirrored], at + 1 - seed, True)
            search.earlier[at + 1], search.latest[slot] = search.latest[slot], at + 1


@step
def _slot(search: _Search, word: int) -> int:
    return shift_right(word * _HASH, 65 - bit_length(len(search.latest)))


@routine
def _follow_chain(search: _Search, end: int, at: int, is_palindrome: bool) -> None:
    """Try the seed that starts at `at` against the earlier one that ends at `end`, and so on."""
    for _ in range(_MOST_PROBES):
        if end == 0 or search.credit <= 0 or search.count == len(search.found.start):
            return
        search.credit -= _PROBE_COST
        diagonal = end - 1 + at if is_palindrome else end - search.seed - at
        if source_of(diagonal, at) < at and _is_new_seed(search, diagonal, at):
            _try_seed(search, diagonal, at)
        end = search.earlier[end]


@step
def _is_new_seed(search: _Search, diagonal: int, at: int) -> bool:
    if search.explored[diagonal + len(search.bases)] > at:
        return False
    for position in range(at, at + search.seed):
        if search.bases[position] != copied_base(search.bases, diagonal, position):
            return False
    return True


@step
def _try_seed(search: _Search, diagonal: int, at: int) -> None:
    size, found = len(search.bases), search.found
    # Outside these bounds the source is before the first base, or not before its copy.
    first = -diagonal if diagonal < 0 else diagonal // 2 + 1
    last = size if diagonal < 0 else min(size, diagonal + 1)
    left, left_score = _extend(search, diagonal, at - 1, -1, at - first)
    right, right_score = _extend(search, diagonal, at, 1, last - at)
    search.explored[diagonal + size] = at + right
    offset_score = 10 * bit_length(at - source_of(diagonal, at))
    if left_score + right_score > offset_score + _OVERHEAD:
        found.start[search.count], found.stop[search.count] = at - left, at + right
        found.diagonal[search.count] = diagonal
        search.count += 1
        search.credit -= _CREDIT


@routine
def _extend(search: _Search, diagonal: int, at: int, stride: int, room: int) -> tuple[int, int]:
    """The length and score of the best extension from `at`, which ends with a match."""
    score = best = length = compared = 0
    penalty = _MISMATCH
    while compared < room and score > best - _DROP:
        matches = search.bases[at] == copied_base(search.bases, diagonal, at)
        score += choose(matches, _MATCH, penalty)
        penalty = choose(matches, _MISMATCH, _FURTHER_MISMATCH)
        compared += 1
        at += stride
        length, best = choose(score > best, compared, length), max(score, best)
    search.credit -= compared
    return length, best
