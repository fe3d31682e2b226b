"""Corrects a draft by the votes of the reads, and drops the contigs that too few of them use.

A vote is an edit in the draft's own terms: `position << 4 | kind << 2 | base`, on the forward
strand. A gap is moved to the start of its run of equal bases, so that both strands agree on it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.packing import base_at, empty_packed
from dnacodecs.kernels.primitives import stack_buffer
from dnacodecs.reads.cigar import (
    DELETION,
    FIRST_EDIT,
    INSERTION,
    LAST_EDIT,
    PLACE,
    ROW,
    SPAN,
    START,
    SUBSTITUTION,
    Bases,
    Cigars,
    append_base,
    append_range,
    bounds_of,
    rows_of,
)

_LONGEST_RUN = 32
#: A place takes about as much room as this many bases do.
_PLACE_COST = 14


class Pileup(NamedTuple):
    """The votes of some reads, and the ranges of the draft that they cover."""

    votes: I64
    starts: I64
    stops: I64


class _Count(Struct):
    draft: Bases
    polished: Bases
    votes: I64
    starts: I64
    stops: I64
    #: The share of the reads, in sixteenths, that must be passed to open or close a gap.
    quorum: int
    vote: int = 0
    started: int = 0
    stopped: int = 0


@step
def _vote_for(draft: U8, place: int, edit: int) -> int:
    kind, base, position = edit >> 2 & 3, edit & 3, place
    if place < 0:
        position, base = -place - (kind != INSERTION), 3 - base
    if kind == SUBSTITUTION:
        return position << 4 | base
    if kind == DELETION:
        base = base_at(draft, position)
    least = max(position - _LONGEST_RUN, 0)
    while position > least and base_at(draft, position - 1) == base:
        position -= 1
    return position << 4 | kind << 2 | (base if kind == INSERTION else 0)


@kernel
def _list_votes(cigars: Cigars, draft: U8, votes: I64) -> int:
    count = 0
    for row in range(0, ROW * cigars.segments, ROW):
        diagonal, last = cigars.rows[row + PLACE] - cigars.rows[row + START], -1
        for at in range(cigars.rows[row + FIRST_EDIT], cigars.rows[row + LAST_EDIT]):
            edit = cigars.edits[at]
            votes[count] = vote = _vote_for(draft, (edit >> 4) + diagonal, edit)
            count, last = count + (vote != last), vote
            diagonal += (edit >> 2 & 3 == DELETION) - (edit >> 2 & 3 == INSERTION)
    return count


def pileup_of(cigars: Cigars, draft: Bases) -> Pileup:
    votes, rows = np.empty(cigars.edit_count, np.int64), rows_of(cigars)
    places, spans = rows[:, PLACE], rows[:, SPAN]
    starts = np.where(places < 0, -places - spans, places)
    return Pileup(votes[: _list_votes(cigars, draft.packed, votes)], starts, starts + spans)


@step
def _depth_at(count: _Count, position: int) -> int:
    while count.started < len(count.starts) and count.starts[count.started] <= position:
        count.started += 1
    while count.stopped < len(count.stops) and count.stops[count.stopped] <= position:
        count.stopped += 1
    return count.started - count.stopped


@step
def _favourite(tally: I64, kind: int) -> tuple[int, int]:
    """The base with most votes of a kind, and the votes for all four."""
    best = total = 0
    for base in range(4):
        total += tally[4 * kind + base]
        best = base if tally[4 * kind + base] > tally[4 * kind + best] else best
    return best, total


@routine
def _decide(count: _Count, position: int) -> None:
    """Write what the votes make of one base."""
    tally = stack_buffer(np.int64, 12)
    for choice in range(12):
        tally[choice] = 0
    while count.vote < len(count.votes) and count.votes[count.vote] >> 4 == position:
        tally[count.votes[count.vote] & 15] += 1
        count.vote += 1
    depth = _depth_at(count, position)
    needed = max(count.quorum * depth >> 4, 1)
    inserted, insertions = _favourite(tally, INSERTION)
    if tally[4 * INSERTION + inserted] + insertions > 2 * needed:
        append_base(count.polished, inserted)
    other, substitutions = _favourite(tally, SUBSTITUTION)
    deletions = tally[4 * DELETION]
    if deletions <= needed:
        is_outvoted = tally[other] > max(depth - substitutions - deletions, 1)
        append_base(count.polished, other if is_outvoted else base_at(count.draft.packed, position))


@kernel
def _apply(count: _Count, bounds: I64) -> None:
    """Write the polished contigs, and move the bounds to match."""
    done = 0
    for contig in range(1, len(bounds)):
        while count.vote < len(count.votes) and count.votes[count.vote] >> 4 < bounds[contig]:
            position = count.votes[count.vote] >> 4
            append_range(count.polished, count.draft, done, position - done)
            _decide(count, position)
            done = position + 1
        append_range(count.polished, count.draft, done, bounds[contig] - done)
        done, bounds[contig] = bounds[contig], count.polished.size


@kernel
def _gather(source: Bases, bounds: I64, chosen: I64, out: Bases) -> None:
    for at in range(len(chosen)):
        start = bounds[chosen[at]]
        append_range(out, source, start, bounds[chosen[at] + 1] - start)


def _covered_before(edges: I64, bounds: I64) -> I64:
    """For each bound, the sum of its distances from the sorted edges that it has passed."""
    passed = np.searchsorted(edges, bounds)
    return passed * bounds - bounds_of(edges)[passed]


def polish(
    draft: Bases, bounds: I64, pileups: list[Pileup], is_long: bool, least_depth: int
) -> tuple[Bases, I64]:
    """The contigs that have a mean depth of `least_depth` sixteenths, the most used first."""
    votes, starts, stops = (np.concatenate(column) for column in zip(*pileups, strict=True))
    pileups.clear()
    for column in votes, starts, stops:
        column.sort()
    use = np.diff(_covered_before(starts, bounds) - _covered_before(stops, bounds))
    use -= _PLACE_COST * np.diff(np.searchsorted(starts, bounds))
    polished = Bases(empty_packed(draft.size + min(draft.size, len(votes))), 0)
    moved = bounds.copy()
    _apply(_Count(draft, polished, votes, starts, stops, 6 if is_long else 8), moved)
    lengths = np.diff(moved)
    kept = np.flatnonzero((16 * use >= least_depth * np.diff(bounds)) & (lengths > 0))
    kept = kept[np.argsort(-use[kept], kind="stable")]
    result = Bases(empty_packed(int(lengths[kept].sum())), 0)
    _gather(polished, moved, kept, result)
    return result, bounds_of(lengths[kept])
