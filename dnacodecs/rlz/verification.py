"""For `verify`: reads links back before they are written."""

from __future__ import annotations

import numpy as np

from dnacodecs.errors import PluginError
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.rlz import extraction
from dnacodecs.rlz.table import Table, new_pieces
from dnacodecs.rlz.target import Target
from dnacodecs.rlz.token_reader import TokenTables, declared_sizes, read_unit


def _fail() -> PluginError:
    return PluginError("a block's links decode to other bases, and nothing was kept")


def check_pieces(table: Table, unit: int, target: Target) -> None:
    """That a unit's pieces give the target's bases."""
    walk, start = extraction.new_walk(empty_packed(target.size)), table.unit_starts.item(unit)
    is_whole = not extraction.read_range(walk, table, start, start + target.size)
    wrong, holes = walk.out ^ target.forward.packed[: len(walk.out)], target.forward.holes
    if (
        not is_whole
        or walk.too_deep != extraction.NOWHERE
        or (wrong & ~holes if len(holes) else wrong).any()
    ):
        raise _fail()


def check_tokens(table: Table, unit: int, tables: TokenTables, stream: bytes, pool: range) -> None:
    """That a stream gives a unit's pieces."""
    count, changes, data = declared_sizes(np.frombuffer(stream, np.uint8))
    read, made = new_pieces(count + 1, changes), table.pieces
    firsts, stops = np.zeros((2, 1), np.int64)
    alone = Table(read, table.unit_starts[unit:], firsts, stops, table.pool, table.pages, 1)
    is_sound = read_unit(alone, 0, tables, data, count, changes, pool.start, pool.stop)
    first, stop = table.first_pieces.item(unit), table.stop_pieces.item(unit)
    pairs = [
        (read.starts[:count], made.starts[first:stop]),
        (read.sources[:count], made.sources[first:stop]),
        (read.changes, made.changes[made.first_changes[first] : made.first_changes[stop]]),
    ]
    if not is_sound or not all(np.array_equal(*pair) for pair in pairs):
        raise _fail()
