"""Joins contigs whose ends overlap, longest overlap first, and drops those that lie in others.

Contig c has the ends 2c and 2c + 1. Overlaps have no gaps, so this is for short reads.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.primitives import popcount, prefetch, trailing_zeros
from dnacodecs.reads.alignment import differences
from dnacodecs.reads.cigar import Bases, append_range, word_on
from dnacodecs.reads.mapper import DIRECTORY_BITS, Contigs, contig_at
from dnacodecs.reads.seeds import Index, Seeds, bucket_of, find_seeds, hits_of, new_seeds, place_of

#: How many k-mers at each end are looked up.
_TIP = 80
#: How many overlaps are remembered for each end.
_CHOICES = 3
_MOST_SHIFTS = 32
_SHORTEST_OVERLAP = 24
_MISMATCH_COST = 6
_FREE = -1
# An overlap is `score << 48 | length << 32 | the other end`.
_LONGEST_OVERLAP = (1 << 15) - 1


class _Search(Struct):
    contigs: Contigs
    index: Index
    seeds: Seeds
    shifts: I64
    seed_places: I64
    overlaps: I64
    is_contained: U8


@step
def tolerated(length: int) -> int:
    """How many differences still leave two stretches the same part of the genome."""
    return (length + 16) // 48


@step
def _mismatches(bases: Bases, start: int, stop: int, shift: int, most: int) -> int:
    count = 0
    for at in range(start, stop, 32):
        count += popcount(differences(word_on(bases, at), word_on(bases, at + shift), stop - at))
        if count > most:
            break
    return count


@step
def _remember(search: _Search, end: int, overlap: int) -> None:
    for slot in range(_CHOICES * end, _CHOICES * (end + 1)):
        held = search.overlaps[slot]
        if held == overlap:
            break
        search.overlaps[slot], overlap = max(held, overlap), min(held, overlap)


@routine
def _examine(search: _Search, contig: int, place: int, shift: int) -> None:
    """Compare a contig with the one at a place, which its position p faces at p + shift."""
    bounds, other = search.contigs.bounds, contig_at(search.contigs, place)
    if other == contig or search.is_contained[other]:
        return
    start, stop, low, high = bounds[contig], bounds[contig + 1], bounds[other], bounds[other + 1]
    low, high = (low - shift, high - shift) if place >= 0 else (-high - shift, -low - shift)
    length = min(stop, high) - max(start, low)
    most = tolerated(length)
    mismatches = _mismatches(search.contigs.bases, max(start, low), min(stop, high), shift, most)
    if mismatches > most or length < _SHORTEST_OVERLAP:
        return
    if length == stop - start and (length < high - low or other < contig):
        search.is_contained[contig] = 1
    elif length == high - low:
        search.is_contained[other] = 1
    elif length <= _LONGEST_OVERLAP:
        is_right = start < low
        theirs = 2 * other + (is_right == (place < 0))
        score = length - _MISMATCH_COST * mismatches
        _remember(search, 2 * contig + is_right, score << 48 | length << 32 | theirs)


@routine
def _search_tip(search: _Search, contig: int, start: int, stop: int) -> None:
    index, seeds, count = search.index, search.seeds, 0
    find_seeds(index, search.contigs.bases.packed, start, stop, seeds)
    for seed in range(seeds.count):
        key = seeds.keys[seed]
        bucket = bucket_of(index, key)
        hits = hits_of(index, bucket, key)
        while hits and count < _MOST_SHIFTS:
            place = place_of(index, index.table[bucket + trailing_zeros(hits)], key)
            hits &= hits - 1
            shift, known = place - seeds.positions[seed], 0
            while known < count and search.shifts[known] != shift:
                known += 1
            if shift and known == count:
                search.shifts[count], search.seed_places[count] = shift, place
                count += 1
                prefetch(search.contigs.bases.packed, abs(place) >> 2)
                prefetch(search.contigs.directory, abs(place) >> DIRECTORY_BITS)
    for found in range(count):
        if not search.is_contained[contig]:
            _examine(search, contig, search.seed_places[found], search.shifts[found])


@kernel
def _find_overlaps(search: _Search) -> None:
    bounds = search.contigs.bounds
    for contig in range(search.contigs.count):
        start, stop = bounds[contig], bounds[contig + 1] - search.index.k + 1
        if stop - start <= 2 * _TIP:
            _search_tip(search, contig, start, stop)
        else:
            _search_tip(search, contig, start, start + _TIP)
            _search_tip(search, contig, stop - _TIP, stop)


@kernel
def _link(search: _Search, order: I64, links: I64, far_ends: I64) -> None:
    """Give ends their overlaps. `far_ends` has the other end of each chain, to avoid circles."""
    for at in range(len(order)):
        end, overlap = order[at] // _CHOICES, search.overlaps[order[at]]
        other, length = overlap & 0xFFFF_FFFF, overlap >> 32 & _LONGEST_OVERLAP
        is_gone = search.is_contained[end >> 1] or search.is_contained[other >> 1]
        if links[end] == _FREE and links[other] == _FREE and far_ends[end] != other and not is_gone:
            links[end], links[other] = length << 32 | other, length << 32 | end
            left, right = far_ends[end], far_ends[other]
            far_ends[left], far_ends[right] = right, left


@kernel
def _write_chains(search: _Search, links: I64, merged: Bases, bounds: I64) -> int:
    old, is_done, count = search.contigs, search.is_contained, 0
    for first in range(len(links)):
        if links[first] != _FREE or is_done[first >> 1]:
            continue
        link = first
        while link != _FREE:
            end, skipped = link & 0xFFFF_FFFF, link >> 32
            start, stop = old.bounds[end >> 1], old.bounds[(end >> 1) + 1]
            place = -stop if end & 1 else start
            append_range(merged, old.bases, place + skipped, stop - start - skipped)
            is_done[end >> 1], link = 1, links[end ^ 1]
        count += 1
        bounds[count] = merged.size
    return count


def merge(contigs: Contigs, index: Index) -> tuple[Bases, I64]:
    """The merged contigs, and their bounds."""
    ends = 2 * contigs.count
    search = _Search(
        contigs,
        index,
        new_seeds(),
        np.empty(_MOST_SHIFTS, np.int64),
        np.empty(_MOST_SHIFTS, np.int64),
        np.zeros(_CHOICES * ends, np.int64),
        np.zeros(contigs.count, np.uint8),
    )
    _find_overlaps(search)
    found = np.flatnonzero(search.overlaps)
    scores = (search.overlaps[found] >> 48).astype(np.int16)
    links = np.full(ends, _FREE, np.int64)
    _link(search, found[np.argsort(-scores, kind="stable")], links, np.arange(ends) ^ 1)
    merged = Bases(empty_packed(contigs.bases.size), 0)
    bounds = np.zeros(contigs.count + 1, np.int64)
    return merged, bounds[: _write_chains(search, links, merged, bounds) + 1]
