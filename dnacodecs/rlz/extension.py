"""Follows one diagonal through its mismatches, and looks for the next one after an indel.

Going backwards is going forwards on the other strand, so each step is written once.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, Struct, routine, step
from dnacodecs.kernels.primitives import (
    copy,
    lane_bits,
    load,
    read_as,
    reinterpret,
    trailing_zeros,
    write_as,
)
from dnacodecs.kernels.words import FORWARD, first_bases, word_at
from dnacodecs.rlz.extraction import NOWHERE, Walk, follow
from dnacodecs.rlz.phrase_table import PhraseTable
from dnacodecs.rlz.query import Strand

#: The most residues of a source that are read at once.
MOST_FETCHED = 1 << 13
CELL_BITS = 4
#: In matching bases: what a mismatch costs, and how far below its best a score may fall.
_PENALTY, _DROP = 3, 28
_PROBE, _WIDEST_INDEL = 16, 48
_PROBE_DISTANCES = np.array([0, 6, 20, 48, 120], np.int64)


class Coverage(Struct):
    """For each cell of a slice, how far an exact run that starts in or before it goes."""

    reach: I32
    start: int = 0
    stop: int = 0


class Extension(Struct):
    """Residue `start + i` of a strand of the query lies on `origin + direction * i`."""

    strand: Strand
    #: The query's size if this is its other strand, or else 0.
    mirror: int
    start: int
    bound: int
    origin: int
    direction: int
    #: Where the best score was reached, that score, and the mismatches before it.
    end: int = 0
    best: int = 0
    kept: int = 0
    score: int = 0
    run_start: int = 0
    count: int = 0
    #: How many exact runs in a row lay within those of other alignments.
    strikes: int = 0


class Extender(Struct):
    walk: Walk
    coverage: Coverage
    #: A position times four, plus the XOR of the two codes.
    mismatches: I32
    #: The strikes after which an extension ends.
    patience: int


@step
def reach_from(coverage: Coverage, position: int) -> int:
    return coverage.reach[(position - coverage.start) >> CELL_BITS]


@step
def cover(coverage: Coverage, start: int, stop: int) -> None:
    reach = coverage.reach
    last = (stop - 1 - coverage.start) >> CELL_BITS
    for cell in range((start - coverage.start) >> CELL_BITS, last + 1):
        reach[cell] = max(reach[cell], stop)


@routine
def _fetch(walk: Walk, table: PhraseTable, origin: int, direction: int, at: int, count: int) -> int:
    """XOR a source into the output from `at` on. Give how much of it may be copied from."""
    walk.too_deep = NOWHERE
    if direction == FORWARD:
        follow(walk, table, origin, origin + count, at - origin, direction, 0)
    else:
        follow(walk, table, origin - count + 1, origin + 1, at + origin, direction, 0)
    return min(count, walk.too_deep - at)


@step
def _end_run(extender: Extender, now: Extension, end: int) -> None:
    now.score += end - now.run_start
    if now.score > now.best:
        now.best, now.end, now.kept = now.score, end, now.count
        low = now.mirror - end if now.mirror else now.run_start
        is_known = reach_from(extender.coverage, low) >= low + end - now.run_start
        now.strikes = now.strikes + 1 if is_known else 0


@step
def _pass_mismatch(extender: Extender, now: Extension, position: int, flip: int) -> bool:
    """Whether to go on."""
    _end_run(extender, now, position)
    now.score, now.run_start = now.score - _PENALTY, position + 1
    extender.mismatches[now.count] = position << 2 | flip
    now.count += 1
    is_hopeful = now.score > now.best - _DROP and now.strikes <= extender.patience
    return is_hopeful and now.count < len(extender.mismatches)


@step
def _compare(extender: Extender, now: Extension, start: int, stop: int) -> bool:
    """Take in the differences that a fetch has left in the output. Say whether to go on."""
    differences, holes, first = extender.walk.out, now.strand.holes, start & ~31
    for group in range(first, stop, 256):
        words = lane_bits(reinterpret(np.int64, load(differences, (group - first) >> 2, 64)) != 0)
        while words:
            position, words = group + 32 * trailing_zeros(words), words & words - 1
            if position >= stop:
                break
            word = read_as(np.int64, differences, (position - first) >> 2)
            if len(holes):
                word &= ~read_as(np.int64, holes, position >> 2)
            word = first_bases(word, min(stop - position, 32)) & -1 << 2 * max(start - position, 0)
            while word:
                bit = trailing_zeros(word) & ~1
                if not _pass_mismatch(extender, now, position + (bit >> 1), word >> bit & 3):
                    return False
                word &= ~(3 << bit)
    return True


@routine
def extend(extender: Extender, table: PhraseTable, now: Extension, stride: int) -> None:
    """`stride` is how much to fetch at first."""
    walk, at = extender.walk, now.start
    now.end = now.run_start = at
    while at < now.bound:
        wanted, skipped = min(stride, MOST_FETCHED, now.bound - at), at & 31
        copy(walk.out, 0, now.strand.packed, (at - skipped) >> 2, (skipped + wanted + 31) >> 5 << 3)
        origin = now.origin + now.direction * (at - now.start)
        count = _fetch(walk, table, origin, now.direction, skipped, wanted)
        if count and not _compare(extender, now, at, at + count):
            return
        at, stride = at + count, min(2 * stride, MOST_FETCHED)
        if count < wanted:
            break
    _end_run(extender, now, at)


@routine
def resynchronise(
    extender: Extender, table: PhraseTable, now: Extension, limit: int
) -> tuple[int, int]:
    """After an extension's end: a position on its strand and that one's source, or -1 twice."""
    walk, origin = extender.walk, now.origin + now.direction * (now.end - now.start)
    behind = min(_WIDEST_INDEL, now.end - now.start)
    origin -= now.direction * behind
    room = limit - origin if now.direction == FORWARD else origin + 1
    wanted = min(behind + _PROBE_DISTANCES[4] + _WIDEST_INDEL + _PROBE, room)
    for at in range(0, (wanted >> 2) + 16, 8):
        write_as(np.int64, walk.out, at, 0)
    last = _fetch(walk, table, origin, now.direction, 0, wanted) - _PROBE
    for probe in range(len(_PROBE_DISTANCES)):
        position = now.end + _PROBE_DISTANCES[probe]
        if position + _PROBE > now.bound:
            break
        bases = first_bases(word_at(now.strand.packed, position), _PROBE)
        for turn in range(2 * _WIDEST_INDEL + 1):
            at = behind + _PROBE_DISTANCES[probe] + (turn + 1 >> 1) * (2 * (turn & 1) - 1)
            if 0 <= at <= last and first_bases(word_at(walk.out, at), _PROBE) == bases:
                return position + _PROBE // 2, origin + now.direction * (at + _PROBE // 2)
    return -1, -1
