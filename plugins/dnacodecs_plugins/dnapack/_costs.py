"""CopyCost, PalinCopyCost and MinCost: what a segment would take in the CODE and BASES regions.

Costs are in 256ths of a bit. The cost of a repeat is built up base by base along its diagonal,
for all of its possible starts at once, so that every selection shares one definition of it.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, step
from dnacodecs.kernels.bits import fibonacci_size
from dnacodecs.kernels.matching import Repeats, copied_base, source_of
from dnacodecs_plugins.dnapack._code import (
    COPY,
    FIRST_COPY,
    LITERALS,
    OFFSET,
    Code,
    substitution_size,
)

BIT = 256
NEVER = 1 << 50


class Tracks(Struct):
    """For each repeat, the cheapest ways to have come along it to the present position."""

    bases: U8
    repeats: Repeats
    code: Code
    #: The cost of one literal.
    approx: int
    #: The bases matched since the last substitution.
    run: I32
    #: The best segment that is still in its first Copy: its cost without that, and its start.
    fresh_cost: I64
    fresh_start: I32
    #: The best segment that has passed a substitution: its cost up to the run, and its start.
    older_cost: I64
    older_start: I32


def new_tracks(bases: U8, repeats: Repeats, code: Code, approx: float) -> Tracks:
    count = len(repeats.start)
    run, fresh_start, older_start = np.zeros((3, count), np.int32)
    fresh_cost, older_cost = np.zeros((2, count), np.int64)
    literal = round(approx * BIT)
    return Tracks(
        bases, repeats, code, literal, run, fresh_cost, fresh_start, older_cost, older_start
    )


@step
def number_cost(code: Code, kind: int, value: int) -> int:
    return BIT * fibonacci_size(value, code.shifts[kind])


@step
def literals_cost(tracks: Tracks, length: int) -> int:
    """MinCost."""
    return tracks.approx * length + number_cost(tracks.code, LITERALS, length)


@step
def open_track(tracks: Tracks, repeat: int) -> None:
    tracks.run[repeat] = 0
    tracks.fresh_cost[repeat] = tracks.older_cost[repeat] = NEVER


@step
def entry_before(tracks: Tracks, at: int) -> int:
    """Where a segment starts whose first Copy reaches the least length with the base at `at`."""
    return at + 1 - tracks.code.least_first_copy


@step
def close_track(tracks: Tracks, repeat: int, stop: int) -> tuple[int, int]:
    """The cost and start of the best segment that ends here, which it must do with a Copy."""
    code, run = tracks.code, tracks.run[repeat]
    if run == 0:
        return NEVER, 0
    cost = tracks.older_cost[repeat] + number_cost(code, COPY, run)
    start = tracks.older_start[repeat]
    if tracks.fresh_cost[repeat] < NEVER:
        excess = stop - tracks.fresh_start[repeat] - code.least_first_copy
        fresh = tracks.fresh_cost[repeat] + number_cost(code, FIRST_COPY, excess + 1)
        if fresh < cost:
            cost, start = fresh, tracks.fresh_start[repeat]
    return cost + BIT, start


@step
def follow_track(tracks: Tracks, repeat: int, at: int, entry_cost: int) -> None:
    """Take in the base at `at`. `entry_cost` is that of all that precedes `entry_before(at)`."""
    diagonal = tracks.repeats.diagonal[repeat]
    former, base = copied_base(tracks.bases, diagonal, at), tracks.bases[at]
    if base == former:
        tracks.run[repeat] += 1
        could_start = tracks.run[repeat] >= tracks.code.least_first_copy
        if could_start and entry_cost < tracks.fresh_cost[repeat]:
            _enter(tracks, repeat, entry_before(tracks, at), entry_cost)
        return
    if tracks.run[repeat]:
        tracks.older_cost[repeat], tracks.older_start[repeat] = close_track(tracks, repeat, at)
    tracks.older_cost[repeat] += BIT * (substitution_size(tracks.code, former, base) + 1)
    tracks.run[repeat], tracks.fresh_cost[repeat] = 0, NEVER


@step
def _enter(tracks: Tracks, repeat: int, start: int, entry_cost: int) -> None:
    offset = start - source_of(tracks.repeats.diagonal[repeat], start)
    # One bit gives the repeat's type, and one the type of the next segment.
    cost = entry_cost + 2 * BIT + number_cost(tracks.code, OFFSET, offset)
    if cost < tracks.fresh_cost[repeat]:
        tracks.fresh_cost[repeat], tracks.fresh_start[repeat] = cost, start
