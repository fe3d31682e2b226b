"""The two greedy selections of section 3.1, on the repeats and costs of the dynamic one."""

from __future__ import annotations

import heapq

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I32, U8, Struct, kernel, routine
from dnacodecs.kernels.matching.repeats import Repeats, repeats_of
from dnacodecs.kernels.slices import slices
from dnacodecs_plugins.dnapack._costs import (
    BIT,
    NEVER,
    Tracks,
    close_track,
    entry_before,
    follow_track,
    open_track,
)

#: A segment usually splits a run of literals, and so costs one more length of about this size.
_SPLIT_COST = 10 * BIT
#: A prefix is given up when this many more bases have not improved it.
_PATIENCE = 256


class _Segment(Struct):
    gain: int = 0
    start: int = 0
    stop: int = 0


class _Walk(Struct):
    chosen: Repeats
    live: I32
    count: int = 0
    live_count: int = 0
    next_repeat: int = 0
    at: int = 0


def select_prefixes(tracks: Tracks, job: Job) -> Repeats:
    """GenCompress: from left to right, the most profitable prefix of what is not yet coded."""
    starts, stops, diagonals = np.zeros((3, len(tracks.bases)), np.int32)
    walk = _Walk(Repeats(starts, stops, diagonals), np.zeros(len(tracks.run), np.int32))
    for _, stop in slices(len(tracks.bases), job, reported=False):
        _walk_to(walk, tracks, stop)
    return repeats_of(starts[: walk.count], stops[: walk.count], diagonals[: walk.count])


@kernel
def _walk_to(walk: _Walk, tracks: Tracks, stop: int) -> None:
    repeats, chosen, best = tracks.repeats, walk.chosen, _Segment()
    while walk.at < stop:
        while walk.next_repeat < len(repeats.start) and repeats.start[walk.next_repeat] <= walk.at:
            walk.live[walk.live_count] = walk.next_repeat
            walk.live_count += 1
            walk.next_repeat += 1
        best.gain = kept = 0
        for slot in range(walk.live_count):
            repeat = walk.live[slot]
            if _improve_prefix(tracks, repeat, walk.at, best):
                chosen.diagonal[walk.count] = repeats.diagonal[repeat]
            walk.live[kept] = repeat
            kept += repeats.stop[repeat] > walk.at
        walk.live_count = kept
        if best.gain > 0:
            chosen.start[walk.count], chosen.stop[walk.count] = walk.at, best.stop
            walk.count += 1
        walk.at = best.stop if best.gain > 0 else walk.at + 1


@routine
def _improve_prefix(tracks: Tracks, repeat: int, start: int, best: _Segment) -> bool:
    """Put this repeat's best segment from `start` in `best`, if it gains more."""
    open_track(tracks, repeat)
    peak, peak_stop = -NEVER, start
    for at in range(start, tracks.repeats.stop[repeat]):
        entry = entry_before(tracks, at)
        follow_track(tracks, repeat, at, _SPLIT_COST if entry == start else NEVER)
        if (entry <= start and tracks.run[repeat] == 0) or at > peak_stop + _PATIENCE:
            break
        gain = tracks.approx * (at + 1 - start) - close_track(tracks, repeat, at + 1)[0]
        if gain > peak:
            peak, peak_stop = gain, at + 1
    if peak <= best.gain:
        return False
    best.gain, best.stop = peak, peak_stop
    return True


def select_most_profitable(tracks: Tracks, job: Job) -> Repeats:
    """DNACompress: again and again, the most profitable segment that overlaps none chosen."""
    taken, best = np.zeros(len(tracks.bases), np.uint8), _Segment()
    queue: list[tuple[int, int, int, int]] = []
    chosen = []

    def offer(repeat: int) -> None:
        job.advance(0)
        if _best_free_segment(tracks, repeat, taken, best):
            heapq.heappush(queue, (-best.gain, repeat, best.start, best.stop))

    repeats = tracks.repeats
    for repeat in range(len(repeats.start)):
        offer(repeat)
    while queue:
        _, repeat, start, stop = heapq.heappop(queue)
        if not taken[start:stop].any():
            taken[start:stop] = 1
            chosen.append((start, stop, repeats.diagonal[repeat]))
        offer(repeat)
    return repeats_of(*np.array(chosen, np.int32).reshape(-1, 3).T)


@kernel
def _best_free_segment(tracks: Tracks, repeat: int, taken: U8, best: _Segment) -> bool:
    open_track(tracks, repeat)
    best.gain = 0
    for at in range(tracks.repeats.start[repeat], tracks.repeats.stop[repeat]):
        if taken[at]:
            open_track(tracks, repeat)
            continue
        follow_track(tracks, repeat, at, tracks.approx * entry_before(tracks, at) + _SPLIT_COST)
        cost, start = close_track(tracks, repeat, at + 1)
        gain = tracks.approx * (at + 1) - cost
        if gain > best.gain:
            best.gain, best.start, best.stop = gain, start, at + 1
    return best.gain > 0
