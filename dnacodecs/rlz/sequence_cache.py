"""Keeps whole the units that are slowest to read through. It changes no result, only the time."""

from __future__ import annotations

import numpy as np

from dnacodecs.rlz.extraction import Shortcuts, new_walk, read_range
from dnacodecs.rlz.phrase_table import empty_pool
from dnacodecs.rlz.table import UNREAD, Table

_MOST_BYTES, _MOST_UNITS = 1 << 27, 1 << 14
#: A unit is kept if its pieces are shorter than this, on average. Such a one starts a lineage, and
#: is where the seeds of its later relatives lead.
_SHORT_PIECE = 1 << 12


class Keeper:
    def __init__(self, memory: int) -> None:
        self._room, self._used = min(memory, _MOST_BYTES), 0
        starts, depths = np.full(_MOST_UNITS, UNREAD, np.int64), np.zeros(_MOST_UNITS, np.int64)
        self.shortcuts = Shortcuts(empty_pool(4 * self._room), starts, depths)

    def consider(self, table: Table, unit: int) -> None:
        start, stop = table.unit_starts[unit : unit + 2].tolist()
        pieces = table.stop_pieces.item(unit) - table.first_pieces.item(unit)
        size = (stop - start + 31) // 32 * 8
        if (
            unit < _MOST_UNITS
            and pieces * _SHORT_PIECE > stop - start
            and self._used + size <= self._room
        ):
            walk = new_walk(self.shortcuts.bases[self._used :])
            read_range(walk, table, start, stop)
            self.shortcuts.starts[unit], self.shortcuts.depths[unit] = 4 * self._used, walk.deepest
            self._used += size
