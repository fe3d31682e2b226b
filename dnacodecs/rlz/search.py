"""Factorizes each new block into phrases. The result does not depend on the number of threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.buffers import mapped
from dnacodecs.kernels.calls import struct_address, struct_at
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.primitives import bit_length
from dnacodecs.rlz.alignment import KNOWN_BITS, Aligner, Alignments, Sources, align_slice
from dnacodecs.rlz.anchors import WIDTH, Anchors, anchors_of, first_anchor_from
from dnacodecs.rlz.extension import CELL_BITS, MOST_FETCHED, Coverage, Extender, cover, reach_from
from dnacodecs.rlz.extraction import CachedTargets, new_walk, read_range
from dnacodecs.rlz.parse import BIT, Chooser, Target, choose_runs, commit_slice, new_chooser
from dnacodecs.rlz.phrase_table import (
    LITERAL,
    UNREAD,
    Phrases,
    PhraseTable,
    TableBuilder,
    empty_literals,
    last_not_above,
)
from dnacodecs.rlz.query import MAX_SLICE, Query
from dnacodecs.rlz.seeds import (
    SeedScales,
    add_seeds,
    index_with_room,
    insert_seeds,
    make_scales,
    new_index,
    next_seed,
    seed_at,
)

#: Applies a function to items, perhaps on several threads, and gives the results in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

_MOST_ALIGNMENTS, _MOST_RUNS, _MOST_MISMATCHES = 1 << 14, 1 << 18, 1 << 15
_LEARNED_AT_ONCE, _LEARNERS = 1 << 22, 8
#: Bases to a seed before any thinning, and the bytes that the index takes for each.
_BASES_A_SEED, _SEED_BYTES = 12, 16
_USUAL_THINNING = 4
_SEARCH, _COMMIT = 1, 2


class Effort(NamedTuple):
    #: Each length of seed is 2**rank_step times the next.
    rank_step: int
    #: How many seeds of a length cover each base, times two.
    overlap: int
    #: The exact runs for which an alignment may be no better than another.
    patience: int
    #: The breaks near a short seed that are left as they are.
    calm: int
    #: The longest chain of copies.
    depth: int
    #: The number of literals from which fewer seeds are kept.
    dense_bases: int
    #: What a literal base is taken to cost, in the targets of `BIT`.
    literal_cost: int = BIT * 15 // 8


class _SliceBuffer(Struct):
    """Room to work on one slice."""

    aligner: Aligner
    chooser: Chooser
    chosen: int = 0


class Factorizer:
    def __init__(self, builder: TableBuilder, effort: Effort, memory: int, threads: int) -> None:
        """All of the builder' targets and pages are loaded. `memory` is for the index."""
        self._builder, self._effort, self._memory = builder, effort, memory
        self._threads = threads
        self._index = new_index()
        self._buffers: list[_SliceBuffer] = []
        self._cache = SequenceCache(memory // 4)

    def learn(self, targets: Iterable[int], map: Mapper, expected: int = 0) -> None:
        """Take in targets that `find` did not make. `expected` is about how many bases are new."""
        table, scales, parts = self._builder.table, self._sources().scales, []
        cached = self._cache.cached
        for target in targets:
            start, stop = self._builder.bounds(target)
            cuts = range(start, stop, _LEARNED_AT_ONCE)
            parts += [(target, at, min(at + _LEARNED_AT_ONCE, stop)) for at in cuts]
        self._make_index_room(expected // _BASES_A_SEED >> scales.ranks.item(-1))
        for first in range(0, len(parts), _LEARNERS):
            group = parts[first : first + _LEARNERS]
            whole = [target for target, at, _ in group if at == self._builder.bounds(target)[0]]
            self._cache.consider(table, whole, map)
            listed: list[I64] = map(lambda part: new_seeds(table, cached, scales, *part), group)
            for (_, origin, _), seeds in zip(group, listed, strict=True):
                self._make_index_room(len(seeds) // 2)
                add_seeds(self._index, seeds, origin)

    def find(self, query: Query, map: Mapper) -> int:
        """Add a target, and give its number. Its literals follow the last of the table's."""
        builder, origin = self._builder, self._builder.size
        builder.make_room(query.size, query.size)
        builder.make_literals_room(builder.literals_size + query.size)
        self._make_index_room(query.anchors.count)
        [number], table = builder.add_targets([0]), builder.table
        table.first_phrases[number] = table.stop_phrases[number] = table.phrases.count
        target, sources = Target(table, query, origin, builder.literals_size), self._sources()
        waves = [*np.flatnonzero(query.starts_wave).tolist(), len(query.starts_wave)]
        done = 0
        for at in np.flatnonzero(np.diff(waves) > 1).tolist():
            self._find_in_turn(sources, target, range(done, waves[at]))
            self._find_at_once(sources, target, range(waves[at], done := waves[at + 1]), map)
        self._find_in_turn(sources, target, range(done, waves[-1]))
        table.phrases.count += 1
        builder.literals_size = target.literals_size
        self._cache.consider(table, [number], map)
        return number

    def _find_in_turn(self, sources: Sources, target: Target, slices: range) -> None:
        if slices:
            buffers = np.repeat(self._buffer_addresses(1), len(slices))
            _work(buffers, sources, target, slices.start, _SEARCH | _COMMIT)

    def _find_at_once(self, sources: Sources, target: Target, slices: range, map: Mapper) -> None:
        """In few calls, since each passes the GIL on."""
        buffers, share = self._buffer_addresses(len(slices)), -(-len(slices) // self._threads)

        def search(at: int) -> None:
            _work(buffers[at : at + share], sources, target, slices.start + at, _SEARCH)

        map(search, range(0, len(slices), share))
        _work(buffers, sources, target, slices.start, _COMMIT)

    def _sources(self) -> Sources:
        effort, literals = self._effort, self._builder.literals_size
        thinning = min((literals // effort.dense_bases).bit_length(), _USUAL_THINNING)
        needed = literals // _BASES_A_SEED * _SEED_BYTES
        thinning = min(max(thinning, (needed // max(self._memory, 1)).bit_length()), 12)
        scales = make_scales(effort.rank_step, effort.overlap, thinning)
        return Sources(self._builder.table, self._index, scales)

    def _make_index_room(self, more: int) -> None:
        self._index = index_with_room(self._index, more, self._memory)

    def _buffer_addresses(self, count: int) -> I64:
        while len(self._buffers) < count:
            self._buffers.append(_new_buffer(self._effort, self._cache.cached))
        return np.array([struct_address(buffer) for buffer in self._buffers[:count]], np.int64)


def _new_buffer(effort: Effort, cached: CachedTargets) -> _SliceBuffer:
    def numbers(count: int) -> Any:
        return np.zeros(count, np.int32)

    walk = new_walk(empty_packed(MOST_FETCHED + 64), 0, effort.depth - 1, cached)
    coverage = Coverage(numbers((MAX_SLICE >> CELL_BITS) + 2))
    found = Alignments(
        starts=numbers(_MOST_ALIGNMENTS),
        diagonals=np.zeros(_MOST_ALIGNMENTS, np.int64),
        first_runs=numbers(_MOST_ALIGNMENTS + 1),
        befores=numbers(_MOST_ALIGNMENTS),
        run_ends=numbers(_MOST_RUNS),
        owners=numbers(_MOST_RUNS),
        known=numbers(1 << KNOWN_BITS),
    )
    extender = Extender(walk, coverage, numbers(_MOST_MISMATCHES), effort.patience)
    aligner = Aligner(extender, found, np.empty(MAX_SLICE // 2, np.int64), effort.calm)
    return _SliceBuffer(aligner, new_chooser(_MOST_RUNS, effort.literal_cost))


@routine
def _search_slice(buffer: _SliceBuffer, sources: Sources, query: Query, number: int) -> None:
    start, stop = query.cuts[number], query.cuts[number + 1]
    align_slice(buffer.aligner, sources, query, start, stop)
    size = sources.table.target_starts[sources.table.targets]
    buffer.chooser.jump_cost = BIT * min(bit_length(size) + 2, 26)
    buffer.chosen = choose_runs(buffer.chooser, buffer.aligner.found, start, stop)


@routine
def _commit_slice(buffer: _SliceBuffer, sources: Sources, target: Target, number: int) -> None:
    aligner, cuts = buffer.aligner, target.query.cuts
    chosen = buffer.chooser.order[: buffer.chosen]
    commit_slice(target, aligner.found, chosen, cuts[number], cuts[number + 1])
    insert_seeds(sources.index, aligner.unseen[: aligner.unseen_count], target.origin)


@kernel
def _work(buffers: I64, sources: Sources, target: Target, first: int, steps: int) -> None:
    """A slice for each buffer's address. One kernel serves every use: it is slow to compile."""
    for at in range(len(buffers)):
        buffer, number = struct_at(_SliceBuffer, buffers[at]), first + at
        if steps & _SEARCH:
            _search_slice(buffer, sources, target.query, number)
        if steps & _COMMIT:
            _commit_slice(buffer, sources, target, number)


def new_seeds(
    table: PhraseTable,
    cached: CachedTargets,
    scales: SeedScales,
    target: int,
    start: int,
    stop: int,
) -> I64:
    """The (key, place from `start`) of each seed in part of a target that is not merely a copy."""
    packed = empty_packed(stop - start)
    read_range(new_walk(packed, cached=cached), table, start, stop)
    anchors = anchors_of(packed, stop - start)
    coverage = Coverage(np.zeros(((stop - start) >> CELL_BITS) + 1, np.int32), 0, stop - start)
    first, last = table.first_phrases.item(target), table.stop_phrases.item(target)
    _cover_copies(coverage, table.phrases, first, last, start)
    seeds = mapped(16 * anchors.count * len(scales.ranks)).view(np.int64)
    return seeds[: _list_seeds(packed, anchors, scales, coverage, seeds)]


@step
def _cover_run(coverage: Coverage, start: int, stop: int) -> None:
    if max(start, 0) < min(stop, coverage.stop):
        cover(coverage, max(start, 0), min(stop, coverage.stop))


@kernel
def _cover_copies(coverage: Coverage, phrases: Phrases, first: int, stop: int, origin: int) -> None:
    phrase = last_not_above(phrases.starts, first, stop, origin)
    while phrase < stop and phrases.starts[phrase] < origin + coverage.stop:
        if phrases.sources[phrase] & 3 != LITERAL:
            at = phrases.starts[phrase] - origin
            for substitution in range(
                phrases.first_substitutions[phrase], phrases.first_substitutions[phrase + 1]
            ):
                _cover_run(coverage, at, (phrases.substitutions[substitution] >> 2) - origin)
                at = (phrases.substitutions[substitution] >> 2) - origin + 1
            _cover_run(coverage, at, phrases.starts[phrase + 1] - origin)
        phrase += 1


@kernel
def _list_seeds(
    packed: U8, anchors: Anchors, scales: SeedScales, coverage: Coverage, seeds: I64
) -> int:
    count, positions = 0, anchors.positions
    for scale in range(len(scales.sides)):
        side, rank = scales.sides[scale], scales.ranks[scale]
        seed = next_seed(anchors, side, anchors.count - side, rank)
        while seed < anchors.count - side:
            last_copied = reach_from(coverage, positions[seed - side]) - WIDTH
            if last_copied < positions[seed + side]:
                seeds[count], seeds[count + 1] = seed_at(packed, anchors, seed, side)
                count, seed = count + 2, seed + 1
            else:
                seed = first_anchor_from(anchors, seed + side, last_copied + 1) - side
            seed = next_seed(anchors, seed, anchors.count - side, rank)
    return count


_MOST_BYTES, _MOST_TARGETS = 1 << 27, 1 << 14
#: A target is kept if its phrases are shorter than this, on average. Such a one starts a lineage,
#: and is where the seeds of its later relatives lead.
_SHORT_PHRASE = 1 << 12
#: Targets are written at once and a vector at a time, so they lie this many bytes apart.
_GAP = 128


class SequenceCache:
    """Keeps whole the targets that are slowest to read through. No result depends on it."""

    def __init__(self, memory: int) -> None:
        self._room, self._used = min(memory, _MOST_BYTES), 0
        starts, depths = np.full(_MOST_TARGETS, UNREAD, np.int64), np.zeros(_MOST_TARGETS, np.int64)
        self.cached = CachedTargets(empty_literals(4 * self._room), starts, depths)

    def consider(self, table: PhraseTable, targets: list[int], map: Mapper) -> None:
        places = {}
        for target in targets:
            start, stop = table.target_starts[target : target + 2].tolist()
            phrases = table.stop_phrases.item(target) - table.first_phrases.item(target)
            size = (stop - start + 31) // 32 * 8 + _GAP
            is_slow = phrases * _SHORT_PHRASE > stop - start
            if is_slow and target < _MOST_TARGETS and self._used + size <= self._room:
                places[target], self._used = self._used, self._used + size

        def read(target: int) -> int:
            walk = new_walk(self.cached.bases[places[target] :])
            read_range(walk, table, *table.target_starts[target : target + 2].tolist())
            return walk.deepest

        for target, depth in zip(places, map(read, places) if places else (), strict=True):
            self.cached.starts[target], self.cached.depths[target] = 4 * places[target], depth
