"""Gathers blocks into linked windows, whose codec gets only the bases that are new."""

from __future__ import annotations

import functools
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.levels import MIXING_LEVEL, Method
from dnacodecs.container.block import Block
from dnacodecs.container.links import Scope, is_target
from dnacodecs.container.window import Linking, make_window
from dnacodecs.encode.member import MadeChunk
from dnacodecs.encode.windows import Listing, code_bases
from dnacodecs.formats.split import Split
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import copy_bases
from dnacodecs.rlz.dictionary import Dictionary
from dnacodecs.rlz.packed import with_holes
from dnacodecs.rlz.phrase_table import MAX_DICTIONARY, PhraseTable
from dnacodecs.rlz.query import Query, make_query
from dnacodecs.rlz.search import Effort, Factorizer
from dnacodecs.rlz.token_reader import read_tables
from dnacodecs.rlz.token_writer import write_targets
from dnacodecs.rlz.verification import check_phrases, check_tokens
from dnacodecs.threads.run import Run

_QUICK = Effort(rank_step=2, overlap=1, patience=0, calm=3, depth=32, dense_bases=1 << 24)
_USUAL = Effort(rank_step=2, overlap=2, patience=1, calm=2, depth=48, dense_bases=1 << 25)
_KEEN = Effort(rank_step=1, overlap=2, patience=3, calm=1, depth=64, dense_bases=1 << 25)
_THOROUGH = Effort(rank_step=1, overlap=4, patience=6, calm=0, depth=128, dense_bases=1 << 26)
_SLOW = Effort(rank_step=1, overlap=4, patience=10, calm=0, depth=192, dense_bases=1 << 26)
#: By level, from 1.
_EFFORTS = (_QUICK, _QUICK, _USUAL, _KEEN, _KEEN, _THOROUGH, _SLOW, _SLOW, _SLOW)
#: A window also ends when its phrases take this much memory.
_MOST_PHRASES_BYTES = 1 << 26
#: As `Member.add_window`.
WindowSink = Callable[[Callable[[], MadeChunk], int, bool], None]


def query_of(part: Split) -> Query | None:
    """Any thread may call this."""
    block = part.block
    if not is_target(block):
        return None
    masks = part.as_stored().masks()
    holes = masks.run_starts[:-1], masks.run_stops[:-1]
    is_whole = block.bases == block.residues
    packed = part.packed if is_whole else with_holes(part.packed, 0, block.residues, *holes)
    return make_query(packed, block.residues, *holes, part.record_starts())


class _Draft(Listing):
    def __init__(self, literals_start: int, phrases_bytes: int) -> None:
        super().__init__()
        self.literals_start, self.phrases_bytes = literals_start, phrases_bytes
        self.targets: dict[int, int] = {}
        self.coded: list[int] = []


class _Closed(NamedTuple):
    draft: _Draft
    scope: Scope
    table: PhraseTable
    packed: U8
    bases: int


def _check_links(closed: _Closed, stored_tables: bytes, links: dict[int, bytes]) -> None:
    draft, tables = closed.draft, read_tables(np.frombuffer(stored_tables, np.uint8))
    starts = list(accumulate(draft.coded, initial=draft.literals_start))
    for number, target in draft.targets.items():
        check_tokens(
            closed.table, target, tables, links[number], range(*starts[number : number + 2])
        )


class LinkedWindows:
    def __init__(
        self,
        sink: WindowSink,
        method: Method,
        run: Run,
        dictionary: Dictionary,
        memory: int,
        reports: bool = True,
    ) -> None:
        """The dictionary is loaded. `memory` is for it and for the index."""
        self._sink, self._method, self._run, self.dictionary = sink, method, run, dictionary
        # Progress is told by whichever is most of the work.
        self._codec_reports = reports and method.level >= MIXING_LEVEL
        self._search_reports = reports and not self._codec_reports
        self._codec = method.codec()
        self._shelves, self._memory = dictionary.builder, memory
        self._factorizer = Factorizer(
            dictionary.builder, _EFFORTS[method.level - 1], memory // 3, run.threads
        )
        self._factorizer.learn(
            range(dictionary.builder.table.targets), run.map, dictionary.builder.literals_size
        )
        self._draft: _Draft | None = None
        self._least_bytes = (dictionary.reference.identity.size if dictionary.reference else 0) // 4

    def is_full(self, block: Block) -> bool:
        """Whether it is time for a fresh dictionary."""
        taken = self._shelves.literals_size // 4 + self._shelves.phrases_bytes() - self._least_bytes
        has_no_room = self._shelves.size + block.residues > MAX_DICTIONARY
        return has_no_room or 2 * taken > self._memory - self._least_bytes

    def add(self, part: Split, query: Query | None) -> None:
        builder = self._shelves
        if self._draft and not self._has_room(self._draft, part.block):
            self.flush()
        draft = self._draft = self._draft or _Draft(builder.reserve(0), builder.phrases_bytes())
        before = builder.literals_size
        if query is not None:
            target = draft.targets[len(draft.blocks)] = self._factorizer.find(query, self._run.map)
            if self._method.verify:
                check_phrases(builder.table, target, query)
        draft.coded.append(builder.literals_size - before)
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
        draft, self._draft, dictionary, table = (
            self._draft,
            None,
            self.dictionary,
            self._shelves.table,
        )
        assert draft is not None
        bases = sum(draft.coded)
        packed = empty_packed(bases)
        copy_bases(packed, 0, bases, table.literals, draft.literals_start)
        scope = Scope(
            dictionary.windows,
            dictionary.check,
            dictionary.reference.identity if dictionary.reference else None,
        )
        dictionary.count(draft.blocks, bases)
        return _Closed(draft, scope, table, packed, bases)

    def encode(self, closed: _Closed) -> MadeChunk:
        draft = closed.draft
        tables, streams = write_targets(closed.table, list(draft.targets.values()))
        size = sum(block.size for block in draft.blocks) * self._codec_reports
        version, payload = code_bases(self._method, closed.packed, closed.bases, size, self._run)
        links = dict(zip(draft.targets, streams, strict=True))
        if self._method.verify:
            _check_links(closed, tables, links)
        linking = Linking(closed.scope, draft.coded, links, tables)
        codec = self._codec.name, version
        return MadeChunk(*make_window(codec, payload, draft.blocks, draft.streams, linking))

    def _has_room(self, draft: _Draft, block: Block) -> bool:
        bases = (
            self._shelves.literals_size - draft.literals_start + block.residues * is_target(block)
        )
        phrases_bytes = self._shelves.phrases_bytes() - draft.phrases_bytes
        is_small = bases <= self._codec.window and phrases_bytes < _MOST_PHRASES_BYTES
        return is_small and draft.can_list(block)
