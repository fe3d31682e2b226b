"""A block made ready for matching: both strands, its holes, its anchors and its slices."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import REVERSE, complement_range
from dnacodecs.rlz.anchors import Anchors, anchors_of, first_anchor_from
from dnacodecs.rlz.packed import xor_long
from dnacodecs.rlz.seeds import next_seed

#: The most residues that are aligned at once.
MAX_SLICE = 1 << 18
_PART, _SHORTEST_PART = 1 << 16, 1 << 8
#: A hole that no copy covers is left out of the literals if it is this long.
_LONG_HOLE = 12
#: The least rank of the anchors that are sampled in a short part, and in a long one.
_DENSE_RANK, _SPARSE_RANK, _LONG_PART = 2, 5, 512
_SEEN_BITS = 15
#: A wave ends before it repeats itself in more than one anchor of this many.
_LOST_SHARE = 16


class Strand(Struct):
    packed: U8
    #: Ones in place of each residue that is not a base, and so matches anything. Empty if none.
    holes: U8


class Query(Struct):
    size: int
    forward: Strand
    backward: Strand
    anchors: Anchors
    #: Where each record starts, from 0, and then `size`.
    records: I64
    #: The start and the stop of each long hole, after one at -1 and before one at `size`.
    long_holes: I64
    #: Where each slice starts, and then `size`.
    cuts: I64
    #: Whether a slice starts a wave. Those of one wave do not see each other, so run at once.
    starts_wave: U8


def make_query(packed: U8, size: int, hole_starts: I32, hole_stops: I32, records: I32) -> Query:
    masks = [empty_packed(size) if len(hole_starts) else np.empty(0, np.uint8) for _ in range(2)]
    forward, backward = Strand(packed, masks[0]), Strand(spare(len(packed)), masks[1])
    backward.packed[:] = 0
    _mirror(forward, backward, size, hole_starts, hole_stops)
    is_long = hole_stops - hole_starts >= _LONG_HOLE
    pairs = np.stack([hole_starts[is_long], hole_stops[is_long]], axis=1).ravel()
    long_holes = np.concatenate([[-1, -1], pairs, [size, size]], dtype=np.int64)
    bounds = np.sort(np.concatenate([[0], records, [size]], dtype=np.int64))
    bounds = bounds[np.diff(bounds, prepend=-1) > 0]  # `np.unique` would import `numpy.ma`.
    most = min(len(bounds), size // _SHORTEST_PART) + size // _PART + 3
    cuts, starts_wave = np.zeros(most, np.int64), np.ones(most, np.uint8)
    anchors = anchors_of(packed, size)
    query = Query(size, forward, backward, anchors, bounds, long_holes, cuts, starts_wave)
    slices = _plan(query, np.zeros(1 << _SEEN_BITS, np.int32))
    query.cuts, query.starts_wave = cuts[: slices + 1], starts_wave[:slices]
    return query


@kernel
def _mirror(forward: Strand, backward: Strand, size: int, starts: I32, stops: I32) -> None:
    xor_long(backward.packed, 0, size, forward.packed, size - 1, REVERSE)
    for hole in range(len(starts)):
        complement_range(forward.holes, starts[hole], stops[hole])
        complement_range(backward.holes, size - stops[hole], size - starts[hole])


class _Wave(Struct):
    seen: I32
    number: int = 1
    #: Its anchors, and about how many of them repeat earlier ones.
    anchors: int = 0
    repeated: int = 0


@step
def _sample(wave: _Wave, anchors: Anchors, first: int, stop: int, remember: bool) -> None:
    rank = _DENSE_RANK if stop - first < _LONG_PART else _SPARSE_RANK
    at = next_seed(anchors, first, stop, rank)
    while at < stop:
        hashed = anchors.sums[at + 1] - anchors.sums[at]
        slot, mark = hashed & (1 << _SEEN_BITS) - 1, (hashed >> _SEEN_BITS) + wave.number
        if remember:
            wave.seen[slot] = mark
        else:
            wave.repeated += (wave.seen[slot] == mark) << rank
        at = next_seed(anchors, at + 1, stop, rank)


@step
def _part_end(query: Query, record: int, start: int) -> tuple[int, int]:
    """Where the part from `start` ends, and the first record that starts there or later."""
    while query.records[record] < min(start + _SHORTEST_PART, query.size):
        record += 1
    return min(query.records[record], start + _PART), record


@kernel
def _plan(query: Query, seen: I32) -> int:
    """Cut the slices, and give their number."""
    wave, anchors = _Wave(seen), query.anchors
    start = record = first = 0
    slices = 1
    while start < query.size:
        end, record = _part_end(query, record, start)
        stop = first_anchor_from(anchors, first, end)
        _sample(wave, anchors, first, stop, False)
        is_repeat = wave.repeated * _LOST_SHARE > wave.anchors + stop - first and start > 0
        if is_repeat or end - query.cuts[slices - 1] > MAX_SLICE:
            query.cuts[slices], query.starts_wave[slices] = start, is_repeat
            slices += 1
        if is_repeat:
            wave.number, wave.anchors, wave.repeated = wave.number + 1, 0, 0
        _sample(wave, anchors, first, stop, True)
        wave.anchors += stop - first
        start, first = end, stop
    query.cuts[slices] = query.size
    return slices
