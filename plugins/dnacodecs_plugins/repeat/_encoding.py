"""Parses a window in waves of slices, which gives the same bytes on any number of threads.

The slices of a wave are parsed at once. Each sees the waves before it, and itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U8, U32, Struct, kernel
from dnacodecs.kernels.buffers import joined, mapped, spare, zeroed
from dnacodecs.kernels.calls import bound
from dnacodecs.kernels.framed import tables, writing
from dnacodecs.kernels.framed.writing import Frames
from dnacodecs.kernels.matching.diagonals import Match
from dnacodecs.kernels.matching.extension import CELL_BITS, Text
from dnacodecs.kernels.matching.seeds import Sampler, SeedTable, insert_seeds, most_seeds, new_table
from dnacodecs.kernels.packing import PADDING
from dnacodecs.kernels.primitives import copy
from dnacodecs_plugins.repeat._matches import Scope
from dnacodecs_plugins.repeat._parsing import Parser, parse_slice
from dnacodecs_plugins.repeat._syntax import MAX_DEPTH, TOKEN_TABLES, History
from dnacodecs_plugins.repeat._tokens import Speller, most_tokens


class Effort(NamedTuple):
    #: How much longer a seed is than it takes to be unique in the window.
    seed_margin: int
    sparseness: int
    ways: int
    rivals: int
    indel_reach: int
    depth: int
    context_bits: int


_EFFORTS = {
    1: Effort(7, 5, 1, 0, 2, 3, 0),
    2: Effort(6, 5, 1, 2, 4, 4, 2),
    3: Effort(6, 4, 2, 4, 8, 4, 4),
    4: Effort(4, 3, 2, 8, 12, 5, 6),
    5: Effort(4, 3, 4, 16, 16, 6, 6),
}
_SLICES = 8
_SMALLEST_SLICE = 1 << 16
_LARGEST_SLICE = 1 << 19
#: Slices cannot see each other, so a wave is at most this fraction of all that went before.
_WAVE_SHARE = 8
#: A thread that fills one part of the table still reads all the seeds.
_MOST_TABLE_PARTS = 3
#: Few genomes have more tokens than one for so many bases.
_BASES_PER_TOKEN = 32


def choose_effort(effort: int, reads: bool, depth: int) -> Effort:
    chosen = _EFFORTS[effort]
    if reads:
        # A read overlaps many others, and the one that covers most of it is seldom the latest.
        sparseness = max(chosen.sparseness - 1, 3)
        chosen = chosen._replace(seed_margin=9, sparseness=sparseness, ways=4, depth=MAX_DEPTH)
        chosen = chosen._replace(rivals=16, context_bits=max(chosen.context_bits, 4))
    return chosen._replace(depth=depth or chosen.depth)


def _waves(count: int, frame_bits: int) -> Iterator[list[tuple[int, int]]]:
    start = 0
    while start < count:
        room = start // _WAVE_SHARE
        size = min(max(room // _SLICES, _SMALLEST_SLICE), _LARGEST_SLICE)
        size = size >> frame_bits << frame_bits
        slices = min(max(room // size & ~1, 1), _SLICES)
        stop = min(start + slices * size, count)
        yield [(at, min(at + size, stop)) for at in range(start, stop, size)]
        start = stop


class _Window:
    """What the parsers of one window share."""

    def __init__(self, packed: U8, count: int, effort: Effort, frame_bits: int) -> None:
        self.packed, self.count, self.effort, self.frame_bits = packed, count, effort, frame_bits
        seed_length = (max(count.bit_length() // 2, 8) + effort.seed_margin + 1) & ~1
        self.sampler = Sampler(packed, seed_length, effort.sparseness)
        self.table = new_table(count >> effort.sparseness, effort.ways, count)
        self.depths = zeroed((count >> CELL_BITS) + 4)
        self.literals = zeroed((count + 3) // 4 + PADDING)
        frames = -(-count >> frame_bits)
        self.literal_counts = np.zeros(frames, np.int32)
        self.token_counts = np.zeros(frames, np.int64)
        counts = writing.count_literals(
            writing.literal_frames(packed, count, frame_bits), 0, 1 << 17
        )
        self.literal_costs = tables.costs_of(tables.roots_of(counts + 1))
        self.base_cost = max(int(self.literal_costs @ counts) // max(4 * int(counts.sum()), 1), 256)
        self._slice_size = size = max(min(_LARGEST_SLICE, count), 1 << frame_bits)
        room = ((size >> frame_bits) + 1) * most_seeds(self.sampler, 1 << frame_bits)
        #: For each slice of a wave: how many seeds it keeps, and then those.
        self.seeds = np.empty((_SLICES, 1 + room), np.int64)
        self.tokens = mapped(4 * _SLICES * most_tokens(size)).view(np.uint32).reshape(_SLICES, -1)

    def new_parser(self, number: int) -> Parser:
        effort, size = self.effort, self._slice_size
        speller = Speller(
            *(self.packed, self.frame_bits, self.literals, self.literal_counts, self.token_counts),
            tokens=self.tokens[number],
            uses=np.zeros(TOKEN_TABLES * tables.SYMBOLS, np.int64),
            history=History(),
        )
        return Parser(
            Scope(Text(self.packed, self.depths, effort.depth, self.base_cost), self.literal_costs),
            self.sampler,
            speller,
            shared=self.table,
            own=new_table(size >> effort.sparseness, effort.ways, self.count),
            kept=self.seeds[number],
            count=self.count,
            most_rivals=effort.rivals,
            indel_reach=effort.indel_reach,
            held=Match(),
            runner_up=Match(),
        )


class _Harvest(Struct):
    """What the slices of a wave leave, a row for each, and where it goes."""

    #: As `Parser.kept`.
    seeds: I64
    table: SeedTable
    tokens: U32
    token_counts: I64
    all_tokens: U32
    all_count: int = 0


@kernel
def _reap(harvest: _Harvest, slices: int, part: int, parts: int) -> None:
    for row in range(slices):
        kept = harvest.seeds[row * (len(harvest.seeds) // _SLICES) :]
        insert_seeds(harvest.table, kept[1 : 1 + kept[0]], part, parts)
        if part == 0:
            first, count = row * (len(harvest.tokens) // _SLICES), harvest.token_counts[row]
            copy(harvest.all_tokens, harvest.all_count, harvest.tokens, first, count)
            harvest.all_count += count


class _Waves:
    """Parses them in turn. All that can be is made ready once, since there are hundreds."""

    def __init__(self, window: _Window, job: Job) -> None:
        self._window, self._job = window, job
        self.parsers = [window.new_parser(0)]
        rows = window.seeds.ravel(), window.table, window.tokens.ravel()
        room = spare(window.count // _BASES_PER_TOKEN * 4).view(np.uint32)
        self._harvest = _Harvest(*rows, np.zeros(_SLICES, np.int64), room)
        self._reap = bound(_reap, self._harvest)
        self._calls = [bound(parse_slice, self.parsers[0])]
        self._count = 0

    def parse(self, wave: list[tuple[int, int]]) -> None:
        job, calls, start = self._job, self._calls, wave[0][0]
        while len(calls) < len(wave):
            self.parsers.append(self._window.new_parser(len(calls)))
            calls.append(bound(parse_slice, self.parsers[-1]))
        counts = job.map(lambda at: calls[at](start, *wave[at]), range(len(wave)))
        self._make_room(counts)
        parts = min(job.threads, len(wave), _MOST_TABLE_PARTS)
        job.map(lambda part: self._reap(len(wave), part, parts), range(parts))
        job.advance(wave[-1][1] - start)

    def _make_room(self, counts: list[int]) -> None:
        harvest, earlier = self._harvest, self._count
        harvest.token_counts[: len(counts)] = counts
        self._count += sum(counts)
        if self._count > len(harvest.all_tokens):
            tokens, harvest.all_tokens = harvest.all_tokens, np.empty(2 * self._count, np.uint32)
            harvest.all_tokens[:earlier] = tokens[:earlier]

    def tokens(self) -> U32:
        return self._harvest.all_tokens[: self._count]


def _parse(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> tuple[Frames, I64]:
    """The window's frames, and the uses of each symbol. The tables of seeds go when it returns."""
    window = _Window(packed, count, effort, writing.usable_frame_bits(frame, count))
    waves = _Waves(window, job)
    for wave in _waves(count, window.frame_bits):
        waves.parse(wave)
    frames = Frames(
        window.frame_bits,
        window.literals,
        window.literal_counts,
        waves.tokens(),
        token_starts=np.concatenate([[0], np.cumsum(window.token_counts)]).astype(np.int64),
    )
    return frames, np.sum([parser.speller.uses for parser in waves.parsers], axis=0)


def encode(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> bytes:
    frames, uses = _parse(packed, count, effort, frame, job)
    parts = writing.write_payload(frames, uses, effort.context_bits, job)
    return joined([bytes([effort.depth]), *parts])
