"""Makes each new block a unit of pieces. The result does not depend on the number of threads."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from dnacodecs.kernels import I64, Struct, kernel, routine
from dnacodecs.kernels.calls import struct_address, struct_at
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.primitives import bit_length
from dnacodecs.rlz.alignment import KNOWN_BITS, Aligner, Alignments, Sources, align_slice
from dnacodecs.rlz.commit import Unit, commit_slice
from dnacodecs.rlz.extension import CELL_BITS, MOST_FETCHED, Coverage, Extender
from dnacodecs.rlz.extraction import Shortcuts, new_walk
from dnacodecs.rlz.parse import BIT, Chooser, choose_runs, new_chooser
from dnacodecs.rlz.phrase_table import Shelves
from dnacodecs.rlz.seed_list import new_seeds
from dnacodecs.rlz.seeds import (
    add_seeds,
    index_with_room,
    insert_seeds,
    make_ladder,
    new_index,
)
from dnacodecs.rlz.sequence_cache import Keeper
from dnacodecs.rlz.target import MAX_SLICE, Target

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
    #: The size of pool from which fewer seeds are kept.
    dense_bases: int
    #: What a novel base is taken to cost, in the units of `BIT`.
    novel_cost: int = BIT * 15 // 8


class _Desk(Struct):
    """Room to work on one slice."""

    aligner: Aligner
    chooser: Chooser
    chosen: int = 0


class Finder:
    def __init__(self, shelves: Shelves, effort: Effort, memory: int, threads: int) -> None:
        """All of the shelves' units and pages are loaded. `memory` is for the index."""
        self._shelves, self._effort, self._memory = shelves, effort, memory
        self._threads = threads
        self._index = new_index()
        self._desks: list[_Desk] = []
        self._keeper = Keeper(memory // 4)

    def learn(self, units: Iterable[int], map: Mapper, expected: int = 0) -> None:
        """Take in units that `find` did not make. `expected` is about how many bases are new."""
        table, ladder, parts = self._shelves.table, self._sources().ladder, []
        for unit in units:
            start, stop = self._shelves.bounds(unit)
            cuts = range(start, stop, _LEARNED_AT_ONCE)
            parts += [(unit, at, min(at + _LEARNED_AT_ONCE, stop)) for at in cuts]
        self._make_index_room(expected // _BASES_A_SEED >> ladder.ranks.item(-1))
        for first in range(0, len(parts), _LEARNERS):
            group = parts[first : first + _LEARNERS]
            listed: list[I64] = map(lambda part: new_seeds(table, ladder, *part), group)
            for (_, origin, _), seeds in zip(group, listed, strict=True):
                self._make_index_room(len(seeds) // 2)
                add_seeds(self._index, seeds, origin)

    def find(self, target: Target, map: Mapper) -> int:
        """Add a unit, and give its number. Its novel bases go on from the pool's last."""
        shelves, origin = self._shelves, self._shelves.size
        shelves.make_room(target.size, target.size)
        shelves.make_pool_room(shelves.pool_size + target.size)
        self._make_index_room(target.anchors.count)
        [number], table = shelves.add_units([0]), shelves.table
        table.first_pieces[number] = table.stop_pieces[number] = table.pieces.count
        unit, sources = Unit(table, target, origin, shelves.pool_size), self._sources()
        waves = [*np.flatnonzero(target.starts_wave).tolist(), len(target.starts_wave)]
        done = 0
        for at in np.flatnonzero(np.diff(waves) > 1).tolist():
            self._find_in_turn(sources, unit, range(done, waves[at]))
            self._find_at_once(sources, unit, range(waves[at], done := waves[at + 1]), map)
        self._find_in_turn(sources, unit, range(done, waves[-1]))
        table.pieces.count += 1
        shelves.pool_size = unit.pool_size
        self._keeper.consider(table, number)
        return number

    def _find_in_turn(self, sources: Sources, unit: Unit, slices: range) -> None:
        if slices:
            desks = np.repeat(self._desk_addresses(1), len(slices))
            _work(desks, sources, unit, slices.start, _SEARCH | _COMMIT)

    def _find_at_once(self, sources: Sources, unit: Unit, slices: range, map: Mapper) -> None:
        """In few calls, since each passes the GIL on."""
        desks, share = self._desk_addresses(len(slices)), -(-len(slices) // self._threads)

        def search(at: int) -> None:
            _work(desks[at : at + share], sources, unit, slices.start + at, _SEARCH)

        map(search, range(0, len(slices), share))
        _work(desks, sources, unit, slices.start, _COMMIT)

    def _sources(self) -> Sources:
        effort, pool = self._effort, self._shelves.pool_size
        thinning = min((pool // effort.dense_bases).bit_length(), _USUAL_THINNING)
        needed = pool // _BASES_A_SEED * _SEED_BYTES
        thinning = min(max(thinning, (needed // max(self._memory, 1)).bit_length()), 12)
        ladder = make_ladder(effort.rank_step, effort.overlap, thinning)
        return Sources(self._shelves.table, self._index, ladder)

    def _make_index_room(self, more: int) -> None:
        self._index = index_with_room(self._index, more, self._memory)

    def _desk_addresses(self, count: int) -> I64:
        while len(self._desks) < count:
            self._desks.append(_new_desk(self._effort, self._keeper.shortcuts))
        return np.array([struct_address(desk) for desk in self._desks[:count]], np.int64)


def _new_desk(effort: Effort, shortcuts: Shortcuts) -> _Desk:
    def numbers(count: int) -> Any:
        return np.zeros(count, np.int32)

    walk = new_walk(empty_packed(MOST_FETCHED + 64), 0, effort.depth - 1, shortcuts)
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
    return _Desk(aligner, new_chooser(_MOST_RUNS, effort.novel_cost))


@routine
def _search_slice(desk: _Desk, sources: Sources, target: Target, number: int) -> None:
    start, stop = target.cuts[number], target.cuts[number + 1]
    align_slice(desk.aligner, sources, target, start, stop)
    size = sources.table.unit_starts[sources.table.units]
    desk.chooser.jump_cost = BIT * min(bit_length(size) + 2, 26)
    desk.chosen = choose_runs(desk.chooser, desk.aligner.found, start, stop)


@routine
def _commit_slice(desk: _Desk, sources: Sources, unit: Unit, number: int) -> None:
    aligner, cuts = desk.aligner, unit.target.cuts
    chosen = desk.chooser.order[: desk.chosen]
    commit_slice(unit, aligner.found, chosen, cuts[number], cuts[number + 1])
    insert_seeds(sources.index, aligner.unseen[: aligner.unseen_count], unit.origin)


@kernel
def _work(desks: I64, sources: Sources, unit: Unit, first: int, steps: int) -> None:
    """A slice for each desk's address. One kernel serves every use, since it is slow to compile."""
    for at in range(len(desks)):
        desk, number = struct_at(_Desk, desks[at]), first + at
        if steps & _SEARCH:
            _search_slice(desk, sources, unit.target, number)
        if steps & _COMMIT:
            _commit_slice(desk, sources, unit, number)
