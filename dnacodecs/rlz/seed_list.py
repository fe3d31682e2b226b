"""Lists the seeds of sequence that is in the space already, such as a reference."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, kernel, step
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.rlz.anchors import WIDTH, Anchors, anchors_of
from dnacodecs.rlz.extension import CELL_BITS, Coverage, cover, reach_from
from dnacodecs.rlz.extraction import new_walk, read_range
from dnacodecs.rlz.seeds import Ladder, next_seed, seed_at
from dnacodecs.rlz.table import NOVEL, Pieces, Table, last_not_above


def new_seeds(table: Table, ladder: Ladder, unit: int, start: int, stop: int) -> I64:
    """The (key, place from `start`) of each seed in part of a unit that is not merely a copy."""
    packed = empty_packed(stop - start)
    read_range(new_walk(packed), table, start, stop)
    anchors = anchors_of(packed, stop - start)
    coverage = Coverage(np.zeros(((stop - start) >> CELL_BITS) + 1, np.int32), 0, stop - start)
    first, last = table.first_pieces.item(unit), table.stop_pieces.item(unit)
    _cover_copies(coverage, table.pieces, first, last, start)
    ranks = anchors.ranks[: anchors.count]
    most = sum(np.count_nonzero(ranks >= rank) for rank in ladder.ranks.tolist())
    seeds = np.empty(2 * most, np.int64)
    return seeds[: _list_seeds(packed, anchors, ladder, coverage, seeds)]


@step
def _cover_run(coverage: Coverage, start: int, stop: int) -> None:
    if max(start, 0) < min(stop, coverage.stop):
        cover(coverage, max(start, 0), min(stop, coverage.stop))


@kernel
def _cover_copies(coverage: Coverage, pieces: Pieces, first: int, stop: int, origin: int) -> None:
    piece = last_not_above(pieces.starts, first, stop, origin)
    while piece < stop and pieces.starts[piece] < origin + coverage.stop:
        if pieces.sources[piece] & 3 != NOVEL:
            at = pieces.starts[piece] - origin
            for change in range(pieces.first_changes[piece], pieces.first_changes[piece + 1]):
                _cover_run(coverage, at, (pieces.changes[change] >> 2) - origin)
                at = (pieces.changes[change] >> 2) - origin + 1
            _cover_run(coverage, at, pieces.starts[piece + 1] - origin)
        piece += 1


@kernel
def _list_seeds(
    packed: U8, anchors: Anchors, ladder: Ladder, coverage: Coverage, seeds: I64
) -> int:
    count, positions = 0, anchors.positions
    for rung in range(len(ladder.sides)):
        side, rank = ladder.sides[rung], ladder.ranks[rung]
        seed = next_seed(anchors, side, anchors.count - side, rank)
        while seed < anchors.count - side:
            if reach_from(coverage, positions[seed - side]) < positions[seed + side] + WIDTH:
                seeds[count], seeds[count + 1] = seed_at(packed, anchors, seed, side)
                count += 2
            seed = next_seed(anchors, seed + 1, anchors.count - side, rank)
    return count
