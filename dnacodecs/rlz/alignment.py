"""Finds a slice's alignments: long seeds first, and shorter ones only where those leave a break."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, routine, step
from dnacodecs.kernels.primitives import shift_right, stack_buffer
from dnacodecs.kernels.words import FORWARD, REVERSE
from dnacodecs.rlz.anchors import WIDTH, first_anchor_from, scramble
from dnacodecs.rlz.extension import (
    CELL_BITS,
    Coverage,
    Extender,
    Extension,
    cover,
    extend,
    reach_from,
    resynchronise,
)
from dnacodecs.rlz.phrase_table import PhraseTable, last_not_above
from dnacodecs.rlz.query import Query
from dnacodecs.rlz.seeds import ABSENT, SeedIndex, SeedScales, expect, look_up, next_seed, seed_at

NONE = -1
KNOWN_BITS = 10
_LEAST_SCORE = 14
_LEAST_STRIDE = 256
#: Twelve seeds: the anchor, the key and the place of each.
_BATCH_ROOM = 36
#: A seed is not tried if there are few breaks within this many times its width.
_CALM_WIDTHS = 6


class Alignments(Struct):
    """Each is a row of exact runs, which single mismatches part."""

    starts: I32
    #: The source minus the position, times two; on the other strand their sum, times two, plus 1.
    diagonals: I64
    #: Each one's first run, and then the number of runs.
    first_runs: I32
    #: The alignment that an indel parts it from, on its left, or `NONE`.
    befores: I32
    #: A run's end times four, plus the XOR of the mismatch there, or 0 if it is the last.
    run_ends: I32
    owners: I32
    #: By a hash of the diagonal, the latest alignment on it.
    known: I32
    count: int = 0


class Sources(Struct):
    """All that a slice may be copied from."""

    table: PhraseTable
    index: SeedIndex
    scales: SeedScales


class Aligner(Struct):
    extender: Extender
    found: Alignments
    #: Pairs of a key and a place, for the seeds that were not in the index.
    unseen: I64
    #: How many breaks near a short seed are not worth another source.
    calm: int
    unseen_count: int = 0


class _Search(Struct):
    aligner: Aligner
    sources: Sources
    query: Query
    #: How much of the dictionary there is.
    limit: int
    #: The record being searched: its anchors, and its part of the slice.
    first: int = 0
    stop: int = 0
    low: int = 0
    high: int = 0


@step
def run_start(found: Alignments, run: int) -> int:
    owner = found.owners[run]
    is_first = run == found.first_runs[owner]
    return found.starts[owner] if is_first else (found.run_ends[run - 1] >> 2) + 1


@step
def source_on(diagonal: int, position: int) -> int:
    return (diagonal >> 1) - position if diagonal & 1 else (diagonal >> 1) + position


@step
def _diagonal(position: int, source: int, is_reversed: int) -> int:
    return (source + position) << 1 | 1 if is_reversed else (source - position) << 1


@step
def _known_slot(diagonal: int) -> int:
    return shift_right(scramble(diagonal), 64 - KNOWN_BITS)


@step
def _is_known(found: Alignments, diagonal: int, position: int) -> bool:
    known = found.known[_known_slot(diagonal)]
    if not 0 <= known < found.count or found.diagonals[known] != diagonal:
        return False
    return found.starts[known] <= position < found.run_ends[found.first_runs[known + 1] - 1] >> 2


@step
def _aim(search: _Search, now: Extension, diagonal: int, position: int) -> None:
    """Point an extension away from the gap before a position."""
    coverage = search.aligner.extender.coverage
    if now.mirror:
        now.start, now.bound = now.mirror - position, now.mirror - coverage.start
        now.origin = source_on(diagonal, position - 1)
    else:
        now.start, now.bound, now.origin = position, coverage.stop, source_on(diagonal, position)
    now.direction = FORWARD if (diagonal & 1) == (now.mirror > 0) else REVERSE
    room = search.limit - now.origin if now.direction == FORWARD else now.origin + 1
    now.bound = min(now.bound, now.start + room * (0 <= now.origin < search.limit))
    now.best = now.kept = now.score = now.count = now.strikes = 0


@step
def _keep(aligner: Aligner, diagonal: int, start: int, stop_run: int) -> None:
    found = aligner.found
    number = found.count
    found.starts[number], found.diagonals[number], found.befores[number] = start, diagonal, NONE
    found.first_runs[number + 1], found.known[_known_slot(diagonal)] = stop_run, number
    for run in range(found.first_runs[number], stop_run):
        found.owners[run], end = number, found.run_ends[run] >> 2
        if end > start:
            cover(aligner.extender.coverage, start, end)
        start = end + 1
    found.count += 1


@routine
def _align(
    search: _Search, left: Extension, right: Extension, diagonal: int, position: int, stride: int
) -> bool:
    """Extend both ways from a position, and keep the alignment if it is new and good enough."""
    aligner, table = search.aligner, search.sources.table
    extender, found = aligner.extender, aligner.found
    run, mismatches = found.first_runs[found.count], extender.mismatches
    is_full = found.count == len(found.starts) or run + 2 * len(mismatches) >= len(found.run_ends)
    if is_full or _is_known(found, diagonal, position):
        return False
    _aim(search, left, diagonal, position)
    extend(extender, table, left, stride)
    for at in range(left.kept):
        mirrored = mismatches[left.kept - 1 - at]
        found.run_ends[run + at] = (left.mirror - 1 - (mirrored >> 2)) << 2 | mirrored & 3
    _aim(search, right, diagonal, position)
    extend(extender, table, right, stride)
    if left.best + right.best < _LEAST_SCORE:
        return False
    run += left.kept
    for at in range(right.kept):
        found.run_ends[run + at] = mismatches[at]
    found.run_ends[run + right.kept] = right.end << 2
    _keep(aligner, diagonal, left.mirror - left.end, run + right.kept + 1)
    return True


@routine
def _cross_indels(search: _Search, ahead: Extension, number: int, is_reversed: int) -> None:
    """Go on from an alignment's end, in the same source, for as long as that is of use."""
    extender, found, query = search.aligner.extender, search.aligner.found, search.query
    behind = Extension(query.forward, 0, 0, 0, 0, 0)
    if not ahead.mirror:
        behind.strand, behind.mirror = query.backward, query.size
    while 2 * ahead.strikes <= extender.patience:
        at, source = resynchronise(extender, search.sources.table, ahead, search.limit)
        if at < 0:
            return
        position, before = ahead.mirror - 1 - at if ahead.mirror else at, ahead.end
        diagonal = _diagonal(position, source, is_reversed)
        left, right = (ahead, behind) if ahead.mirror else (behind, ahead)
        if not _align(search, left, right, diagonal, position, _LEAST_STRIDE):
            return
        if ahead.mirror:
            found.befores[number] = found.count - 1
        else:
            found.befores[found.count - 1] = number
        number = found.count - 1
        if ahead.end <= before:
            return


@routine
def _follow_hit(search: _Search, own: int, place: int, width: int) -> None:
    query, is_reversed = search.query, (own ^ place) & 1
    position = (own >> 1) + WIDTH // 2
    diagonal = _diagonal(position, (place >> 1) + WIDTH // 2 - is_reversed, is_reversed)
    left = Extension(query.backward, query.size, 0, 0, 0, 0)
    right = Extension(query.forward, 0, 0, 0, 0, 0)
    position = min(position, search.high - 1)
    if _align(search, left, right, diagonal, position, max(width, _LEAST_STRIDE)):
        number = search.aligner.found.count - 1
        _cross_indels(search, left, number, is_reversed)
        _cross_indels(search, right, number, is_reversed)


@step
def _span(search: _Search, seed: int, side: int) -> tuple[int, int]:
    positions = search.query.anchors.positions
    return max(positions[seed - side], search.low), min(positions[seed + side] + WIDTH, search.high)


@step
def _is_calm(search: _Search, low: int, high: int) -> bool:
    """Whether what is known is so good here that only a longer seed could find better."""
    coverage, margin = search.aligner.extender.coverage, _CALM_WIDTHS * (high - low)
    at, goal = low - margin, high + margin
    if at < search.low or goal + (1 << CELL_BITS) > search.high:
        return False
    for _ in range(search.aligner.calm + 1):
        reach = reach_from(coverage, at)
        if reach >= goal or reach <= at:
            return reach >= goal
        at = reach + 1
    return False


@step
def _next_wanted(search: _Search, seed: int, stop: int, side: int, rank: int) -> int:
    """The next seed that is worth looking up, if it is before `stop`."""
    anchors, coverage = search.query.anchors, search.aligner.extender.coverage
    while True:
        seed = next_seed(anchors, seed, stop, rank)
        if seed >= stop:
            return seed
        low, high = _span(search, seed, side)
        reach = reach_from(coverage, low)
        if reach >= high:
            seed = max(first_anchor_from(anchors, seed + side, reach - WIDTH + 1) - side, seed + 1)
        elif _is_calm(search, low, high):
            seed += 1
        else:
            return seed


@step
def _try_seed(search: _Search, seed: int, side: int, key: int, own: int) -> None:
    aligner = search.aligner
    low, high = _span(search, seed, side)
    if reach_from(aligner.extender.coverage, low) < high:
        place = look_up(search.sources.index, key)
        if place != ABSENT:
            _follow_hit(search, own, place, high - low)
        elif aligner.unseen_count < len(aligner.unseen):
            aligner.unseen[aligner.unseen_count] = key
            aligner.unseen[aligner.unseen_count + 1] = own
            aligner.unseen_count += 2


@routine
def _sweep(search: _Search, first: int, stop: int, side: int, rank: int) -> None:
    """Try the seeds of one length among some anchors, a few at a time, so that loads overlap."""
    query, batch = search.query, stack_buffer(np.int64, _BATCH_ROOM)
    seed, stop = max(first, search.first + side), min(stop, search.stop - side)
    while seed < stop:
        filled = 0
        while filled < len(batch):
            seed = _next_wanted(search, seed, stop, side, rank)
            if seed >= stop:
                break
            key, own = seed_at(query.forward.packed, query.anchors, seed, side)
            expect(search.sources.index, key)
            batch[filled], batch[filled + 1], batch[filled + 2] = seed, key, own
            seed, filled = seed + 1, filled + 3
        for at in range(0, filled, 3):
            _try_seed(search, batch[at], side, batch[at + 1], batch[at + 2])


@step
def clear_coverage(coverage: Coverage, start: int, stop: int) -> None:
    coverage.start, coverage.stop = start, stop
    for cell in range(((stop - start) >> CELL_BITS) + 1):
        coverage.reach[cell] = 0


@routine
def align_slice(aligner: Aligner, sources: Sources, query: Query, start: int, stop: int) -> None:
    clear_coverage(aligner.extender.coverage, start, stop)
    aligner.found.count = aligner.found.first_runs[0] = aligner.unseen_count = 0
    table, scales, anchors = sources.table, sources.scales, query.anchors
    search = _Search(aligner, sources, query, table.target_starts[table.targets])
    record = last_not_above(query.records, 0, len(query.records), start)
    while query.records[record] < stop:
        begin, end = query.records[record], query.records[record + 1]
        search.low, search.high = max(begin, start), min(end, stop)
        search.first = first_anchor_from(anchors, search.stop, begin)
        search.stop = first_anchor_from(anchors, search.first, end - WIDTH + 1)
        first = first_anchor_from(anchors, search.first, search.low)
        last = first_anchor_from(anchors, first, search.high - WIDTH + 1)
        for scale in range(len(scales.sides)):
            _sweep(search, first, last, scales.sides[scale], scales.ranks[scale])
        record += 1
