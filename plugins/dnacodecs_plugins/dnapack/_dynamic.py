"""Section 3.1: the selection of segments by dynamic programming.

BestComp[i], the least cost of the first i bases, is the least over the repeats that cover base
i - 1 of the best segment on each, and over the few j still worth trying of BestComp[j] plus the
cost of literals from j to i.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I32, I64, Struct, kernel, step
from dnacodecs.kernels.matching.repeats import Repeats, repeats_of
from dnacodecs.kernels.slices import slices
from dnacodecs_plugins.dnapack._costs import (
    NEVER,
    Tracks,
    close_track,
    entry_before,
    follow_track,
    literals_cost,
    open_track,
)

_MOST_LITERAL_STARTS = 16


class _Table(Struct):
    best: I64
    #: Where the last segment of each best prefix starts, and its diagonal, or 0 for literals.
    start: I32
    diagonal: I32
    #: The repeats that cover the present position.
    live: I32
    #: The ends of repeats, oldest first, from which a run of literals may yet be the best.
    literal_starts: I32
    live_count: int = 0
    literal_count: int = 1
    next_repeat: int = 0


def select(tracks: Tracks, job: Job) -> Repeats:
    size = len(tracks.bases)
    start, diagonal = np.zeros((2, size + 1), np.int32)
    live = np.zeros(len(tracks.repeats.start), np.int32)
    literal_starts = np.zeros(_MOST_LITERAL_STARTS, np.int32)
    table = _Table(np.zeros(size + 1, np.int64), start, diagonal, live, literal_starts)
    for first, last in slices(size, job, reported=False):
        _fill(table, tracks, first, last)
    stops = np.empty(size, np.int32)
    stops = stops[: _trace_back(table, stops)]
    return repeats_of(start[stops], stops, diagonal[stops])


@kernel
def _fill(table: _Table, tracks: Tracks, first: int, last: int) -> None:
    for at in range(first, last):
        _admit_repeats(table, tracks, at)
        _end_with_literals(table, tracks, at + 1)
        _end_with_repeats(table, tracks, at + 1)
        if table.diagonal[at + 1] != 0:
            table.literal_count = min(table.literal_count + 1, _MOST_LITERAL_STARTS)
            table.literal_starts[table.literal_count - 1] = at + 1


@step
def _admit_repeats(table: _Table, tracks: Tracks, at: int) -> None:
    starts = tracks.repeats.start
    while table.next_repeat < len(starts) and starts[table.next_repeat] == at:
        open_track(tracks, table.next_repeat)
        table.live[table.live_count] = table.next_repeat
        table.live_count += 1
        table.next_repeat += 1


@step
def _end_with_literals(table: _Table, tracks: Tracks, stop: int) -> None:
    """A start is dropped once an older one is as good, or a newer one is better for good."""
    best, kept = NEVER, 0
    for slot in range(table.literal_count):
        start = table.literal_starts[slot]
        cost = table.best[start] + literals_cost(tracks, stop - start)
        if cost < best:
            while kept and _outlasts(table, tracks, start, table.literal_starts[kept - 1]):
                kept -= 1
            best, table.start[stop] = cost, start
            table.literal_starts[kept] = start
            kept += 1
    table.best[stop], table.literal_count = best, kept


@step
def _outlasts(table: _Table, tracks: Tracks, newer: int, older: int) -> bool:
    return table.best[newer] <= table.best[older] + tracks.approx * (newer - older)


@step
def _end_with_repeats(table: _Table, tracks: Tracks, stop: int) -> None:
    entry_cost, kept = table.best[max(entry_before(tracks, stop - 1), 0)], 0
    for slot in range(table.live_count):
        repeat = table.live[slot]
        follow_track(tracks, repeat, stop - 1, entry_cost)
        cost, start = close_track(tracks, repeat, stop)
        if cost < table.best[stop]:
            table.best[stop], table.start[stop] = cost, start
            table.diagonal[stop] = tracks.repeats.diagonal[repeat]
        table.live[kept] = repeat
        kept += tracks.repeats.stop[repeat] > stop
    table.live_count = kept


@kernel
def _trace_back(table: _Table, stops: I32) -> int:
    """Where the repeats of the best parse stop."""
    stop, count = len(stops), 0
    while stop > 0:
        if table.diagonal[stop] != 0:
            stops[count] = stop
            count += 1
        stop = table.start[stop]
    return count
