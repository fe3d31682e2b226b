"""Aligns part of a read to the source, from a seed.

Gaps are found by the bit-parallel edit distance of Myers (1999), in a diagonal band (Hyyrö, 2003).
It runs backwards over a chunk of the read, so that the path can be followed forwards, taking every
match that it meets. So an edit stands only where the read and the source differ.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, routine, step
from dnacodecs.kernels.packing import LOW_BITS
from dnacodecs.kernels.primitives import choose, shift_right, trailing_zeros
from dnacodecs.kernels.words import first_bases, word_at
from dnacodecs.reads.cigar import DELETION, INSERTION, SUBSTITUTION, Bases, Cigars, base_on, word_on

# Scores are roughly the bits saved.
MATCH = 2
#: For reaching either end of the range, which saves saying where the segment ends.
END_BONUS = 10
_CENTRE, _TOP = 30, 60
_BAND = (1 << _TOP + 1) - 1
_MOST_DRIFT = 22
_FIRST_CHUNK, _CHUNK = 64, 256
#: The path through a chunk's last columns is not trusted, since it has not seen what follows.
_MARGIN = 24


class Aligner(Struct):
    reads: Bases
    source: Bases
    cigars: Cigars
    penalty: int
    #: An alignment ends when its score has fallen this far.
    drop: int
    prefers_gaps: bool
    #: By column: where a cell costs the same as the next on its diagonal, and where an insertion
    #: is a cheapest step.
    level: I64
    inserting: I64
    # The range of the read, and of the source, that may be used.
    start: int = 0
    stop: int = 0
    low: int = 0
    high: int = 0


class Match(Struct):
    start: int = 0
    stop: int = 0
    place: int = 0
    span: int = 0
    score: int = 0


def new_aligner(reads: Bases, source: Bases, cigars: Cigars, is_long: bool) -> Aligner:
    columns = np.empty(_CHUNK, np.int64), np.empty(_CHUNK, np.int64)
    return Aligner(reads, source, cigars, 3 if is_long else 5, 48, is_long, *columns)


@step
def differences(left: int, right: int, count: int) -> int:
    """The low bit of each of the first `count` bases in which two words differ."""
    differing = left ^ right
    return first_bases((differing | differing >> 1) & LOW_BITS, min(count, 32))


@step
def _add_edit(aligner: Aligner, at: int, kind: int) -> None:
    cigars = aligner.cigars
    cigars.edits[cigars.edit_count] = at << 4 | kind << 2 | base_on(aligner.reads.packed, at)
    cigars.edit_count += 1


@routine
def score_gapless(aligner: Aligner, diagonal: int, match: Match) -> None:
    """Find the best stretch of a diagonal, on which read position i faces place i + diagonal."""
    start = max(aligner.start, aligner.low - diagonal)
    stop = min(aligner.stop, aligner.high - diagonal)
    score = END_BONUS if start == aligner.start else 0
    opened = scored = start
    match.score = 0
    for at in range(start, stop, 32):
        theirs = word_on(aligner.source, at + diagonal)
        differing = differences(word_at(aligner.reads.packed, at), theirs, stop - at)
        while differing:
            position = at + (trailing_zeros(differing) >> 1)
            differing &= differing - 1
            score += MATCH * (position - scored)
            if score > match.score:
                match.start, match.stop, match.score = opened, position, score
            score, scored = score - aligner.penalty, position + 1
            opened, score = choose(score < 0, scored, opened), max(score, 0)
    score += MATCH * (stop - scored) + (END_BONUS if stop == aligner.stop else 0)
    if score > match.score and stop > opened:
        match.start, match.stop, match.score = opened, stop, score
    match.place, match.span = match.start + diagonal, match.stop - match.start


@routine
def list_substitutions(aligner: Aligner, match: Match) -> None:
    for at in range(match.start, match.stop, 32):
        theirs = word_on(aligner.source, match.place + at - match.start)
        differing = differences(word_at(aligner.reads.packed, at), theirs, match.stop - at)
        while differing:
            _add_edit(aligner, at + (trailing_zeros(differing) >> 1), SUBSTITUTION)
            differing &= differing - 1


@step
def _even_bits(word: int) -> int:
    word &= LOW_BITS
    word = (word | word >> 1) & 0x3333_3333_3333_3333
    word = (word | word >> 2) & 0x0F0F_0F0F_0F0F_0F0F
    word = (word | word >> 4) & 0x00FF_00FF_00FF_00FF
    word = (word | word >> 8) & 0x0000_FFFF_0000_FFFF
    return (word | word >> 16) & 0xFFFF_FFFF


@step
def _planes(source: Bases, place: int) -> tuple[int, int]:
    word = word_on(source, place)
    return _even_bits(word), _even_bits(word >> 1)


@routine
def _fill(aligner: Aligner, start: int, stop: int, diagonal: int) -> None:
    """Bit b of a column is the cell whose place is `_CENTRE - b` past the diagonal."""
    mirrored = -(stop + diagonal + _CENTRE)
    low, high = _planes(aligner.source, mirrored)
    more_low, more_high = _planes(aligner.source, mirrored + 32)
    low, high = (low | more_low << 32) & _BAND, (high | more_high << 32) & _BAND
    level, inserting = aligner.level, aligner.inserting
    rising = falling = 0
    for done in range(0, stop - start, 32):
        bases = word_on(aligner.reads, done - stop)
        more_low, more_high = _planes(aligner.source, mirrored + _TOP + 1 + done)
        first = stop - start - 1 - done
        for column in range(first, max(first - 32, -1), -1):
            equal = ~(low ^ -(bases & 1) | high ^ -(bases >> 1 & 1)) & _BAND
            same = (((equal & rising) + rising ^ rising) | equal | falling) & _BAND
            across = falling | ~(same | rising)
            level[column], inserting[column] = same, across
            falling = same >> 1 & across
            rising = (same & rising | ~(same >> 1 | across)) & _BAND
            low, high = low >> 1 | (more_low & 1) << _TOP, high >> 1 | (more_high & 1) << _TOP
            bases, more_low, more_high = bases >> 2, more_low >> 1, more_high >> 1


@step
def _kind_at(aligner: Aligner, column: int, drift: int) -> int:
    is_level = aligner.level[column] >> _CENTRE - drift & 1
    inserts = aligner.inserting[column] >> _CENTRE - drift & 1
    gap = choose(inserts, INSERTION, DELETION)
    return choose(is_level | inserts & aligner.prefers_gaps, gap, SUBSTITUTION)


@routine
def _extend(aligner: Aligner, match: Match, stop: int, high: int) -> None:
    """Align from the match's start and place for as long as it pays, and list the edits."""
    cigars, at, place = aligner.cigars, match.start, match.place
    score, chunk, kept = 0, _FIRST_CHUNK, cigars.edit_count
    match.stop, match.span, match.score = at, 0, 0
    origin = trusted = at
    diagonal = 0
    while score > match.score - aligner.drop:
        differing = word_on(aligner.reads, at) ^ word_on(aligner.source, place)
        run = min(shift_right(trailing_zeros(differing), 1), stop - at, high - place)
        at, place, score = at + run, place + run, score + MATCH * run
        if score + (END_BONUS if at == stop else 0) > match.score:
            match.stop, match.span, match.score = at, place - match.place, score
            kept = cigars.edit_count
        if at == stop or place == high:
            break
        if run == 32:
            continue
        if at >= trusted or abs(place - at - diagonal) > _MOST_DRIFT:
            origin, diagonal, end = at, place - at, min(at + chunk, stop)
            trusted, chunk = end if end == stop else end - _MARGIN, min(2 * chunk, _CHUNK)
            _fill(aligner, origin, end, diagonal)
        kind = _kind_at(aligner, at - origin, place - at - diagonal)
        # A segment ends on a base of the source, which every edit may then refer to.
        kind = choose(at + 1 == stop, SUBSTITUTION, kind)
        _add_edit(aligner, at, kind)
        at, place = at + (kind != DELETION), place + (kind != INSERTION)
        score -= aligner.penalty
    cigars.edit_count = kept


@routine
def align_gapped(aligner: Aligner, seed: int, diagonal: int, match: Match) -> None:
    """Align both ways from a read position, and list the edits."""
    first_edit = aligner.cigars.edit_count
    match.start, match.place = -seed, -seed - diagonal
    _extend(aligner, match, -aligner.start, -aligner.low)
    aligner.cigars.edit_count = first_edit
    match.start, match.place = -match.stop, seed + diagonal - match.span
    _extend(aligner, match, aligner.stop, aligner.high)
    match.score += END_BONUS * ((match.start == aligner.start) + (match.stop == aligner.stop))
