"""Gathers blocks into linked windows, whose codec gets only the bases that are new."""

from __future__ import annotations

import functools
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.levels import MIXING_LEVEL, Method
from dnacodecs.container.block import Block
from dnacodecs.container.links import Scope, is_unit
from dnacodecs.container.window import Linking, make_window
from dnacodecs.encode.member import MadeChunk
from dnacodecs.encode.windows import Listing, code_bases
from dnacodecs.formats.split import Split
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import copy_bases
from dnacodecs.rlz.dictionary import Space
from dnacodecs.rlz.holes import with_holes
from dnacodecs.rlz.search import Effort, Finder
from dnacodecs.rlz.table import MAX_SPACE, Table
from dnacodecs.rlz.target import Target, make_target
from dnacodecs.rlz.token_reader import read_tables
from dnacodecs.rlz.token_writer import write_units
from dnacodecs.rlz.verification import check_pieces, check_tokens
from dnacodecs.threads.run import Run

_QUICK = Effort(rank_step=2, overlap=1, patience=0, calm=3, depth=32, dense_bases=1 << 24)
_USUAL = Effort(rank_step=2, overlap=2, patience=1, calm=2, depth=48, dense_bases=1 << 25)
_KEEN = Effort(rank_step=1, overlap=2, patience=3, calm=1, depth=64, dense_bases=1 << 25)
_THOROUGH = Effort(rank_step=1, overlap=4, patience=6, calm=0, depth=128, dense_bases=1 << 26)
_SLOW = Effort(rank_step=1, overlap=4, patience=10, calm=0, depth=192, dense_bases=1 << 26)
#: By level, from 1.
_EFFORTS = (_QUICK, _QUICK, _USUAL, _KEEN, _KEEN, _THOROUGH, _SLOW, _SLOW, _SLOW)
#: A window also ends when its pieces take this much memory.
_MOST_PIECES_BYTES = 1 << 26
#: As `Member.add_window`.
WindowSink = Callable[[Callable[[], MadeChunk], int, bool], None]


def target_of(part: Split) -> Target | None:
    """Any thread may call this."""
    block = part.block
    if not is_unit(block):
        return None
    marks = part.as_stored().marks()
    holes = marks.run_starts[:-1], marks.run_stops[:-1]
    is_whole = block.bases == block.residues
    packed = part.packed if is_whole else with_holes(part.packed, 0, block.residues, *holes)
    return make_target(packed, block.residues, *holes, part.record_starts())


class _Draft(Listing):
    def __init__(self, pool_start: int, pieces_bytes: int) -> None:
        super().__init__()
        self.pool_start, self.pieces_bytes = pool_start, pieces_bytes
        self.units: dict[int, int] = {}
        self.coded: list[int] = []


class _Closed(NamedTuple):
    draft: _Draft
    scope: Scope
    table: Table
    packed: U8
    bases: int


def _check_links(closed: _Closed, stored_tables: bytes, links: dict[int, bytes]) -> None:
    draft, tables = closed.draft, read_tables(np.frombuffer(stored_tables, np.uint8))
    starts = list(accumulate(draft.coded, initial=draft.pool_start))
    for number, unit in draft.units.items():
        check_tokens(closed.table, unit, tables, links[number], range(*starts[number : number + 2]))


class LinkedWindows:
    def __init__(
        self,
        sink: WindowSink,
        method: Method,
        run: Run,
        space: Space,
        memory: int,
        reports: bool = True,
    ) -> None:
        """The space is loaded. `memory` is for it and for the index."""
        self._sink, self._method, self._run, self.space = sink, method, run, space
        # Progress is told by whichever is most of the work.
        self._codec_reports = reports and method.level >= MIXING_LEVEL
        self._search_reports = reports and not self._codec_reports
        self._codec = method.codec()
        self._shelves, self._memory = space.shelves, memory
        self._finder = Finder(space.shelves, _EFFORTS[method.level - 1], memory // 3, run.threads)
        self._finder.learn(range(space.shelves.table.units), run.map, space.shelves.pool_size)
        self._draft: _Draft | None = None
        self._least_bytes = (space.reference.identity.size if space.reference else 0) // 4

    def is_full(self, block: Block) -> bool:
        """Whether it is time for a fresh space."""
        taken = self._shelves.pool_size // 4 + self._shelves.pieces_bytes() - self._least_bytes
        has_no_room = self._shelves.size + block.residues > MAX_SPACE
        return has_no_room or 2 * taken > self._memory - self._least_bytes

    def add(self, part: Split, target: Target | None) -> None:
        shelves = self._shelves
        if self._draft and not self._has_room(self._draft, part.block):
            self.flush()
        draft = self._draft = self._draft or _Draft(shelves.reserve(0), shelves.pieces_bytes())
        before = shelves.pool_size
        if target is not None:
            unit = draft.units[len(draft.blocks)] = self._finder.find(target, self._run.map)
            if self._method.verify:
                check_pieces(shelves.table, unit, target)
        draft.coded.append(shelves.pool_size - before)
        draft.list_block(part)
        if self._search_reports:
            self._run.report(part.block.size)

    def flush(self) -> None:
        if self._draft is not None:
            closed = self.close_draft()
            memory = closed.bases if self._run.executor else self._codec.memory(closed.bases)
            task = functools.partial(self.encode, closed)
            self._sink(task, memory + closed.draft.stream_bytes, self._codec.parallel)

    def close_draft(self) -> _Closed:
        draft, self._draft, space, table = self._draft, None, self.space, self._shelves.table
        assert draft is not None
        bases = sum(draft.coded)
        packed = empty_packed(bases)
        copy_bases(packed, 0, bases, table.pool, draft.pool_start)
        scope = Scope(
            space.windows, space.check, space.reference.identity if space.reference else None
        )
        space.count(draft.blocks, bases)
        return _Closed(draft, scope, table, packed, bases)

    def encode(self, closed: _Closed) -> MadeChunk:
        draft = closed.draft
        tables, streams = write_units(closed.table, list(draft.units.values()))
        size = sum(block.size for block in draft.blocks) * self._codec_reports
        version, payload = code_bases(self._method, closed.packed, closed.bases, size, self._run)
        links = dict(zip(draft.units, streams, strict=True))
        if self._method.verify:
            _check_links(closed, tables, links)
        linking = Linking(closed.scope, draft.coded, links, tables)
        codec = self._codec.name, version
        return MadeChunk(*make_window(codec, payload, draft.blocks, draft.streams, linking))

    def _has_room(self, draft: _Draft, block: Block) -> bool:
        bases = self._shelves.pool_size - draft.pool_start + block.residues * is_unit(block)
        pieces_bytes = self._shelves.pieces_bytes() - draft.pieces_bytes
        is_small = bases <= self._codec.window and pieces_bytes < _MOST_PIECES_BYTES
        return is_small and draft.can_list(block)
