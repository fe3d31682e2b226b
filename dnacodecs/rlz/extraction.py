"""Reads a range of the dictionary by following its phrases down to the literals.

Everything is XORed into the output, so the parts may come in any order. A part whose target or
page is not loaded is put off, and can be resumed later.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.words import FORWARD, REVERSE, complement_range
from dnacodecs.rlz.packed import xor_long
from dnacodecs.rlz.phrase_table import (
    COPY,
    LITERAL,
    MAX_DEPTH,
    PAGE_BITS,
    UNREAD,
    VOID,
    Phrases,
    PhraseTable,
    last_not_above,
)

NOWHERE = 1 << 62
#: A part that is put off is a row of these. A range of the literals has the depth `IN_LITERALS`.
LOW, HIGH, OFFSET, STRAND, DEPTH, ROW = range(6)
IN_LITERALS = -1
_PHRASE, _STOP, _FRAME = range(ROW, ROW + 3)


class CachedTargets(Struct):
    """Targets that are kept whole, since their phrases are many."""

    bases: U8
    #: For each of the first targets, where it is in `bases` or `UNREAD`, and its longest chain.
    starts: I64
    depths: I64


_NONE_CACHED = CachedTargets(np.empty(0, np.uint8), np.empty(0, np.int64), np.empty(0, np.int64))


class Walk(Struct):
    out: U8
    cached: CachedTargets
    stack: I64
    put_off: I64
    depth_limit: int = MAX_DEPTH
    #: How much of `put_off` is used. Rows that do not fit are counted, and lost.
    waiting: int = 0
    #: The first position of the output whose chain was too long.
    too_deep: int = NOWHERE
    deepest: int = 0


class _Part(Struct):
    """Positions `low` to `high`, of which x goes to `offset + strand * x` in the output."""

    low: int
    high: int
    offset: int
    strand: int
    depth: int
    phrase: int = 0
    stop: int = 0


def new_walk(
    out: U8, rows: int = 0, depth_limit: int = MAX_DEPTH, cached: CachedTargets = _NONE_CACHED
) -> Walk:
    stack = np.empty(_FRAME * (MAX_DEPTH + 2), np.int64)
    return Walk(out, cached, stack, np.empty(ROW * rows, np.int64), depth_limit)


@step
def _first_output(part: _Part, end: int) -> int:
    return part.offset + part.low if part.strand == FORWARD else part.offset - end + 1


@routine
def _put_off(walk: Walk, low: int, high: int, offset: int, strand: int, depth: int) -> None:
    if walk.waiting < len(walk.put_off):
        row = walk.put_off[walk.waiting :]
        row[LOW], row[HIGH], row[OFFSET], row[STRAND], row[DEPTH] = low, high, offset, strand, depth
    walk.waiting += ROW


@step
def _read_flat(out: U8, bases: U8, low: int, high: int, offset: int, strand: int) -> None:
    if strand == FORWARD:
        xor_long(out, offset + low, offset + high, bases, low, FORWARD)
    else:
        xor_long(out, offset - high + 1, offset - low + 1, bases, high - 1, REVERSE)


@step
def _is_cached(walk: Walk, target: int, depth: int) -> bool:
    cached = walk.cached
    if target >= len(cached.starts) or cached.starts[target] == UNREAD:
        return False
    return depth + cached.depths[target] <= walk.depth_limit


@routine
def _read_literals(
    walk: Walk, table: PhraseTable, low: int, high: int, offset: int, strand: int
) -> None:
    for page in range(low >> PAGE_BITS, ((high - 1) >> PAGE_BITS) + 1):
        if not table.pages[page]:
            _put_off(walk, low, high, offset, strand, IN_LITERALS)
            return
    _read_flat(walk.out, table.literals, low, high, offset, strand)


@step
def _locate(walk: Walk, table: PhraseTable, part: _Part) -> None:
    """Find the phrase in which a part starts, or else deal with all that lies in its target."""
    target = last_not_above(table.target_starts, 0, table.targets, part.low)
    end = min(part.high, table.target_starts[target + 1])
    if _is_cached(walk, target, part.depth):
        shift = walk.cached.starts[target] - table.target_starts[target]
        moved = part.offset - part.strand * shift
        _read_flat(walk.out, walk.cached.bases, part.low + shift, end + shift, moved, part.strand)
        part.low = end
    elif table.first_phrases[target] == UNREAD:
        _put_off(walk, part.low, end, part.offset, part.strand, part.depth)
        part.low = end
    else:
        part.stop = table.stop_phrases[target]
        starts = table.phrases.starts
        part.phrase = last_not_above(starts, table.first_phrases[target], part.stop, part.low)


@step
def _apply_substitutions(out: U8, phrases: Phrases, part: _Part, end: int) -> None:
    substitution, stop = (
        phrases.first_substitutions[part.phrase],
        phrases.first_substitutions[part.phrase + 1],
    )
    if substitution < stop:
        substitution = last_not_above(phrases.substitutions, substitution, stop, part.low << 2)
        substitution += phrases.substitutions[substitution] >> 2 < part.low
        while substitution < stop and phrases.substitutions[substitution] >> 2 < end:
            at = part.offset + part.strand * (phrases.substitutions[substitution] >> 2)
            out[at >> 2] ^= (phrases.substitutions[substitution] & 3) << ((at & 3) << 1)
            substitution += 1


@step
def _save_rest(frame: I64, part: _Part, end: int) -> None:
    frame[LOW], frame[HIGH], frame[OFFSET] = end, part.high, part.offset
    frame[STRAND], frame[DEPTH] = part.strand, part.depth
    frame[_PHRASE], frame[_STOP] = part.phrase + 1, part.stop


@step
def _restore(frame: I64, part: _Part) -> None:
    part.low, part.high, part.offset = frame[LOW], frame[HIGH], frame[OFFSET]
    part.strand, part.depth = frame[STRAND], frame[DEPTH]
    part.phrase, part.stop = frame[_PHRASE], frame[_STOP]


@step
def _descend(part: _Part, end: int, source: int, kind: int, skipped: int) -> None:
    """Make a part, as far as `end`, stand for the range that its copy reads."""
    length = end - part.low
    if kind == COPY:
        low = source + skipped
        part.offset += part.strand * (part.low - low)
    else:
        low = source - skipped - length + 1
        part.offset += part.strand * (part.low + source - skipped)
        part.strand = -part.strand
    part.low, part.high, part.phrase, part.stop = low, low + length, 0, 0
    part.depth += 1


@routine
def follow(
    walk: Walk, table: PhraseTable, low: int, high: int, offset: int, strand: int, depth: int
) -> None:
    part, phrases, top = _Part(low, high, offset, strand, depth), table.phrases, 0
    while part.low < part.high or top:
        if part.low == part.high:
            top -= _FRAME
            _restore(walk.stack[top:], part)
        if part.phrase == part.stop:
            _locate(walk, table, part)
            continue
        start, end = phrases.starts[part.phrase], min(part.high, phrases.starts[part.phrase + 1])
        source, kind = phrases.sources[part.phrase] >> 2, phrases.sources[part.phrase] & 3
        _apply_substitutions(walk.out, phrases, part, end)
        if kind < LITERAL and part.depth < walk.depth_limit:
            if end < part.high:
                _save_rest(walk.stack[top:], part, end)
                top += _FRAME
            _descend(part, end, source, kind, part.low - start)
            walk.deepest = max(walk.deepest, part.depth)
            continue
        if kind == LITERAL:
            shift = source - start
            moved = part.offset - part.strand * shift
            _read_literals(walk, table, part.low + shift, end + shift, moved, part.strand)
        elif kind != VOID:
            walk.too_deep = min(walk.too_deep, _first_output(part, end))
        elif part.strand == REVERSE:
            first = _first_output(part, end)
            complement_range(walk.out, first, first + end - part.low)
        part.low, part.phrase = end, part.phrase + 1


@kernel
def read_range(walk: Walk, table: PhraseTable, start: int, stop: int) -> int:
    """XOR a range of the dictionary into the start of the output, and give `waiting`."""
    walk.waiting, walk.too_deep = 0, NOWHERE
    follow(walk, table, start, stop, -start, FORWARD, 0)
    return walk.waiting


@kernel
def resume(walk: Walk, table: PhraseTable, rows: I64) -> int:
    """Go on with parts that were put off, and give `waiting`."""
    walk.waiting = 0
    for at in range(0, len(rows), ROW):
        row = rows[at:]
        if row[DEPTH] == IN_LITERALS:
            _read_literals(walk, table, row[LOW], row[HIGH], row[OFFSET], row[STRAND])
        else:
            follow(walk, table, row[LOW], row[HIGH], row[OFFSET], row[STRAND], row[DEPTH])
    return walk.waiting
