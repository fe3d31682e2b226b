"""A table that grows. Whoever still holds the `table` of before can go on reading its units."""

from __future__ import annotations

import mmap
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import PADDING
from dnacodecs.rlz.table import (
    NOVEL,
    PAGE_BITS,
    UNREAD,
    Table,
    new_pieces,
    pieces_with_room,
    with_room,
)

_PIECE_BYTES, _CHANGE_BYTES = 24, 8


def empty_pool(bases: int) -> U8:
    """Zeros that cost memory only where they are written."""
    size = whole_pages(bases) // 4 + PADDING
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), np.uint8)


def whole_pages(bases: int) -> int:
    return -(-bases >> PAGE_BITS) << PAGE_BITS


class Shelves:
    def __init__(self, pool: U8 | None = None) -> None:
        """`pool` may hold the bases of the first `reserve` already."""
        starts, firsts, stops = np.zeros((3, 64), np.int64)
        pool = empty_pool(0) if pool is None else pool
        pages = np.zeros(_pages_in(pool), np.uint8)
        self.table = Table(new_pieces(64, 0), starts, firsts, stops, pool, pages)
        self.pool_size = 0

    @property
    def size(self) -> int:
        """The residues in the space."""
        return int(self.table.unit_starts[self.table.units])

    def bounds(self, unit: int) -> tuple[int, int]:
        return self.table.unit_starts.item(unit), self.table.unit_starts.item(unit + 1)

    def pieces_bytes(self) -> int:
        pieces = self.table.pieces
        return _PIECE_BYTES * pieces.count + _CHANGE_BYTES * pieces.change_count

    def reserve(self, bases: int) -> int:
        """Set aside a part of the pool, from the start of a page, and give where it starts."""
        start = whole_pages(self.pool_size)
        self.make_pool_room(start + bases)
        self.pool_size = start + bases
        return start

    def make_pool_room(self, bases: int) -> None:
        old = self.table
        if whole_pages(bases) // 4 + PADDING <= len(old.pool):
            return
        pool = empty_pool(bases + bases // 2 + (1 << 26))
        pages = np.zeros(_pages_in(pool), np.uint8)
        pages[: len(old.pages)] = old.pages
        edges = np.flatnonzero(np.diff(old.pages, prepend=0, append=0)) << PAGE_BITS - 2
        for start, stop in edges.reshape(-1, 2).tolist():
            pool[start:stop] = old.pool[start:stop]
        self._replace(pool=pool, pages=pages)

    def mark_loaded(self, start: int, stop: int) -> None:
        self.table.pages[start >> PAGE_BITS : whole_pages(stop) >> PAGE_BITS] = 1

    def make_room(self, pieces: int, changes: int) -> None:
        larger = pieces_with_room(self.table.pieces, pieces, changes)
        if larger is not self.table.pieces:
            self._replace(pieces=larger)

    def add_units(self, sizes: Sequence[int]) -> range:
        """Add units whose pieces are yet to come, and give their numbers."""
        first, stop = self.table.units, self.table.units + len(sizes)
        if stop + 1 > len(self.table.unit_starts):
            columns = "unit_starts", "first_pieces", "stop_pieces"
            room = first + 1, len(sizes) + 1
            self._replace(**{c: with_room(getattr(self.table, c), *room) for c in columns})
        table = self.table
        table.unit_starts[first + 1 : stop + 1] = table.unit_starts[first] + np.cumsum(sizes)
        table.first_pieces[first:stop], table.units = UNREAD, stop
        return range(first, stop)

    def make_novel(self, unit: int, pool_start: int) -> None:
        """Let a unit be one range of the pool."""
        self.make_room(1, 0)
        table, pieces, at = self.table, self.table.pieces, self.table.pieces.count
        pieces.starts[at : at + 2] = self.bounds(unit)
        pieces.sources[at] = pool_start << 2 | NOVEL
        pieces.first_changes[at : at + 2] = pieces.change_count
        table.stop_pieces[unit], table.first_pieces[unit] = at + 1, at
        pieces.count = at + 2

    def forget(self, keep_pool: bool) -> None:
        """Drop the pieces of every unit."""
        unread = np.full(len(self.table.first_pieces), UNREAD, np.int64)
        self._replace(pieces=new_pieces(64, 0), first_pieces=unread, stop_pieces=unread.copy())
        if not keep_pool:
            pool = empty_pool(self.pool_size)
            self._replace(pool=pool, pages=np.zeros(_pages_in(pool), np.uint8))

    def _replace(self, **fields: Any) -> None:
        self.table = Table(**{name: getattr(self.table, name) for name in Table._fields} | fields)


def _pages_in(pool: U8) -> int:
    return (len(pool) - PADDING) >> PAGE_BITS - 2
