"""Finds the segments of each read: seeds vote for diagonals, and the best of those is aligned."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import copy, popcount, prefetch, trailing_zeros
from dnacodecs.reads.alignment import (
    END_BONUS,
    MATCH,
    Aligner,
    Match,
    align_gapped,
    list_substitutions,
    new_aligner,
    score_gapless,
)
from dnacodecs.reads.cigar import (
    FIRST_EDIT,
    LAST_EDIT,
    NOWHERE,
    PLACE,
    ROW,
    SPAN,
    START,
    STOP,
    Bases,
    Cigars,
    Reads,
    bounds_of,
)
from dnacodecs.reads.seeds import (
    STRETCH,
    Index,
    Seeds,
    bucket_of,
    find_seeds,
    hits_of,
    new_seeds,
    place_of,
)

#: Reads that are longer than this, on average, are taken to be noisy.
_LONG_READ = 400
#: Within this distance of a read's neighbour or mate, a place is cheap.
NEAR = 1 << 11
_NEAR_BONUS = 14
_CANDIDATES = 48
_SHORTEST_SEGMENT = 16
_LEAST_SCORE = 44
#: The directory of contigs has an entry for every 2**7 bases.
DIRECTORY_BITS = 7
# By level: how many candidates are tried without gaps, and for long reads with them.
_TRIES = (4, 4, 8, 16, 24, 32, 48, 48, 48)
_LONG_TRIES = (1, 1, 1, 2, 2, 2, 3, 4, 4)


class Contigs(Struct):
    """A source that is in contigs, which no alignment may leave. With none it is whole."""

    bases: Bases
    bounds: I64
    directory: I32
    count: int = 0


class Candidates(Struct):
    diagonals: I64
    seeds: I64
    votes: I64
    count: int = 0


class Mapper(Struct):
    aligner: Aligner
    index: Index
    contigs: Contigs
    seeds: Seeds
    candidates: Candidates
    #: Where each read starts in the block.
    bounds: I64
    #: Ranges of the read that are still to place: the start, where to seek from, and the stop.
    pending: I64
    is_long: bool
    tries: int
    #: Whether to look for gaps in a short read that fits well enough without.
    is_keen: bool
    #: The diagonal is expected near this, or on the other strand near its negative.
    locus: int = NOWHERE
    read_start: int = 0


def are_long(reads: Reads) -> bool:
    return int(reads.counts.sum()) > _LONG_READ * len(reads.counts)


def whole(source: Bases) -> Contigs:
    return Contigs(source, np.empty(0, np.int64), np.empty(0, np.int32))


def new_mapper(reads: Reads, contigs: Contigs, index: Index, level: int) -> Mapper:
    bounds, is_long = bounds_of(reads.counts), are_long(reads)
    size, longest = bounds.item(-1), int(reads.counts.max(initial=0))
    # Most of this room is never touched. An edit costs more than a match gains, which bounds them.
    cigars = Cigars(
        np.empty(ROW * (size // _SHORTEST_SEGMENT + 2), np.int64),
        np.empty(size + 2 * longest + 1024, np.int64),
        np.full(len(reads.counts), NOWHERE, np.int64),
    )
    return Mapper(
        new_aligner(Bases(reads.packed, size), contigs.bases, cigars, is_long),
        index,
        contigs,
        new_seeds(),
        Candidates(*np.empty((3, _CANDIDATES), np.int64)),
        bounds,
        np.empty(3 * (longest // _SHORTEST_SEGMENT + 4), np.int64),
        is_long,
        (_LONG_TRIES if is_long else _TRIES)[level - 1],
        level > 3,
    )


@step
def contig_at(contigs: Contigs, place: int) -> int:
    position = place ^ place >> 63
    contig = contigs.directory[position >> DIRECTORY_BITS]
    while contigs.bounds[contig + 1] <= position:
        contig += 1
    return contig


@step
def limits_at(contigs: Contigs, place: int) -> tuple[int, int]:
    """The places that an alignment through this one may use."""
    low, high = 0, contigs.bases.size
    if contigs.count:
        contig = contig_at(contigs, place)
        low, high = contigs.bounds[contig], contigs.bounds[contig + 1]
    return (low, high) if place >= 0 else (-high, -low)


@step
def _is_near(mapper: Mapper, diagonal: int) -> bool:
    place = mapper.read_start + diagonal
    return min(abs(place - mapper.locus), abs(place + mapper.locus)) < NEAR


@step
def _vote(mapper: Mapper, seed: int, diagonal: int, weight: int) -> None:
    candidates, slack = mapper.candidates, 24 if mapper.is_long else 0
    for known in range(candidates.count):
        if abs(candidates.diagonals[known] - diagonal) <= slack:
            candidates.votes[known] += weight
            return
    if candidates.count < _CANDIDATES:
        new, place = candidates.count, seed + diagonal
        candidates.diagonals[new], candidates.seeds[new] = diagonal, seed
        candidates.votes[new] = weight + (1 << 10 if _is_near(mapper, diagonal) else 0)
        candidates.count += 1
        prefetch(mapper.contigs.bases.packed, (place ^ place >> 63) >> 2)


@routine
def gather_candidates(mapper: Mapper, start: int, stop: int) -> None:
    """A seed's vote is shared among its places, so that rare seeds decide."""
    index, seeds = mapper.index, mapper.seeds
    find_seeds(index, mapper.aligner.reads.packed, start, stop, seeds)
    mapper.candidates.count = 0
    for seed in range(seeds.count):
        key, position = seeds.keys[seed], seeds.positions[seed]
        bucket = bucket_of(index, key)
        hits = hits_of(index, bucket, key)
        weight = 16 >> min(popcount(hits), 4)
        while hits:
            place = place_of(index, index.table[bucket + trailing_zeros(hits)], key)
            hits &= hits - 1
            _vote(mapper, position, place - position, weight)


@step
def _take_candidate(mapper: Mapper) -> tuple[int, int]:
    """The seed and diagonal with the most votes left. The aligner is limited to its contig."""
    candidates, best = mapper.candidates, 0
    for other in range(1, candidates.count):
        if candidates.votes[other] > candidates.votes[best]:
            best = other
    candidates.votes[best] = -1
    seed, diagonal = candidates.seeds[best], candidates.diagonals[best]
    mapper.aligner.low, mapper.aligner.high = limits_at(mapper.contigs, seed + diagonal)
    return seed, diagonal


@step
def _adopt(best: Match, match: Match) -> None:
    best.start, best.stop, best.score = match.start, match.stop, match.score
    best.place, best.span = match.place, match.span


@routine
def _try_gapped(mapper: Mapper, seed: int, diagonal: int, best: Match, first_edit: int) -> None:
    """Replace the best match, and its edits, if this one is better."""
    cigars, match = mapper.aligner.cigars, Match()
    before = cigars.edit_count
    align_gapped(mapper.aligner, seed, diagonal, match)
    if match.score > best.score:
        _adopt(best, match)
        copy(cigars.edits, first_edit, cigars.edits, before, cigars.edit_count - before)
        before = first_edit + cigars.edit_count - before
    cigars.edit_count = before


@routine
def _best_short(mapper: Mapper, best: Match) -> None:
    aligner, match = mapper.aligner, Match()
    perfect = MATCH * (aligner.stop - aligner.start) + 2 * END_BONUS
    best_worth = best_seed = 0
    for _ in range(min(mapper.tries, mapper.candidates.count)):
        seed, diagonal = _take_candidate(mapper)
        score_gapless(aligner, diagonal, match)
        worth = match.score + (_NEAR_BONUS if _is_near(mapper, diagonal) else 0)
        if match.score and worth > best_worth:
            _adopt(best, match)
            best_worth, best_seed = worth, seed
        if best_worth >= perfect:
            break
    if best.score:
        first_edit, diagonal = aligner.cigars.edit_count, best.place - best.start
        list_substitutions(aligner, best)
        aligner.low, aligner.high = limits_at(mapper.contigs, best_seed + diagonal)
        start = max(aligner.start, aligner.low - diagonal)
        stop = min(aligner.stop, aligner.high - diagonal)
        is_cut_short = (stop - start) - (best.stop - best.start) >= _SHORTEST_SEGMENT
        if is_cut_short or (mapper.is_keen and MATCH * (stop - start) - best.score > 8):
            # Gaps are rare in short reads, so they have to be clearly better.
            best.score += 12
            _try_gapped(mapper, (best.start + best.stop) >> 1, diagonal, best, first_edit)


@routine
def _best_long(mapper: Mapper, best: Match) -> None:
    first_edit, found = mapper.aligner.cigars.edit_count, 0
    for _ in range(min(mapper.tries + 3, mapper.candidates.count)):
        seed, diagonal = _take_candidate(mapper)
        _try_gapped(mapper, seed, diagonal, best, first_edit)
        found += best.score >= 2 * _LEAST_SCORE
        if found == mapper.tries:
            break


@step
def _add_segment(cigars: Cigars, first_segment: int, match: Match, first_edit: int) -> None:
    row = ROW * cigars.segments
    while row > ROW * first_segment and cigars.rows[row - ROW + START] > match.start:
        copy(cigars.rows, row, cigars.rows, row - ROW, ROW)
        row -= ROW
    cigars.rows[row + START], cigars.rows[row + STOP] = match.start, match.stop
    cigars.rows[row + PLACE], cigars.rows[row + SPAN] = match.place, match.span
    cigars.rows[row + FIRST_EDIT], cigars.rows[row + LAST_EDIT] = first_edit, cigars.edit_count
    cigars.segments += 1


@step
def _push(mapper: Mapper, depth: int, start: int, seek: int, stop: int) -> int:
    if stop - seek < mapper.index.k:
        return depth
    mapper.pending[depth], mapper.pending[depth + 1], mapper.pending[depth + 2] = start, seek, stop
    return depth + 3


@routine
def map_read(mapper: Mapper, read: int) -> None:
    """Add a read's segments to the CIGARs."""
    aligner, cigars, pending = mapper.aligner, mapper.aligner.cigars, mapper.pending
    first_segment, best = cigars.segments, Match()
    mapper.read_start = mapper.bounds[read]
    depth = _push(mapper, 0, mapper.read_start, mapper.read_start, mapper.bounds[read + 1])
    while depth:
        depth -= 3
        start, seek, stop = pending[depth], pending[depth + 1], pending[depth + 2]
        aligner.start, aligner.stop, best.score, first_edit = start, stop, 0, cigars.edit_count
        sought = min(seek + STRETCH, stop - mapper.index.k + 1)
        gather_candidates(mapper, seek, sought)
        if mapper.is_long:
            _best_long(mapper, best)
        else:
            _best_short(mapper, best)
        if best.score < _LEAST_SCORE or best.stop - best.start < _SHORTEST_SEGMENT:
            cigars.edit_count = first_edit
            depth = _push(mapper, depth, start, sought, stop)
        else:
            _add_segment(cigars, first_segment, best, first_edit)
            depth = _push(mapper, depth, best.stop, max(best.stop, seek), stop)
            depth = _push(mapper, depth, start, seek, best.start)
    if cigars.segments > first_segment:
        row = ROW * first_segment
        lead = cigars.rows[row + START] - mapper.read_start
        cigars.loci[read] = cigars.rows[row + PLACE] - lead


@step
def look_ahead(mapper: Mapper, read: int) -> None:
    """Begin to fetch the buckets of a later read, if the index is too large for the cache."""
    if read + 1 < len(mapper.bounds) and len(mapper.index.table) > 1 << 17:
        start = mapper.bounds[read]
        stop = min(start + STRETCH, mapper.bounds[read + 1] - mapper.index.k + 1)
        find_seeds(mapper.index, mapper.aligner.reads.packed, start, stop, mapper.seeds)


@kernel
def map_reads(mapper: Mapper, mates: I64, first: int, stride: int) -> None:
    """Align every `stride`th read. `mates` has the loci of their mates, or is empty."""
    loci, previous = mapper.aligner.cigars.loci, NOWHERE
    for read in range(first, len(loci), stride):
        look_ahead(mapper, read + stride)
        mapper.locus = mates[read] if read < len(mates) else previous
        map_read(mapper, read)
        previous = loci[read]
