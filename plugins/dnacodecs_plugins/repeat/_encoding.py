"""Parses a window in waves of slices, which gives the same bytes on any number of threads.

The slices of a wave are parsed at once. Each sees the waves before it, and itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U8, U32, kernel
from dnacodecs.kernels.buffers import concatenated, joined, zeroed
from dnacodecs.kernels.calls import bound
from dnacodecs.kernels.framed import tables, writing
from dnacodecs.kernels.framed.writing import Frames
from dnacodecs.kernels.matching.diagonals import Match
from dnacodecs.kernels.matching.extension import CELL_BITS, Text
from dnacodecs.kernels.matching.seeds import Sampler, SeedTable, insert_seeds, most_seeds, new_table
from dnacodecs.kernels.packing import PADDING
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

    def new_parser(self, number: int) -> Parser:
        effort, size = self.effort, self._slice_size
        speller = Speller(
            *(self.packed, self.frame_bits, self.literals, self.literal_counts, self.token_counts),
            tokens=np.empty(most_tokens(size), np.uint32),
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


@kernel
def _insert_wave(table: SeedTable, rows: I64, slices: int, part: int, parts: int) -> None:
    for number in range(slices):
        row = rows[number * (len(rows) // _SLICES) :]
        insert_seeds(table, row[1 : 1 + row[0]], part, parts)


class _Waves:
    """Parses them in turn. All that can be is made ready once, since there are hundreds."""

    def __init__(self, window: _Window, job: Job) -> None:
        self._window, self._job = window, job
        self.parsers: list[Parser] = []
        self._calls: list[Callable[..., int]] = []
        self._tokens: list[U32] = []
        self._add_parser()

    def _add_parser(self) -> None:
        self.parsers.append(parser := self._window.new_parser(len(self.parsers)))
        self._calls.append(bound(parse_slice, parser))
        self._tokens.append(parser.speller.tokens)

    def parse(self, wave: list[tuple[int, int]]) -> U32:
        """Give the wave's tokens."""
        while len(self.parsers) < len(wave):
            self._add_parser()
        job, calls, start = self._job, self._calls, wave[0][0]
        counts = job.map(lambda at: calls[at](start, *wave[at]), range(len(wave)))
        table, rows = self._window.table, self._window.seeds.ravel()
        parts = min(job.threads, len(wave), _MOST_TABLE_PARTS)
        job.map(lambda part: _insert_wave(table, rows, len(wave), part, parts), range(parts))
        job.advance(wave[-1][1] - start)
        return np.concatenate([self._tokens[at][:count] for at, count in enumerate(counts)])


def _parse(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> tuple[Frames, I64]:
    """The window's frames, and the uses of each symbol. The tables of seeds go when it returns."""
    window = _Window(packed, count, effort, writing.usable_frame_bits(frame, count))
    waves = _Waves(window, job)
    tokens = [waves.parse(wave).view(np.uint8) for wave in _waves(count, window.frame_bits)]
    frames = Frames(
        window.frame_bits,
        window.literals,
        window.literal_counts,
        concatenated(tokens).view(np.uint32),
        token_starts=np.concatenate([[0], np.cumsum(window.token_counts)]).astype(np.int64),
    )
    return frames, np.sum([parser.speller.uses for parser in waves.parsers], axis=0)


def encode(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> bytes:
    frames, uses = _parse(packed, count, effort, frame, job)
    parts = writing.write_payload(frames, uses, effort.context_bits, job)
    return joined([bytes([effort.depth]), *parts])
