"""The records and bases of each file of a collection, for `dnz -l`."""

from __future__ import annotations

import contextlib
from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

from dnacodecs.container import block as kinds
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.store import Store
from dnacodecs.errors import NoReferenceError


class Counted(NamedTuple):
    size: int
    records: int
    bases: int
    name: str


def count_files(contents: Contents) -> list[Counted]:
    shared, rows = _SharedBlocks(contents.store), []
    for name, (start, stop) in zip(contents.numbers, pairwise(contents.bounds), strict=True):
        counts = None if contents.own_blocks(start, stop) else shared.count(start, stop)
        if counts is None:
            with contextlib.suppress(NoReferenceError):  # Its name and size are still of use.
                counts = _count_blocks(contents.store_of(name).blocks)
        rows.append(Counted(stop - start, *(counts or (0, 0)), name))
    return rows


def _count_blocks(blocks: list[kinds.Block]) -> tuple[int, int]:
    if any(not block.format.has_records for block in blocks):
        return 0, 0
    return sum(block.records for block in blocks), sum(block.residues for block in blocks)


class _SharedBlocks:
    """Counts small files by where records start in their blocks, without decoding any bases."""

    def __init__(self, store: Store) -> None:
        self._store, self._block = store, -1
        self._texts: list[int] = []
        self._residues: list[int] = []

    def count(self, start: int, stop: int) -> tuple[int, int] | None:
        """None unless the file is whole records of one sound block."""
        store = self._store
        if start == stop:
            return 0, 0
        block = bisect_right(store.text_starts, start) - 1
        if block != self._block:
            self._open(block)
        origin = store.text_starts[block]
        first, end = (bisect_left(self._texts, at - origin) for at in (start, stop))
        if end == len(self._texts) or self._texts[first] + origin != start:
            return None
        if self._texts[end] + origin != stop:
            return None
        return end - first, self._residues[end] - self._residues[first]

    def _open(self, block: int) -> None:
        store, listed = self._store, self._store.blocks[block]
        self._block, self._texts, self._residues = block, [], []
        if listed.records and listed.format.has_records and not (listed.problem or listed.encoding):
            starts = store.record_starts(block)
            self._texts = [*starts.text.tolist(), listed.size]
            self._residues = [*starts.residues.tolist(), listed.residues]
