"""Parses a window in waves of slices, which gives the same bytes on any number of threads.

The slices of a wave are parsed at once. Each sees the waves before it, and itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U8, U32
from dnacodecs.kernels.buffers import joined
from dnacodecs.kernels.framed import tables, writing
from dnacodecs.kernels.framed.writing import Frames
from dnacodecs.kernels.matching.diagonals import Match
from dnacodecs.kernels.matching.extension import CELL_BITS, Text
from dnacodecs.kernels.matching.seeds import Sampler, insert_seeds, most_seeds, new_table
from dnacodecs.kernels.packing import empty_packed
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
        self.depths = np.zeros((count >> CELL_BITS) + 4, np.uint8)
        self.literals = empty_packed(count)
        frames = -(-count >> frame_bits)
        self.literal_counts = np.zeros(frames, np.int32)
        self.token_counts = np.zeros(frames, np.int64)
        counts = writing.count_literals(
            writing.literal_frames(packed, count, frame_bits), 0, 1 << 17
        )
        self.literal_costs = tables.costs_of(tables.roots_of(counts + 1))
        self.base_cost = max(int(self.literal_costs @ counts) // max(4 * int(counts.sum()), 1), 256)

    def new_parser(self) -> Parser:
        effort, size = self.effort, max(min(_LARGEST_SLICE, self.count), 1 << self.frame_bits)
        speller = Speller(
            *(self.packed, self.frame_bits, self.literals, self.literal_counts, self.token_counts),
            tokens=np.empty(most_tokens(size), np.uint32),
            uses=np.zeros(TOKEN_TABLES * tables.SYMBOLS, np.int64),
            history=History(),
        )
        frames = (size >> self.frame_bits) + 1
        return Parser(
            Scope(Text(self.packed, self.depths, effort.depth, self.base_cost), self.literal_costs),
            self.sampler,
            speller,
            shared=self.table,
            own=new_table(size >> effort.sparseness, effort.ways, self.count),
            seeds=np.empty(frames * most_seeds(self.sampler, 1 << self.frame_bits), np.int64),
            count=self.count,
            most_rivals=effort.rivals,
            indel_reach=effort.indel_reach,
            held=Match(),
            runner_up=Match(),
        )


def _parse_wave(
    window: _Window, parsers: list[Parser], wave: list[tuple[int, int]], job: Job
) -> list[U32]:
    def parse(number: int) -> tuple[U32, I64]:
        parser = parsers[number]
        parse_slice(parser, wave[0][0], *wave[number])
        tokens = parser.speller.tokens[: parser.speller.token_count]
        return tokens.copy(), parser.seeds[: parser.seed_count]

    tokens, seeds = zip(*job.map(parse, range(len(wave))), strict=True)
    found = np.concatenate(seeds)
    parts = min(job.threads, len(wave))
    job.map(lambda part: insert_seeds(window.table, found, part, parts), range(parts))
    job.advance(wave[-1][1] - wave[0][0])
    return list(tokens)


def _parse(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> tuple[Frames, I64]:
    """The window's frames, and the uses of each symbol. The tables of seeds go when it returns."""
    window = _Window(packed, count, effort, writing.usable_frame_bits(frame, count))
    parsers: list[Parser] = [window.new_parser()]
    tokens = [np.empty(0, np.uint32)]
    for wave in _waves(count, window.frame_bits):
        parsers += [window.new_parser() for _ in range(len(parsers), len(wave))]
        tokens += _parse_wave(window, parsers, wave, job)
    frames = Frames(
        window.frame_bits,
        window.literals,
        window.literal_counts,
        np.concatenate(tokens),
        token_starts=np.concatenate([[0], np.cumsum(window.token_counts)]).astype(np.int64),
    )
    return frames, np.sum([parser.speller.uses for parser in parsers], axis=0)


def encode(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> bytes:
    frames, uses = _parse(packed, count, effort, frame, job)
    parts = writing.write_payload(frames, uses, effort.context_bits, job)
    return joined([bytes([effort.depth]), *parts])
